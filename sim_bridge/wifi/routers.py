"""This project's routers on the Wi-Fi channel, driven as the deployed program drives them.

A router gets its frames, its own position and its traffic, and nothing else. As on an aircraft,
it wakes at once for a frame, but reads beacons only when it needs them. This is the only
module of the package that uses the router's interface.
"""

import math
from collections.abc import Callable, Sequence
from pathlib import PurePath
from typing import Any

from sim_bridge.overrides import router_parameters
from sim_bridge.wifi import backup
from sim_bridge.wifi.air import Use
from sim_bridge.wifi.channel import (
    EVERYONE,
    IP_AND_UDP_BYTES,
    MTU_BYTES,
    NETWORK_CONTROL_DSCP,
    Frame,
    WifiChannel,
)
from sim_bridge.wifi.course import Moment
from sim_bridge.wifi.draws import Draw, generator
from sim_bridge.wifi.drivers import NO_DRIVER, Drivers, mac_address
from sim_bridge.wifi.fixes import Fixes
from sim_bridge.wifi.flight import Flight
from sim_bridge.wifi.names import OURS
from sim_bridge.wifi.offers import HEAD, Offer
from sim_bridge.wifi.poses import is_pose
from sim_bridge.world.flight import Reals
from sim_bridge.world.scenario import Scenario
from uav_router.errors import InputError
from uav_router.garbage import collect_rarely
from uav_router.keyfile import new_key
from uav_router.net.moderation import WakeupModerator
from uav_router.policy.base import Policy
from uav_router.policy.catalog import load_policy
from uav_router.protocol.events import (
    Arrived,
    Datagrams,
    Delivered,
    Dropped,
    PacketBatch,
    SendCompleted,
    StatusPacket,
)
from uav_router.protocol.monitor.monitor import Monitor
from uav_router.protocol.position import Datum, Fix
from uav_router.protocol.router import Router
from uav_router.protocol.security.builder import Burst
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.backup import NO_BACKUP
from uav_router.protocol.wire.frame import EVERYONE as ALL_NODES
from uav_router.protocol.wire.frame import Kind
from uav_router.protocol.wire.packet import Service
from uav_router.traffic.classes import traffic_class
from uav_router.traffic.envelope import Content, Envelope, decode_envelope, encode_envelope

_INTERFACES = ("wlan0", "wlan1", backup.INTERFACE)
_BACKUP = _INTERFACES.index(backup.INTERFACE)
_HEADERS = bytes(IP_AND_UDP_BYTES)  # the channel charges their length, and nobody reads them
_USES: dict[int, Use] = {
    Kind.ACK: Use.ROUTER_ACKS,
    **dict.fromkeys((Kind.DATA, Kind.FRAGMENT, Kind.FLOOD), Use.DATA),
}
_LATEST_START_S = 1.0
_SHORTEST_SLEEP_S = 1e-4
_TIMER_S = 1e-3  # epoll rounds a timeout up to this

Place = Callable[[float, Reals, Reals], None]  # the time, and each node's position and velocity


def entropy(seed: int, node: int) -> int:
    """The key is new in every flight, so boots that follow from the seed repeat no nonce."""
    return seed << 16 | node


def use_of(frame: bytes) -> Use:
    """What a router's frame spends the air on."""
    return _USES.get(frame[1], Use.CONTROL)


def plain_routers(
    scenario: Scenario, seed: int, policy: str | Policy, driver: str = NO_DRIVER, **settings: Any
) -> "Routers":
    """Routers without ROS, on their default settings but for those given."""
    keys, chosen = [new_key()], load_policy(policy) if isinstance(policy, str) else policy
    settings |= router_parameters(scenario)
    roles = ["ground" if node in scenario.stations else "uav" for node in range(scenario.uavs + 1)]
    routers = [
        Router(
            RouterSettings(id=node + 1, role=role, **settings), chosen, keys, entropy(seed, node)
        )
        for node, role in enumerate(roles)
    ]

    def place(now: float, position_m: Reals, velocity_mps: Reals) -> None:
        states = zip(routers, position_m.tolist(), velocity_mps.tolist(), strict=True)
        for router, position, velocity in states:
            at = None if router is routers[-1] else now
            router.set_position(Fix(Datum.LOCAL, tuple(position), tuple(velocity), at))

    return Routers(
        [*map(Monitor, routers)],
        policy if isinstance(policy, str) else policy.name,
        place,
        driver,
    )


class Routers:
    name = OURS

    def __init__(
        self, monitors: Sequence[Monitor], policy: str, place: Place, driver: str = NO_DRIVER
    ) -> None:
        """One monitor with its router for each node, the ground last. `place` gives positions."""
        self.monitors = monitors
        self.on_datagram: Callable[[bytes], object] | None = None  # for traffic of a caller's own
        routers = self.routers = [each.router for each in monitors]
        self._policy = policy
        self._place = place
        self._driver = driver
        self._tasks: dict[tuple[int, int], int] = {}  # by source id and message number
        self._failed: list[int] = []
        self._beacons: list[list[Frame]] = [[] for _ in routers]  # heard, and not yet read
        self._unread: list[list[Frame]] = [[] for _ in routers]
        self._moderators = [WakeupModerator() for _ in routers]
        self._paused_until_s = [0.0] * len(routers)

    def join(self, flight: Flight) -> WifiChannel:
        scenario, nodes = flight.scenario, len(self.routers)
        self._flight = flight
        collect_rarely()
        self._fixes = Fixes(scenario, flight.seed)
        latest_s = min(_LATEST_START_S, flight.start_s)
        self._starts_s = generator(flight.seed, Draw.STARTS).uniform(0, latest_s, nodes).tolist()
        self._due_s = list(self._starts_s)
        for node, router in enumerate(self.routers):
            for radio, name in enumerate(_INTERFACES[: len(scenario.radios)]):
                address = mac_address(node, radio)
                router.attach(name, MTU_BYTES - IP_AND_UDP_BYTES, hardware_address=address)
        self._attach_backups(scenario)
        self._channel = WifiChannel(scenario.radios, nodes, flight.seed)
        self._drivers = Drivers(self._channel, self._driver, flight.seed)
        return self._channel

    def begin_slot(self, moment: Moment) -> None:
        self._failed = moment.failed
        if self._flight.scenario.positions.known and moment.slot % self._fixes.every_slots == 0:
            self._place(self._channel.now, *self._fixes.told(moment))
        for (radio, node), report in self._drivers.reports().items():
            neighbours = self.routers[node].neighbours
            neighbours.take_readings(_INTERFACES[radio], *report, self._channel.now)
        for node, monitor in enumerate(self.monitors):
            if self._channel.now >= self._starts_s[node] and monitor.poll(self._channel.now):
                self._wake(node)

    def offer(self, offer: Offer, payload: bytes) -> None:
        router, now, to = self.routers[offer.source], self._channel.now, offer.destination + 1
        if offer.is_datagram:
            router.endpoint.send_datagrams(
                "datagrams", [_HEADERS + payload], offer.deadline_s, now, to
            )
        else:
            message = encode_envelope(Envelope(Content.FILE, f"{offer.number}.jpg")) + payload
            number = router.endpoint.send_message(message, offer.deadline_s, now, to)
            self._tasks[router.settings.id, number] = offer.number
            while not self._flight.scoreboard.offer(self._tasks[oldest := next(iter(self._tasks))]):
                del self._tasks[oldest]
        self._wake(offer.source)

    def broadcast(self, node: int, pose: bytes) -> None:
        deadline_s, endpoint = (
            self._flight.scenario.traffic.pose_deadline_s,
            self.routers[node].endpoint,
        )
        endpoint.send_datagrams(
            "poses", [_HEADERS + pose], deadline_s, self._channel.now, ALL_NODES
        )
        self._wake(node)

    def hear(self, frame: Frame) -> None:
        node, flight, now = frame.receiver, self._flight, self._channel.now
        if now < self._starts_s[node]:
            return
        if frame.broadcast and frame.payload[IP_AND_UDP_BYTES + 1] == Kind.BEACON:
            self._beacons[node].append(frame)
            return
        if flight.observer and flight.traffic_s >= 0 and not frame.broadcast:
            data = frame.payload[IP_AND_UDP_BYTES:]
            flight.observer.heard(flight.traffic_s, frame.sender, node, data)
        self._unread[node].append(frame)
        self._wake(node)

    def poll(self) -> float:
        now, due_s, lines = self._channel.now, self._due_s, self._flight.backup
        if lines.next_at <= now:
            for sender, receiver, packet in lines.arrived(now):
                self.hear(Frame(sender, receiver, packet, 0, False, 0, _BACKUP))
        while (next_s := min(due_s)) <= now:
            node = due_s.index(next_s)
            router = self.routers[node]
            self._read(router, self._unread[node], now)
            if router.needs_beacons(now):
                self._read(router, self._beacons[node], now)
            for burst in router.poll(now):
                for start in range(0, len(burst.data), burst.frame_bytes):
                    frame = burst.data[start : start + burst.frame_bytes]
                    self._send(node, burst, frame)
            sleep_s = math.ceil(max(router.next_poll() - now, 0) / _TIMER_S) * _TIMER_S
            packets = router.counters.originated + router.counters.received
            pause_s = self._moderators[node].pause_s(packets, now) * (not router.is_short_of_air())
            self._paused_until_s[node] = now + pause_s
            due_s[node] = now + max(sleep_s, pause_s, _SHORTEST_SLEEP_S)
            for event in router.take_events():
                self._record(node, event)
        return min(next_s, lines.next_at)

    def finish(self) -> dict[str, Any]:
        failures = [router.decider.failure for router in self.routers if router.decider.failure]
        if failures:
            raise InputError(
                f"policy {self._policy} failed on {len(failures)} routers: {failures[0]}"
            )
        for router in self.routers:
            for batch in router.held_batches() + router.endpoint.sender.unfed_batches():
                for span in self._spans(batch):
                    self._flight.scoreboard.held(*span)
        decisions = sum(router.decider.decisions for router in self.routers)
        return {"policy": self._policy, "decisions": decisions}

    def _attach_backups(self, scenario: Scenario) -> None:
        """As on an aircraft: only the UAVs have an entry."""
        if not (lines := scenario.backup):
            return
        lowest = traffic_class(lines.lowest_class, "lowest_class") if lines.stands_by else NO_BACKUP
        mtu = MTU_BYTES - IP_AND_UDP_BYTES
        self.routers[-1].attach(backup.INTERFACE, mtu)
        for node in scenario.with_backup:
            self.routers[node].attach(
                backup.INTERFACE, mtu, backup_class=int(lowest), peers=[scenario.uavs]
            )

    def _wake(self, node: int) -> None:
        soonest_s = max(self._channel.now, self._paused_until_s[node])
        self._due_s[node] = min(self._due_s[node], soonest_s)

    @staticmethod
    def _read(router: Router, frames: list[Frame], now: float) -> None:
        for frame in frames:
            data = frame.payload[IP_AND_UDP_BYTES:]
            router.receive(_INTERFACES[frame.radio], frame.sender, data, now)
        frames.clear()

    def _send(self, node: int, burst: Burst, frame: bytes) -> None:
        flight, use = self._flight, use_of(frame)
        receiver = burst.address if isinstance(burst.address, int) else EVERYONE
        if use == Use.DATA and receiver != EVERYONE:
            flight.carried[node, receiver] += 1
        if flight.observer and receiver != EVERYONE and flight.traffic_s >= 0:
            flight.observer.sent(flight.traffic_s, node, receiver, frame)
        radio = _INTERFACES.index(burst.interface)
        dscp = NETWORK_CONTROL_DSCP if burst.control else 0
        if radio == _BACKUP:
            flight.backup.send(node, receiver, _HEADERS + frame, use == Use.DATA, self._channel.now)
        else:
            self._channel.send(node, receiver, _HEADERS + frame, use, dscp, radio=radio)

    def _record(self, node: int, event: object) -> None:
        flight, scoreboard = self._flight, self._flight.scoreboard
        if isinstance(event, Datagrams):
            for packet in event.packets:
                if self.on_datagram:
                    self.on_datagram(packet)
                if is_pose(payload := packet[IP_AND_UDP_BYTES:]):
                    flight.poses.arrived(node, payload, flight.traffic_s)
                else:
                    flight.deliver(_number_of(packet), payload)
        elif isinstance(event, StatusPacket):
            self.monitors[node].receive(event, self._channel.now)
        elif isinstance(event, Arrived):
            for number, first, count in self._spans(event.batch):
                scoreboard.arrived(number, flight.traffic_s, first, count)
        elif isinstance(event, Delivered):
            envelope, content = decode_envelope(event.data)
            flight.deliver(int(PurePath(envelope.name).stem), content)
            self.routers[node].endpoint.confirm(event.stream, "", self._channel.now)
            self._due_s[node] = self._channel.now
        elif isinstance(event, Dropped):
            reason = "failed" if node in self._failed else event.reason
            for number, first, count in self._spans(event.batch):
                scoreboard.dropped(number, reason, first, count)
                if flight.observer:
                    places = range(first, first + count)
                    flight.observer.dropped(number, places, flight.traffic_s, node, reason)
        elif isinstance(event, SendCompleted) and event.failure:
            number = self._tasks.get((node + 1, event.number), -1)
            scoreboard.abandoned(number, event.reason)
            if flight.observer:
                flight.observer.dropped(number, None, flight.traffic_s, node, event.reason)

    def _spans(self, batch: PacketBatch) -> list[tuple[int, int, int]]:
        """The offer, first packet and count of what a batch holds, in the scoreboard's packets."""
        stream, scoreboard = batch.stream, self._flight.scoreboard
        if stream.service == Service.DATAGRAM:
            return [(_number_of(packet), 0, 1) for packet in batch.payloads]
        offer = scoreboard.offer(self._tasks.get((stream.source, stream.number), -1))
        if offer is None or stream.service != Service.MESSAGE:
            return []
        first, end = (
            index * scoreboard.packets(offer) // stream.packets
            for index in (batch.index, batch.index + len(batch))
        )
        return [(offer.number, first, end - first)]


def _number_of(ip_packet: bytes) -> int:
    return HEAD.unpack_from(ip_packet, IP_AND_UDP_BYTES)[0]
