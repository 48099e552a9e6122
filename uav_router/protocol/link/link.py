"""A two-way link to one boot of one neighbour, over one interface.

What always holds:
- Only a link that is `UP` carries data, and its state changes only by `TRANSITIONS`.
- A dead next hop is noticed from missing acknowledgements. Beacons may be seconds apart.
- A link that left data unanswered is probed until it answers or falls silent.
- A link that has not answered lately gets only the frames that it can clear soon, since a radio
  sends nothing else until it is done with them.
"""

import math
from collections import deque
from enum import Enum, auto

from uav_router.protocol.events import PacketBatch
from uav_router.protocol.link.acks import PendingAcks
from uav_router.protocol.link.cost import LinkQuality
from uav_router.protocol.link.fragments import FragmentJoiner
from uav_router.protocol.link.interface import Interface
from uav_router.protocol.link.pacer import ACK_SHARE, MEASUREMENT_LASTS_S, Pacer, SlottedPacer
from uav_router.protocol.link.recovery import AckResult, LossRecovery, SentBatch, one_way_s
from uav_router.protocol.security.builder import FrameBuilder, Hop
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.control import Ack, Beacon, Report
from uav_router.protocol.wire.extensions import NO_AIR_USE, shares_heard
from uav_router.protocol.wire.frame import Kind
from uav_router.protocol.wire.packet import PacketHeader, ack_delay_s, encode_packet_header


class LinkState(Enum):
    UP = "up"
    RESTING = "resting"  # an answer is overdue. Routes through it stand for now.
    AVOIDED = "avoided"  # it has not answered for long
    SILENT = "silent"  # nothing at all is heard from it


class LinkEvent(Enum):
    ANSWERED = auto()
    UNANSWERED = auto()
    GIVEN_UP = auto()
    FELL_SILENT = auto()
    HEARD = auto()


UP, RESTING, AVOIDED, SILENT = LinkState
TRANSITIONS = {
    LinkEvent.ANSWERED: {RESTING: UP, AVOIDED: UP, SILENT: UP},
    LinkEvent.UNANSWERED: {UP: RESTING},
    LinkEvent.GIVEN_UP: {UP: AVOIDED, RESTING: AVOIDED},
    LinkEvent.FELL_SILENT: {UP: SILENT, RESTING: SILENT, AVOIDED: SILENT},
    LinkEvent.HEARD: {SILENT: UP},
}

SILENT_BEACONS = 3
_MOST_SILENT_BEACONS = 9
_CHANCE_SILENCE = 0.002  # a silence counts once loss alone would make it this rare
REST_AFTER_TIMEOUTS = 2
AVOID_AFTER_TIMEOUTS = 4
LONGEST_PROBE_INTERVAL_S = 0.4
FIRST_ACK_FRAMES = 4
_ECHO_LISTS = 16
_URGENT_FRAMES = 4  # beyond the interface's window
_TRIAL_S = 0.2  # of expected airtime


def most_in_flight(airtime_s: float, unanswered_s: float) -> float:
    return max(_TRIAL_S // airtime_s, 1.0) if unanswered_s > MEASUREMENT_LASTS_S else math.inf


def is_silence(intervals: float, delivery: float) -> bool:
    """A link that often loses beacons is given longer: there a silence is likely a fade."""
    return intervals >= _MOST_SILENT_BEACONS or (1 - delivery) ** intervals < _CHANCE_SILENCE


class Link:
    def __init__(
        self, interface: Interface, hop: Hop, beacon: Beacon, settings: RouterSettings, now: float
    ) -> None:
        self.interface = interface
        self.hop = hop
        self.id = hop.receiver
        self.state = UP
        self.airtime_s = math.inf
        self.lasts_s = math.inf  # at present velocities; infinite if unknown
        self.air = NO_AIR_USE  # as it last reported
        self.sent_bytes = 0  # since its cost was last set
        self.acknowledged_bytes = 0
        self.sent_pps = 0.0  # in full frames, smoothed
        self.framed_s = math.inf  # its airtime by frames and positions, before the driver's say
        self.beacon = beacon
        self.beacon_at = self.heard_at = now
        self.free_packets = beacon.report.free_packets
        self.lowest_class = beacon.report.lowest_class
        self.in_use = False  # it has carried data since it was last silent
        self.probed_at = self.answered_at = self.reported_at = -math.inf
        self.served: dict[int, float] = {}  # when it last sent packets on to each address
        self.unreported_packets = 0  # that it has sent on since it was last told of the load
        self.consecutive_timeouts = 0
        self.quality = LinkQuality()
        self.pacer: Pacer | SlottedPacer = (
            SlottedPacer(settings.slot_s)
            if interface.slotted
            else Pacer(settings.link_rate_bps, settings.frame_bytes, settings.slot_s)
        )
        self.recovery = LossRecovery(interface.peak_rtt)
        self.acks = PendingAcks()
        self.fragments = FragmentJoiner()
        self._slot_s = settings.slot_s
        self._echoes: deque[tuple[float, bytes]] = deque(maxlen=_ECHO_LISTS)  # each with its time

    @property
    def carries_routes(self) -> bool:
        return self.state is UP or self.state is RESTING

    def apply(self, event: LinkEvent) -> None:
        self.state = TRANSITIONS[event].get(self.state, self.state)

    def hear(self, beacon: Beacon, now: float) -> None:
        self.beacon = beacon
        self.beacon_at = self.heard_at = now
        self._echoes.append((now, beacon.echoes))
        if self.state is not UP:
            self.apply(LinkEvent.HEARD)
            if self.consecutive_timeouts >= AVOID_AFTER_TIMEOUTS:
                self.apply(LinkEvent.GIVEN_UP)

    def hear_report(self, report: Report) -> None:
        self.free_packets, self.lowest_class = report.free_packets, report.lowest_class
        self.air = report.air or self.air

    def neighbours(self) -> dict[int, float]:
        """The share of each router's beacons that it hears. Its beacons name a few at a time."""
        since = self.beacon_at - self.beacon.proof_s / 3
        return shares_heard(b"".join([echoes for at, echoes in self._echoes if at >= since]))

    def overdue_beacons(self, now: float) -> int:
        return int((now - self.beacon_at) / self.beacon.interval_s)

    def has_fallen_silent(self, now: float) -> bool:
        intervals = (now - self.heard_at) / self.beacon.interval_s
        return intervals >= SILENT_BEACONS and (
            self.interface.slotted or is_silence(intervals, self.quality.delivery())
        )

    def rate_pps(self, now: float) -> float:
        """What it can carry now, with the channel as busy as it is."""
        return min(self.pacer.rate_pps, self.interface.window.rate_pps(now))

    def transit_s(self) -> float:
        """How long a frame sent now takes."""
        recovery = self.recovery
        rtt_s = min(recovery.rtt_s, recovery.last_rtt_s)
        return one_way_s(rtt_s, self.pacer.latency_s, recovery.knows_rtt)

    def room(self, frame_bytes: int, is_urgent: bool, now: float) -> int:
        """The frames that it may be given now."""
        room = self.pacer.room(frame_bytes, self.recovery.in_flight_bytes, now)
        if isinstance(self.pacer, SlottedPacer):
            return room
        most = most_in_flight(self.airtime_s, now - self.answered_at)
        room = int(min(room, most - self.recovery.in_flight_frames))
        window = self.interface.window
        shared_room = window.room() + _URGENT_FRAMES * is_urgent
        if shared_room <= 0 and self.recovery.in_flight_frames >= window.waiting:
            self.pacer.estimator.window_was_full = True
        return max(0, min(room, shared_room))

    def send(self, batch: PacketBatch, detours: int, builder: FrameBuilder, now: float) -> None:
        ack_every, size_bytes = self.pacer.ack_every, batch.wire_bytes()
        frames, window = len(batch.payloads), self.interface.window
        if not self.interface.slotted:
            most = ACK_SHARE * window.size if self.recovery.knows_rtt else FIRST_ACK_FRAMES
            most = min(most, most_in_flight(self.airtime_s, now - self.answered_at))
            ack_every = min(ack_every, int(most))
            if frames >= window.room() and self.recovery.in_flight_frames + frames < ack_every:
                ack_every = frames  # other links have filled the window, and none need answer
        lifetime_s = batch.deadline - now - self.transit_s()
        header = PacketHeader(batch.stream, batch.hop_limit, detours, lifetime_s, ack_every)
        packed = encode_packet_header(header)
        counter = builder.send_data(self.hop, packed, batch.index, batch.payloads)
        sent = SentBatch(counter, batch, now, now + ack_delay_s(lifetime_s))
        self.recovery.on_sent(sent, size_bytes, ack_every)
        self.pacer.on_sent(frames, size_bytes)
        if not self.interface.slotted:
            window.on_sent(self, counter, frames, now)
        self.interface.data_frames += frames
        self.sent_bytes += size_bytes
        self.in_use = True

    def probe(self, builder: FrameBuilder, now: float) -> None:
        self.recovery.on_probe_sent(builder.send(Kind.PROBE, self.hop, b""), now)
        self.probed_at = now

    def on_ack(self, ack: Ack, now: float) -> AckResult | None:
        result = self.recovery.on_ack(ack, now)
        if result is None:
            return None
        self.answered_at, self.consecutive_timeouts = now, 0
        self.acknowledged_bytes += result.arrived_bytes
        self.apply(LinkEvent.ANSWERED)
        if isinstance(self.pacer, Pacer):
            self.quality.count_data(result.taken_packets, sum(map(len, result.lost)), now)
            self.pacer.on_ack(result, self.recovery.in_flight_bytes, now)
            base_rtt_s = self.pacer.estimator.base_rtt_s
            self.interface.window.on_ack(result.end_counter, result.rtt_s, base_rtt_s, now)
        return result

    def timeout_at(self) -> float:
        recovery, timeouts = self.recovery, self.consecutive_timeouts
        if self.interface.slotted:
            return (
                recovery.pending[0].sent_at + 0.9 * self._slot_s if recovery.pending else math.inf
            )
        if not timeouts:
            due_at, window = recovery.ack_due_at, self.interface.window
            if recovery.pending and recovery.pending[0].counter >= window.end_counter:
                due_at = max(due_at, window.advanced_at)  # it has waited behind other links' frames
            return due_at + recovery.timeout_s
        if self.state is SILENT:
            return math.inf
        backoff = 2 ** min(max(timeouts - AVOID_AFTER_TIMEOUTS + 1, 0), 8)
        wait_s = min(recovery.timeout_s * backoff, LONGEST_PROBE_INTERVAL_S)
        if self.state is AVOIDED:  # a probe over a weak link takes the air for all its retries
            wait_s /= max(self.quality.two_way_delivery(0), 0.3) ** 2
        return self.probed_at + max(wait_s, recovery.timeout_s)

    def on_timeout(self, builder: FrameBuilder, now: float) -> list[PacketBatch]:
        """Returns what is now known to be lost."""
        if self.interface.slotted:
            if self.answered_at < self.recovery.pending[0].sent_at:
                self.apply(LinkEvent.FELL_SILENT)
            return self.recovery.recall(lambda sent: True)
        self.consecutive_timeouts += 1
        if self.consecutive_timeouts >= AVOID_AFTER_TIMEOUTS:
            self.apply(LinkEvent.GIVEN_UP)
        elif self.consecutive_timeouts >= REST_AFTER_TIMEOUTS:
            self.apply(LinkEvent.UNANSWERED)
        self.probe(builder, now)
        return []
