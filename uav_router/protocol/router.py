"""One router, without I/O.

The caller hands in frames with `receive` and traffic through `endpoint`, then calls `poll` and
sends what it returns. It polls again by `next_poll`, and reads `take_events`. Times are seconds
on any clock that never steps; no two routers' clocks need agree.
"""

import math
import random
from collections.abc import Hashable, Sequence
from typing import Any, Final

import numpy as np

from uav_router.policy.base import Policy
from uav_router.protocol.clearance import Clearance
from uav_router.protocol.counters import Counters
from uav_router.protocol.events import Event, PacketBatch
from uav_router.protocol.forwarding.buffer import Buffer
from uav_router.protocol.forwarding.custody import Custody
from uav_router.protocol.forwarding.decider import Decider
from uav_router.protocol.forwarding.demands import Demands
from uav_router.protocol.forwarding.flooder import Flooder
from uav_router.protocol.forwarding.forwarder import Forwarder
from uav_router.protocol.forwarding.intake import Intake
from uav_router.protocol.forwarding.lost_messages import LostMessages
from uav_router.protocol.forwarding.paths import Paths
from uav_router.protocol.forwarding.viewer import Viewer
from uav_router.protocol.link.interface import Interface
from uav_router.protocol.link.link import SILENT, UP, Link
from uav_router.protocol.link.neighbours import Neighbours
from uav_router.protocol.position import NO_FIX, Fix, extrapolated, is_plausible
from uav_router.protocol.rekeying.rekeyer import Rekeyer
from uav_router.protocol.reporter import Reporter
from uav_router.protocol.routing.advertiser import Advertiser
from uav_router.protocol.routing.backups import Backups
from uav_router.protocol.routing.ground import GroundChoice
from uav_router.protocol.routing.table import RouteTable
from uav_router.protocol.security.authenticator import Authenticator, Opened
from uav_router.protocol.security.builder import Burst, FrameBuilder
from uav_router.protocol.security.keyring import Keyring
from uav_router.protocol.security.keys import Key, NoKey
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.transport.endpoint import Endpoint
from uav_router.protocol.wire.backup import PLAIN_TERMS
from uav_router.protocol.wire.control import Ack, Report, decode_ack, decode_beacon
from uav_router.protocol.wire.flood import decode_flood
from uav_router.protocol.wire.frame import Kind, Refused
from uav_router.protocol.wire.packet import TRAFFIC, ack_delay_s, decode_packet_header

_CLOCK_SLACK_S: Final = 1e-6
_PAUSE_S: Final = 0.5
_QUIET_S: Final = 3.0
_LONGEST_REST_S: Final = 0.45
_SWEEP_S: Final = 0.5


class Router:
    def __init__(
        self, settings: RouterSettings, policy: Policy, keys: Sequence[Key] | Keyring, entropy: int
    ) -> None:
        """`entropy` must be random for each boot."""
        secrets, choices, waits, lots = map(
            np.random.default_rng, np.random.SeedSequence(entropy).spawn(4)
        )
        self.settings = settings
        self.boot = int.from_bytes(secrets.bytes(8), "big")
        self._events: list[Event] = []
        emit = self._events.append
        counters = self.counters = Counters(emit)
        self.authenticator = Authenticator(settings.id, self.boot, (), secrets.bytes(32))
        builder = self._builder = FrameBuilder(settings.id, self.boot, NoKey())
        self.neighbours = Neighbours(settings, counters, random.Random(choices.bytes(16)))
        self.routes = RouteTable(settings, self.boot, counters)
        ground = self.ground = GroundChoice(settings, self.routes, counters, emit)
        self._backups = Backups(settings.is_ground, self.neighbours, self.routes, ground)
        self._advertiser = Advertiser(settings, self.routes)
        buffer = self.buffer = Buffer(settings.buffer_packets, counters)
        paths = self.paths = Paths(settings.slot_s, buffer, self.routes, ground)
        self._demands = Demands(settings.id, buffer, paths, self.neighbours)
        viewer = Viewer(settings, buffer, self.neighbours, self.routes)
        decider = self.decider = Decider(settings.id, policy, viewer, choices)
        self._lost_messages = LostMessages(buffer, paths)
        intake = self.intake = Intake(buffer, paths, decider, self._lost_messages, counters)
        custody = self._custody = Custody(buffer, paths, self.routes, builder, counters)
        self.forwarder = Forwarder(settings, buffer, paths, decider, custody, builder, counters)
        last_number = int(secrets.integers(2**32))
        jitter = random.Random(waits.bytes(16))
        self.flooder = Flooder(settings, self.boot, self.neighbours, builder, counters, jitter)
        self.endpoint = Endpoint(
            settings,
            self.boot,
            last_number,
            buffer,
            intake,
            paths,
            ground,
            self.flooder,
            counters,
            emit,
        )
        self._reporter = Reporter(
            settings,
            self.authenticator,
            builder,
            self.neighbours,
            self._advertiser,
            buffer,
            intake,
            paths,
            self._demands,
            ground,
        )
        self._clearance = Clearance(
            settings.id,
            self.authenticator,
            self.neighbours,
            self.routes,
            self._advertiser,
            buffer,
            self._forget,
        )
        self._lots = random.Random(lots.bytes(16))
        self.rekeyer: Rekeyer | None = None
        self.use_keys(keys)
        self._fix = NO_FIX
        self._next_slot = self._next_beacon = self._next_sweep = -math.inf
        self._rest_until = self._busy_at = -math.inf
        self._packets = 0  # taken in, as of this slot's beginning

    def attach(self, interface: str, mtu: int, **link_layer: Any) -> None:
        """Start using an interface whose frames may have `mtu` bytes. See `Neighbours.attach`."""
        self.neighbours.attach(interface, mtu, **link_layer)
        self._next_beacon = -math.inf

    def detach(self, interface: str) -> None:
        for each in self.neighbours.detach(interface):
            self._advertiser.forget(each.name)

    def use_keys(self, keys: Sequence[Key] | Keyring) -> None:
        """Of plain keys the first seals, and any opens. A keyring follows its fleet's changes."""
        if isinstance(keys, Keyring):
            parts = self.authenticator, self._builder, self.neighbours, self.counters, self._lots
            self.rekeyer = Rekeyer(keys, self.settings, *parts, self._clearance.begin)
        else:
            self.rekeyer = None
            self.authenticator.use_keys(keys)
            self._builder.use_key(keys[0])

    def use_policy(self, policy: Policy) -> None:
        self.decider.use_policy(policy)

    def set_position(self, fix: Fix) -> None:
        self._fix = fix if is_plausible(fix) else NO_FIX

    def receive(
        self,
        interface: str,
        address: Hashable,
        data: bytes,
        now: float,
        frame_bytes: int = 0,
        rate_pps: float | None = None,
    ) -> None:
        """Take a frame, or a burst of them cut every `frame_bytes`.

        `rate_pps` is the rate toward the sender, where the link layer grants one.
        """
        frame_bytes = frame_bytes or len(data) or 1
        arrived_on = self.neighbours.interfaces.get(interface)
        start = 0
        while start < len(data) or not start:
            frames = 1
            try:
                opened = self.authenticator.open(data, start, frame_bytes, now)
                if opened is not None and arrived_on and arrived_on.is_attached:
                    frames = len(opened.bodies)
                    if opened.kind == Kind.BEACON:
                        self._receive_beacon(opened, arrived_on, address, rate_pps, now)
                    else:
                        self._receive_from_neighbour(opened, interface, address, now)
            except Refused as refusal:
                if self.rekeyer and arrived_on and refusal.reason == "other_key":
                    frame = data[start : start + frame_bytes]
                    self.rekeyer.hear_other_key(interface, address, frame, refusal, now)
                else:
                    self.counters.refuse(refusal, frames, now)
            start += frames * frame_bytes

    def poll(self, now: float) -> list[Burst]:
        """Do what is due, and return the frames to send."""
        endpoint = self.endpoint
        if now >= self._reporter.acks_due_at:
            self._reporter.send_acks(now, now)
        self._custody.check_timeouts(now)
        endpoint.incoming_flows.release_due(now)
        if now + _CLOCK_SLACK_S >= self._next_slot:
            self._begin_slot(now)
        endpoint.sender.feed(now)
        if now + _CLOCK_SLACK_S >= self._next_beacon or self.routes.has_urgent_news:
            self._send_beacons(now)
        if now >= self.flooder.due_at:
            self.flooder.transmit(now)
        self.forwarder.transmit(now)
        return self._builder.take_bursts()

    def acknowledge(self, now: float) -> list[Burst]:
        """All the acknowledgements that are owed, for a link layer with a turn for them."""
        self._reporter.send_acks(math.inf, now)
        return self._builder.take_bursts()

    def needs_beacons(self, now: float) -> bool:
        """Whether the next poll begins a slot or echoes challenges. Till then, beacons may wait."""
        return now + _CLOCK_SLACK_S >= min(self._next_slot, self._next_beacon)

    def next_poll(self) -> float:
        due_at = self._next_slot if self._has_traffic() else max(self._next_slot, self._rest_until)
        due_at = min(due_at, self._next_beacon)
        due_at = min(due_at, min(self._reporter.acks_due_at, self._custody.timeout_at))
        due_at = min(due_at, min(self.forwarder.paced_until, self.flooder.due_at))
        return min(due_at, self.endpoint.incoming_flows.next_release())

    def is_short_of_air(self) -> bool:
        """Packets that leave in bursts then collide with each other further on."""
        for interface in self.neighbours.interfaces.values():
            if interface.air.demand.around.crowding:
                return True
        return False

    def take_events(self) -> list[Event]:
        events = self._events.copy()
        self._events.clear()
        return events

    def held_batches(self) -> list[PacketBatch]:
        """Every packet in the buffer: waiting, or sent and not yet acknowledged."""
        links = self.neighbours.links.values()
        return [*self.buffer.batches(), *(s.batch for link in links for s in link.recovery.pending)]

    def _begin_slot(self, now: float) -> None:
        slot_s, due_at = self.settings.slot_s, self._next_slot
        if _PAUSE_S < (late_s := now - max(due_at, self._rest_until)) < math.inf:
            self.counters.note("paused", now, f"{late_s:.1f} s")
        # Keep the rhythm, but never make up for slots missed in a pause.
        self._next_slot = (due_at if due_at + slot_s > now + _CLOCK_SLACK_S else now) + slot_s
        fix = extrapolated(self._fix, now, self.settings.position_timeout_s)
        silenced, forgotten = self.neighbours.begin_slot(fix, now)
        self.paths.begin_slot(now)
        for link in silenced:
            self._custody.link_lost(link, now)
        for link in forgotten:
            self._forget(link, now)
        if now >= self._next_sweep:
            self._next_sweep = now + _SWEEP_S
            self.authenticator.expire(now)
            self.routes.expire(now)
            self.flooder.expire(now)
            self._clearance.sweep(now)
        if self.ground.update(now):
            self.endpoint.sender.follow_ground(now)
        self.neighbours.time_interfaces(self._builder, now)
        self.neighbours.survey_interfaces(self._builder, now)
        if self._backups.begin_slot(now):
            self._next_beacon = -math.inf
        if self.rekeyer and self.rekeyer.begin_slot(now):
            self._next_beacon = -math.inf
        self.endpoint.begin_slot(now)
        self.buffer.expire(now)
        for stream in self._lost_messages.sweep(now):
            self.endpoint.report_lost(stream, now)
        self._demands.begin_slot(now)
        self.forwarder.begin_slot(now)
        self._plan_rest(now)

    def _forget(self, link: Link, now: float) -> None:
        self._custody.link_lost(link, now, for_good=True)
        self._reporter.forget(link)

    def _plan_rest(self, now: float) -> None:
        """With no traffic and no news, a slot for each beacon interval is enough."""
        if self._has_traffic() or self.routes.news or (self.rekeyer and self.rekeyer.is_busy):
            self._busy_at = now
        self._packets = self.counters.originated + self.counters.received
        rest_s = _LONGEST_REST_S if now - self._busy_at > _QUIET_S else 0.0
        for link in self.neighbours.links.values():
            rest_s = min(rest_s, link.beacon.interval_s)
        self._rest_until = now + rest_s

    def _has_traffic(self) -> bool:
        if self.buffer.held or self.counters.originated + self.counters.received != self._packets:
            return True
        return len(self.endpoint.sender) + len(self.endpoint.reassembler) > 0

    def _send_beacons(self, now: float) -> None:
        has_news, self.routes.has_urgent_news = self.routes.has_urgent_news, False
        self._next_beacon, offer = math.inf, self.rekeyer.offer if self.rekeyer else 0
        for interface in self.neighbours.interfaces.values():
            if interface.is_attached and self.neighbours.sends_beacons(interface, now):
                if now + _CLOCK_SLACK_S >= interface.beacons.due_at:
                    self._reporter.send_beacon(interface, offer, now)
                elif has_news and not interface.standby.is_asleep(now):
                    interface.beacons.hurry(now)
                self._next_beacon = min(self._next_beacon, interface.beacons.due_at)

    def _receive_beacon(
        self,
        opened: Opened,
        device: Interface,
        address: Hashable,
        rate_pps: float | None,
        now: float,
    ) -> None:
        beacon, session = decode_beacon(opened.bodies[0]), opened.session
        if self.rekeyer and not beacon.offer:
            self.rekeyer.hear_no_offer(session, opened.counter, now)
        interface = self.neighbours.arrived_on(device, session, beacon, address, now)
        if interface is None:
            return
        is_special = interface.is_peer or interface.standby.is_on or beacon.terms != PLAIN_TERMS
        if is_special or self.neighbours.peers.all:
            self._next_beacon = -math.inf
        try:
            delivery = self.authenticator.prove(opened, beacon, interface.name, now)
        except Refused as refusal:
            if is_special and refusal.reason == "unproven":
                self._backups.greet(interface, now)
            raise
        known = self.neighbours.links.get((interface.device, session.sender, session.boot))
        was_silent = known is None or known.state is SILENT
        link = self.neighbours.hear(session, beacon, interface, address, rate_pps, delivery, now)
        if known is None:
            for earlier in self.neighbours.silence_earlier_boots(link):
                self._custody.link_lost(earlier, now)
        if was_silent:
            self.paths.outdate()
            self._custody.watch(link)
        self._receive_report(link, beacon.report, now)
        self._demands.hear(link, beacon.demands, now)
        if is_special:
            self._backups.hear(link, was_silent, now)

    def _receive_ack(self, link: Link, ack: Ack, now: float) -> None:
        was_up, interface = link.state is UP, link.interface
        if interface.survey.is_running:
            is_apart = interface.survey.on_ack(link.id, ack, self._builder, now)
            if is_apart is not None:
                interface.separation.take_verdict(is_apart, now)
        result = link.on_ack(ack, now)
        self._receive_report(link, ack.report, now)
        if result is not None:
            self._custody.acknowledged(link, result, was_up, now)

    def _receive_report(self, link: Link, report: Report, now: float) -> None:
        if self.rekeyer and self.rekeyer.leaves_out(link.id):
            self.routes.link_lost(link, now, for_good=True)
        elif report.routes and not self._clearance.ignores_routes_of(link.id, now):
            self.routes.hear(link, report, now)
        self.paths.hear(link, report, now)

    def _receive_from_neighbour(
        self, opened: Opened, interface: str, address: Hashable, now: float
    ) -> None:
        session, kind = opened.session, opened.kind
        link = self.neighbours.links.get((interface, session.sender, session.boot))
        if link is None:
            raise Refused("stale")
        if kind == Kind.FLOOD:
            for batch in self.flooder.receive(link, decode_flood(opened.bodies[0]), now):
                self.endpoint.receive_flooded(batch, now)
            return
        link.hear_frame(now)
        if kind == Kind.DATA:
            self._receive_data(link, opened, now)
        elif kind == Kind.ACK:
            self._receive_ack(link, decode_ack(opened.bodies[0]), now)
        elif kind == Kind.PROBE:
            link.acks.add_probe(opened.counter, now)
            if opened.bodies[0]:
                link.interface.survey.give_way(now)
            self._reporter.owe_report(link)
        elif kind == Kind.KEYS:
            if self.rekeyer:
                self.rekeyer.receive(link, opened.bodies[0], now)
        elif frame := link.fragments.add(opened.counter, opened.bodies[0]):
            self.receive(interface, address, frame, now)

    def _receive_data(self, link: Link, opened: Opened, now: float) -> None:
        header = decode_packet_header(opened.packet_header)
        stream, lifetime_s, payloads = header.stream, header.lifetime_s, opened.bodies
        if header.extension_bytes:  # this release knows none
            payloads = [body[header.extension_bytes :] for body in payloads]
        batch = PacketBatch(
            stream,
            opened.first_index,
            payloads,
            now + lifetime_s,
            header.hop_limit - 1,
            header.detours,
        )
        frames, refused = len(payloads), 0
        if not lifetime_s:
            self.counters.drop(batch, "expired", now)
        elif stream.destination == self.settings.id:
            if stream.service in TRAFFIC:
                self._advertiser.received_at = now
            self.endpoint.receive(batch, now)
        elif not opened.session.may_know_this_boot(link.interface.name):
            raise Refused("stale")  # it follows an earlier boot's routes, which this one may oppose
        else:
            if stream.source == self.settings.id:
                self._clearance.is_posed_as = True
            self._reporter.count_relayed(link, batch, now)
            refused = self.intake.relay(batch, now)
        link.interface.beacons.count_data(frames)
        taken = frames - refused
        self.counters.received += taken
        if taken:
            link.acks.add(
                opened.counter, taken, True, header.ack_every, ack_delay_s(lifetime_s), now
            )
        if refused:
            link.acks.add(opened.counter + taken, refused, False, 1, 0.0, now)
        self._reporter.owe(link)
