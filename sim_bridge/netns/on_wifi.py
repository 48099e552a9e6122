"""A flight in namespaces on the Wi-Fi channel: ns-3's time is held just behind the bridge's clock.

The flight, its traffic and its score are those of virtual time. Only the fleet differs: it is the
programs in the namespaces. A frame enters the channel when it is read, and never earlier.
"""

from typing import Any

import numpy as np

from sim_bridge.netns import packets
from sim_bridge.netns.applications import Applications
from sim_bridge.netns.bridge import WallBridge
from sim_bridge.netns.folders import Folders
from sim_bridge.netns.ports import traffic_in
from sim_bridge.netns.routers import TRAFFIC_PORT, Babeld, Deployed
from sim_bridge.netns.tap import BACKUP, hardware_address
from sim_bridge.report.tracer import Tracer
from sim_bridge.swarm.plan import Plan
from sim_bridge.wifi.air import Use
from sim_bridge.wifi.channel import EVERYONE, Frame, WifiChannel
from sim_bridge.wifi.course import Moment
from sim_bridge.wifi.fixes import INTERVAL_S, Fixes
from sim_bridge.wifi.flight import Flight
from sim_bridge.wifi.offers import HEAD, Offer
from sim_bridge.wifi.routers import use_of
from sim_bridge.world.flight import MobilityModel, Reals

# ns-3 does not tell when its next frame arrives, so a frame is passed up as much as this late.
_BUSY_STEP_S = 0.0004
_IDLE_STEP_S = 0.002
_LONGEST_FRAME_S = 0.004  # for which one that has left its queue may still be in the air
_BROADCAST = b"\xff" * 6
_PLACE_BITS = 24


class WifiFlight:
    is_over = False

    def __init__(
        self,
        plan: Plan,
        bridge: WallBridge,
        routers: Babeld | Deployed,
        folders: Folders,
        tracer: Tracer | None,
        live: MobilityModel | None,
    ) -> None:
        self.started = 0.0  # when slot 0 begins, on the bridge's clock
        self.buffers = [0] * (plan.ground + 1)  # the routers keep their default
        self._bridge = bridge
        self._fleet = _Namespaces(plan, bridge, routers, folders)
        self._flight = Flight(plan.scenario, plan.seed, self._fleet, tracer, live)
        self.score = self._flight.scoreboard

    @property
    def traffic_s(self) -> float:
        return self._flight.traffic_s

    def close(self) -> None:
        self._fleet.applications.close()
        self._flight.close()

    def settle(self, _: float) -> None:
        """No frame is carried until all routers run, so that each has the scenario's time."""
        self._bridge.await_routers(self._fleet.wait_on_the_pad)
        self._fleet.origin = self._bridge.clock.now()
        self.started = self._fleet.origin + self._flight.start_s
        for _ in range(self._flight.scenario.settle_slots):
            self._flight.play_slot()
        self._bridge.check_routers()

    def play_slot(self) -> None:
        self._flight.play_slot()

    def result(self) -> dict[str, Any]:
        return self._flight.result()


class _Namespaces:
    def __init__(
        self, plan: Plan, bridge: WallBridge, routers: Babeld | Deployed, folders: Folders
    ) -> None:
        self.name = routers.name
        self.origin = 0.0  # of the channel's clock, on the bridge's
        self._folders = folders
        self._bridge = bridge
        self._is_ours = isinstance(routers, Deployed)
        self._fixes = Fixes(plan.scenario, plan.seed)
        self._target_s = 0.0  # the channel plays up to here before more frames are read
        self._senders: set[int] = set()  # whose radios may hold frames
        self._busy_until_s = 0.0

    def join(self, flight: Flight) -> WifiChannel:
        self._flight = flight
        self.applications = Applications(
            self._folders, flight, self._bridge.stations, self._is_ours
        )
        self._channel = WifiChannel(flight.scenario.radios, flight.ground + 1, flight.seed)
        return self._channel

    def wait_on_the_pad(self) -> None:
        """The autopilots have no fix yet, and the radios are not on the air."""
        bridge = self._bridge
        self._place(np.full((len(bridge.stations), 6), np.nan))
        until = bridge.clock.now() + INTERVAL_S
        while bridge.clock.now() < until:
            bridge.wait(until)
            bridge.read(lambda *_: None, self.applications.hear)

    def begin_slot(self, moment: Moment) -> None:
        if moment.slot % self._fixes.every_slots == 0:
            self._place(np.hstack(self._fixes.told(moment)))
        self._count_losses()

    def offer(self, offer: Offer, payload: bytes) -> None:
        self.applications.offer(offer, payload)

    def broadcast(self, node: int, pose: bytes) -> None:
        self.applications.ports.broadcast(node, pose)

    def hear(self, frame: Frame) -> None:
        source, destination = (hardware_address(k, frame.radio) for k in frame[:2])
        header = (_BROADCAST if frame.broadcast else destination) + source
        data = header + frame.ethertype.to_bytes(2, "big") + frame.payload
        if not self._bridge.write(frame.receiver, data, frame.radio):
            self._channel.lost["interface_down"] += 1

    def poll(self) -> float:
        bridge, channel = self._bridge, self._channel
        if channel.now >= self._target_s:
            bridge.read(self._send, self.applications.hear)
            for _, node, frame in self._flight.backup.arrived(channel.now):
                bridge.write(node, frame, BACKUP)
            self.applications.poll()
            self._senders = set(filter(channel.queued, self._senders))
            if self._senders:
                self._busy_until_s = channel.now + _LONGEST_FRAME_S
            step_s = _BUSY_STEP_S if channel.now < self._busy_until_s else _IDLE_STEP_S
            bridge.wait(self.origin + channel.now + step_s)
            # A bridge that is behind still reads often, in the channel's time.
            self._target_s = min(bridge.clock.now() - self.origin, channel.now + _IDLE_STEP_S)
        return self._target_s

    def finish(self) -> dict[str, Any]:
        self._count_losses()
        return {}

    def _place(self, states: Reals) -> None:
        for station, state in zip(self._bridge.stations, states.tolist(), strict=True):
            station.place(state)

    def _send(self, node: int, radio: int, frame: bytes) -> None:
        receiver = EVERYONE if packets.is_for_everyone(frame) else self._bridge.nodes.get(frame[:6])
        if receiver is None or receiver == node:
            self._channel.lost["no_link"] += 1
            return
        packet, ethertype = packets.payload(frame), packets.ethertype(frame)
        use, label = self._use(packet, ethertype), 0
        if use == Use.DATA and receiver != EVERYONE:
            self._flight.carried[node, receiver] += 1
            if len(payload := traffic_in(packet)) >= HEAD.size:
                number, place = HEAD.unpack_from(payload)
                label = 1 + (number << _PLACE_BITS | place)
        if radio == BACKUP:
            self._flight.backup.send(node, receiver, frame, use == Use.DATA, self._channel.now)
            return
        self._channel.send(
            node, receiver, packet, use, packets.dscp(frame), ethertype, label, radio
        )
        self._senders.add(node)
        self._busy_until_s = self._channel.now + _LONGEST_FRAME_S

    def _use(self, packet: bytes, ethertype: int) -> Use:
        if ethertype != packets.IPV4:  # babeld speaks IPv6
            return Use.CONTROL
        port, payload = packets.udp(packet)
        if self._is_ours:
            return use_of(payload) if len(payload) > 1 else Use.CONTROL
        is_receipt = port == TRAFFIC_PORT and not traffic_in(packet)
        return Use.ROUTER_ACKS if is_receipt else Use.DATA

    def _count_losses(self) -> None:
        """The radios tell why they lost a packet that travels in the clear."""
        for label, _, _, happening, _ in self._channel.take_sightings():
            if happening not in ("sent", "heard"):
                number, place = divmod(label - 1, 1 << _PLACE_BITS)
                self._flight.scoreboard.dropped(number, happening, place, 1)
