"""A two-way link to one boot of one neighbour, over one interface.

What always holds:
- Only a link that is `UP` carries data, and its state changes only by `TRANSITIONS`.
- A link's fields are written by the link alone.
- How a link is fed and timed is the matter of its kind, `PacedLink` or `SlottedLink`. The layers
  above see no difference but `Interface.is_shared` and `is_one_channel`.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from enum import Enum, auto
from typing import Final

from uav_router.protocol.events import PacketBatch
from uav_router.protocol.link.acks import PendingAcks
from uav_router.protocol.link.air import MOST_AIRTIME
from uav_router.protocol.link.cost import LinkQuality
from uav_router.protocol.link.fragments import FragmentJoiner
from uav_router.protocol.link.interface import Interface
from uav_router.protocol.link.recovery import AckResult, LossRecovery, SentBatch
from uav_router.protocol.position import Fix
from uav_router.protocol.security.builder import FrameBuilder, Hop
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.tuples import made
from uav_router.protocol.wire.backup import NO_BACKUP
from uav_router.protocol.wire.control import Ack, Beacon, Report
from uav_router.protocol.wire.demand import NO_AIR_DEMAND
from uav_router.protocol.wire.extensions import NO_AIR_USE, shares_heard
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


UP: Final = LinkState.UP
RESTING: Final = LinkState.RESTING
AVOIDED: Final = LinkState.AVOIDED
SILENT: Final = LinkState.SILENT
TRANSITIONS: Final = {
    LinkEvent.ANSWERED: {RESTING: UP, AVOIDED: UP, SILENT: UP},
    LinkEvent.UNANSWERED: {UP: RESTING},
    LinkEvent.GIVEN_UP: {UP: AVOIDED, RESTING: AVOIDED},
    LinkEvent.FELL_SILENT: {UP: SILENT, RESTING: SILENT, AVOIDED: SILENT},
    LinkEvent.HEARD: {SILENT: UP},
}

SILENT_BEACONS: Final = 3
_ECHO_LISTS: Final = 16


class Link(ABC):
    def __init__(
        self, interface: Interface, hop: Hop, beacon: Beacon, settings: RouterSettings, now: float
    ) -> None:
        self.interface = interface
        self.hop = hop
        self.id = hop.receiver
        self.state = UP
        self.airtime_s = math.inf
        self.lasts_s = math.inf  # at present velocities; infinite if unknown
        self.heard_for_s = math.inf  # until it carries not even a route
        self.sent_pps = 0.0  # in full frames, smoothed; counted where links share air
        self.acknowledged_bytes = 0
        self.has_carried_data = False  # since it was last silent
        self.backup_class = NO_BACKUP  # the lowest that both ends allow
        # What the neighbour last said.
        self.beacon = beacon
        self.beacon_at = self.heard_at = now
        self.air = NO_AIR_USE
        self.air_demand = NO_AIR_DEMAND
        self._air_at = now
        self.free_packets = beacon.report.free_packets
        self.lowest_class = beacon.report.lowest_class
        self.quality = LinkQuality()
        self.recovery = LossRecovery(interface.peak_rtt)
        self.acks = PendingAcks()
        self.fragments = FragmentJoiner()
        self._slot_s: float = settings.slot_s
        self._answered_at = -math.inf
        self._echoes: deque[tuple[float, bytes]] = deque(maxlen=_ECHO_LISTS)  # each with its time

    @property
    @abstractmethod
    def capacity_pps(self) -> float:
        """What it carries while it has the air."""

    @property
    @abstractmethod
    def planning_rate_pps(self) -> float:
        """What a policy may plan on."""

    @property
    @abstractmethod
    def latency_s(self) -> float:
        """One way, with an empty queue; 0 if it is negligible, or not yet measured."""

    @abstractmethod
    def judge_beacon(self, missed: int, rate_pps: float | None, fix: Fix, now: float) -> None:
        """Learn from the beacon just heard. `fix` is this router's own."""

    @abstractmethod
    def room(self, frame_bytes: int, is_urgent: bool, now: float) -> int:
        """The frames that it may be given now."""

    @abstractmethod
    def timeout_at(self) -> float: ...

    @abstractmethod
    def on_timeout(self, builder: FrameBuilder, now: float) -> list[PacketBatch]:
        """Returns what is now known to be lost."""

    @abstractmethod
    def _ack_every(self, frames: int, frame_bytes: int, now: float) -> int: ...

    @abstractmethod
    def _on_sent(self, counter: int, frames: int, size_bytes: int, now: float) -> None: ...

    def ready_at(self) -> float:
        """When `room` will next have some, if that takes time and not a frame or a new slot."""
        return math.inf

    def check(self, builder: FrameBuilder, is_full: bool, now: float) -> None:  # noqa: B027
        """Traffic may soon need this link. `is_full`: the neighbour last said that it was."""

    @property
    def carries_routes(self) -> bool:
        return self.state is UP or self.state is RESTING

    @property
    def counted_airtime_s(self) -> float:
        """What a full frame on it counts for, in the use of the air."""
        return min(self.airtime_s, MOST_AIRTIME * self.interface.fair_airtime_s)

    def shares_air_with(self, other: "Link") -> bool:
        interface = self.interface
        is_same = self is other and interface.is_shared
        return is_same or (interface is other.interface and interface.is_one_channel)

    def hear(self, beacon: Beacon, hop: Hop, reverse_delivery: float | None, now: float) -> None:
        self.beacon, self.hop = beacon, hop
        self.beacon_at = self.heard_at = now
        self.backup_class = min(self.interface.standby.own_class, beacon.terms.backup_class)
        self._echoes.append((now, beacon.echoes))
        self.quality.hear_reverse(reverse_delivery)
        if self.state is not UP:
            self._apply(LinkEvent.HEARD)

    def hear_frame(self, now: float) -> None:
        self.heard_at = now

    def hear_report(self, report: Report, now: float) -> None:
        self.free_packets, self.lowest_class = report.free_packets, report.lowest_class
        if report.air:
            self.air, self.air_demand, self._air_at = report.air, report.air_demand, now

    def audible(self, now: float) -> float:
        """How far the neighbour's use of the air counts here. At the edge, news of it is rare."""
        overdue = max((now - self._air_at) / self.beacon.interval_s - 1, 0.0)
        return self.quality.delivery() / (1 + overdue * overdue / 4)

    def fall_silent(self) -> None:
        self._apply(LinkEvent.FELL_SILENT)
        self.has_carried_data = False

    def neighbours(self) -> dict[int, float]:
        """The share of each router's beacons that it hears. Its beacons name a few at a time."""
        since = self.beacon_at - self.beacon.proof_s / 3
        return shares_heard(b"".join([echoes for at, echoes in self._echoes if at >= since]))

    def overdue_beacons(self, now: float) -> int:
        return int((now - self.beacon_at) / self.beacon.interval_s)

    def has_fallen_silent(self, now: float) -> bool:
        return now - self.heard_at >= SILENT_BEACONS * self.beacon.interval_s

    def rate_pps(self, now: float) -> float:
        """What it can carry now, with the channel as busy as it is."""
        if not self.interface.is_one_channel:
            return self.capacity_pps
        return min(self.capacity_pps, self.interface.window.rate_pps(now))

    def knows_rate(self, now: float) -> bool:
        """Whether `rate_pps` is of a radio that has been sending all it can."""
        return self.interface.window.rate_pps(now) < math.inf

    def transit_s(self) -> float:
        """How long a frame sent now takes."""
        return self.recovery.one_way_s(self.latency_s)

    def send(self, batch: PacketBatch, detours: int, builder: FrameBuilder, now: float) -> None:
        frames, size_bytes = len(batch.payloads), batch.wire_bytes()
        ack_every = self._ack_every(frames, size_bytes // frames, now)
        self.recovery.before_sending(now)
        lifetime_s = batch.deadline - now - self.transit_s()
        fields = batch.stream, batch.hop_limit, detours, lifetime_s, ack_every, 0
        packed = encode_packet_header(made(PacketHeader, fields))
        counter = builder.send_data(self.hop, packed, batch.index, batch.payloads)
        sent = SentBatch(counter, batch, now, now + ack_delay_s(lifetime_s))
        self.recovery.on_sent(sent, size_bytes, ack_every)
        self._on_sent(counter, frames, size_bytes, now)
        self.interface.beacons.count_data(frames)
        if self.backup_class < NO_BACKUP:
            self.interface.standby.need(now)
        self.has_carried_data = True

    def on_ack(self, ack: Ack, now: float) -> AckResult | None:
        """Take an acknowledgement, with its report. None if it answers nothing that was open."""
        self.hear_report(ack.report, now)
        result = self.recovery.on_ack(ack, now)
        if result is None:
            return None
        self._answered_at = now
        self.acknowledged_bytes += result.arrived_bytes
        if self.state is not UP:
            self._apply(LinkEvent.ANSWERED)
        for batch in result.refused:
            self.lowest_class = min(self.lowest_class, batch.stream.traffic_class)
            self.free_packets = 0
        return result

    def _apply(self, event: LinkEvent) -> None:
        self.state = TRANSITIONS[event].get(self.state, self.state)
