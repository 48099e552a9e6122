"""A link over a radio or a cable, whose rate and cost have to be found out.

What always holds:
- A dead next hop is noticed from missing acknowledgements. Beacons may be seconds apart.
- A link that left data unanswered is probed until it answers or falls silent.
- A link that has not answered lately gets only the frames that it can clear soon, since a radio
  sends nothing else until it is done with them.
"""

import math
from typing import Final

from uav_router.protocol.events import PacketBatch
from uav_router.protocol.link.air import MOST_AIRTIME, smoothed
from uav_router.protocol.link.driver import Evidence
from uav_router.protocol.link.frame_time import FrameTime
from uav_router.protocol.link.interface import Interface
from uav_router.protocol.link.link import AVOIDED, SILENT, SILENT_BEACONS, UP, Link, LinkEvent
from uav_router.protocol.link.pacer import ACK_SHARE, MEASUREMENT_LASTS_S, Pacer
from uav_router.protocol.link.radio_range import delivery_at
from uav_router.protocol.link.recovery import AckResult, PeakRtt
from uav_router.protocol.position import Fix, distance_m, lifetime_s
from uav_router.protocol.security.builder import FrameBuilder, Hop
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.control import Ack, Beacon
from uav_router.protocol.wire.frame import FRAME_OVERHEAD_BYTES, Kind

_MOST_SILENT_BEACONS: Final = 9
_CHANCE_SILENCE: Final = 0.002  # a silence counts once loss alone would make it this rare
_LONGEST_HOLD_UP_S: Final = 1.0
_REST_AFTER_TIMEOUTS: Final = 2
_AVOID_AFTER_TIMEOUTS: Final = 4
_PROBE_INTERVAL_S: Final = 0.4  # at most, while the link is in doubt
_IDLE_PROBE_S: Final = 30.0
_FIRST_ACK_FRAMES: Final = 4
_URGENT_FRAMES: Final = 4  # beyond the interface's window
_TRIAL_S: Final = 0.2  # of expected airtime
_LOOK_AHEAD_S: Final = 0.5  # or until the next beacon, if that is longer
_SIGNAL_AHEAD_S: Final = 2.0  # a driver averages the signal over the last few beacons
_USABLE_REACH: Final = 0.9  # of the range: beyond it a link carries next to nothing
_LOST_REACH: Final = 1.2  # here one beacon in seven arrives, and a link soon falls silent
_FAILING_DELIVERY: Final = 0.6  # of its beacons, where no positions foretell a link's end
_ANSWER_LASTS_S: Final = 0.3


class PacedLink(Link):
    def __init__(
        self, interface: Interface, hop: Hop, beacon: Beacon, settings: RouterSettings, now: float
    ) -> None:
        super().__init__(interface, hop, beacon, settings, now)
        self._pacer = Pacer(settings.link_rate_bps, settings.frame_bytes, settings.slot_s)
        self.frame_time = FrameTime(settings.frame_bytes)
        self._frame_bytes: int = settings.frame_bytes
        self._predicts: bool = settings.predict
        self._framed_s = math.inf  # its airtime by frames and positions, before the driver's say
        self._sent_bytes = 0  # since its cost was last set
        self._timeouts = 0  # in a row
        self._probed_at = self._judged_at = -math.inf
        self._timed = (-1, 0)  # the counter and the padding of the probe that times the interface
        self._held_up = PeakRtt()  # the longest that a beacon has lately waited behind other frames

    @property
    def capacity_pps(self) -> float:
        return self._pacer.rate_pps

    @property
    def planning_rate_pps(self) -> float:
        return self._pacer.planning_rate_pps

    @property
    def latency_s(self) -> float:
        return self._pacer.latency_s

    def judge_beacon(self, missed: int, rate_pps: float | None, fix: Fix, now: float) -> None:
        if self._timeouts >= _AVOID_AFTER_TIMEOUTS:
            self._apply(LinkEvent.GIVEN_UP)
        late_s, self._judged_at = now - self._judged_at, now
        if not missed and SILENT_BEACONS * self.beacon.interval_s < late_s < _LONGEST_HOLD_UP_S:
            self._held_up.add(2 * late_s, now)
        apart_m, predicted = self.observe_range(fix, 1, missed, now), None
        if not math.isnan(apart_m) and (range_m := self._range_m()):
            clear = max(self.interface.range.clear, self.interface.clear)
            predicted = clear * delivery_at(apart_m / range_m)
        elif (reach := self._reach_by_signal(0.0, now)) is not None:
            clear = max(self.interface.signal_range.clear, self.interface.clear)
            predicted = clear * delivery_at(reach)
        busy = max(self.interface.air.busy, self.interface.air.usual_busy)
        self.quality.count_beacons(missed, self.beacon.interval_s, predicted, busy)
        if self.airtime_s == math.inf:
            self._update_cost(fix, now)

    def observe_range(self, fix: Fix, heard: int, missed: int, now: float) -> float:
        """Tell the interface what became of beacons at this distance, and return the distance."""
        apart_m = distance_m(fix, 0.0, self.beacon.fix, now - self.beacon_at)
        if not math.isnan(apart_m):
            self.interface.range.observe(apart_m, heard, missed)
        elif not math.isnan(length := self._signal_length(0.0, now)):
            self.interface.signal_range.observe(length, heard, missed)
        return apart_m

    def review(self, fix: Fix, elapsed_s: float, now: float) -> float:
        """Set the cost anew. Returns the airtime of what was sent since the last review."""
        self._pacer.rest(elapsed_s)
        self._update_cost(fix, now)
        frames, self._sent_bytes = self._sent_bytes / self._frame_bytes, 0
        self.sent_pps = round(10 * smoothed(self.sent_pps, frames / elapsed_s, elapsed_s)) / 10
        self.sent_pps *= self.sent_pps > 0.1
        return frames * self.counted_airtime_s

    def evidence(self) -> Evidence:
        round_trip_s = self.recovery.rtt_s if self.recovery.knows_rtt else math.inf
        return Evidence(self.beacon.hardware_address, self._framed_s, round_trip_s)

    def has_fallen_silent(self, now: float) -> bool:
        """A link that often loses beacons is given longer: there a silence is likely a fade."""
        if self.interface.standby.has_ignored(self.heard_at, now):
            return True
        if not super().has_fallen_silent(now) or now - self.heard_at < self._held_up.value_s(now):
            return False
        intervals = (now - self.heard_at) / self.beacon.interval_s
        return (
            intervals >= _MOST_SILENT_BEACONS
            or (1 - self.quality.delivery()) ** intervals < _CHANCE_SILENCE
        )

    def room(self, frame_bytes: int, is_urgent: bool, now: float) -> int:
        window, in_flight = self.interface.window, self.recovery.in_flight_frames
        room = self._pacer.room(frame_bytes, self.recovery.in_flight_bytes, now)
        shared_room = window.room() + _URGENT_FRAMES * is_urgent
        if not self.interface.is_one_channel:
            shared_room = max(room, 1)
        if shared_room <= 0 and in_flight >= window.waiting:
            self._pacer.estimator.on_window_full()
        spare_bytes = self.frame_time.most_bytes(frame_bytes) - self.recovery.in_flight_bytes
        room = min(math.ceil(min(float(room), spare_bytes / frame_bytes)), shared_room)
        return max(0, int(min(float(room), self._most_in_flight(now) - in_flight)))

    def send(self, batch: PacketBatch, detours: int, builder: FrameBuilder, now: float) -> None:
        if self._probed_at == -math.inf:  # to time the link while it is still empty
            self._probe(builder, now)
        super().send(batch, detours, builder, now)

    def knows_rate(self, now: float) -> bool:
        return self.frame_time.is_slow or super().knows_rate(now)

    def ready_at(self) -> float:
        return self._pacer.ready_at()

    def check(self, builder: FrameBuilder, is_full: bool, now: float) -> None:
        """Ask a link that is down or full whether it still is, and time one that lies idle."""
        recovery, asked_at = self.recovery, max(self._probed_at, self._answered_at)
        if not self.carries_routes:
            wait_s = max(self._slot_s, recovery.timeout_s)
        elif is_full:
            wait_s = self._slot_s
        else:
            wait_s = _IDLE_PROBE_S if self.latency_s else _PROBE_INTERVAL_S
        if recovery.pending:
            return
        if now - asked_at >= wait_s or (
            self.state is UP and self.interface.separation.asks(self, now)
        ):
            self._probe(builder, now)

    def time_interface(self, builder: FrameBuilder, now: float) -> None:
        padding_bytes = self.interface.timing.ask(self.hop.mtu - FRAME_OVERHEAD_BYTES, now)
        self._timed = self._probe(builder, now, padding_bytes), padding_bytes

    def on_ack(self, ack: Ack, now: float) -> AckResult | None:
        if result := super().on_ack(ack, now):
            self._timeouts = 0
            if result.end_counter == self._timed[0] + 1:
                self.interface.timing.on_answer(self._timed[1], result.rtt_s, now)
            self.frame_time.on_ack(result)
            if self.frame_time.is_slow:
                self._pacer.estimator.limit(self.frame_time.rate_bps / 8, now)
            self.quality.count_data(result.taken_packets, result.lost_packets, now)
            self._pacer.on_ack(result, self.recovery.in_flight_bytes, now)
            interface, base_rtt_s = self.interface, self._pacer.estimator.base_rtt_s
            interface.separation.on_ack(self, result, result.rtt_s - base_rtt_s, now)
            shared_rtt_s = result.rtt_s if interface.is_one_channel else base_rtt_s
            interface.window.on_ack(result.end_counter, shared_rtt_s, base_rtt_s, now)
        return result

    def timeout_at(self) -> float:
        recovery = self.recovery
        if not self._timeouts:
            due_at, window = recovery.ack_due_at, self.interface.window
            if recovery.pending and recovery.pending[0].counter >= window.end_counter:
                due_at = max(due_at, window.advanced_at)  # it has waited behind other links' frames
            return due_at + recovery.timeout_s
        if self.state is SILENT:
            return math.inf
        backoff = 2 ** min(max(self._timeouts - _AVOID_AFTER_TIMEOUTS + 1, 0), 8)
        wait_s = min(recovery.timeout_s * backoff, _PROBE_INTERVAL_S)
        if self.state is AVOIDED:  # a probe over a weak link takes the air for all its retries
            wait_s /= max(self.quality.two_way_delivery(0), 0.3) ** 2
        return self._probed_at + max(wait_s, recovery.timeout_s)

    def on_timeout(self, builder: FrameBuilder, now: float) -> list[PacketBatch]:
        self._timeouts += 1
        if self._timeouts >= _AVOID_AFTER_TIMEOUTS:
            self._apply(LinkEvent.GIVEN_UP)
        elif self._timeouts >= _REST_AFTER_TIMEOUTS:
            self._apply(LinkEvent.UNANSWERED)
        self._probe(builder, now)
        return []

    def _ack_every(self, frames: int, frame_bytes: int, now: float) -> int:
        window, recovery = self.interface.window, self.recovery
        most = ACK_SHARE * window.size if recovery.knows_rtt else float(_FIRST_ACK_FRAMES)
        most = min(
            most, max(ACK_SHARE * self.frame_time.most_bytes(frame_bytes) / frame_bytes, 1.0)
        )
        ack_every = int(min(min(float(self._pacer.ack_every), most), self._most_in_flight(now)))
        if frames >= window.room() and recovery.in_flight_frames + frames < ack_every:
            return frames  # other links have filled the window, and none need answer
        return ack_every

    def _on_sent(self, counter: int, frames: int, size_bytes: int, now: float) -> None:
        self._pacer.on_sent(size_bytes)
        self.interface.window.on_sent(self, counter, frames, now)
        self._sent_bytes += size_bytes
        if self.recovery.in_flight_frames > 1:
            self.interface.survey.give_way(now)

    def _most_in_flight(self, now: float) -> float:
        is_untried = now - self._answered_at > MEASUREMENT_LASTS_S
        return max(_TRIAL_S // self.airtime_s, 1.0) if is_untried else math.inf

    def _probe(self, builder: FrameBuilder, now: float, padding_bytes: int = 0) -> int:
        counter = builder.send(Kind.PROBE, self.hop, bytes(padding_bytes))
        self.recovery.on_probe_sent(counter, now)
        self._probed_at = now
        return counter

    def _update_cost(self, fix: Fix, now: float) -> None:
        interface, reach = self.interface, self._predict(fix, now)
        fair_s, address = interface.fair_airtime_s, self.beacon.hardware_address
        # Beacons may wait for up to a slot before they are read.
        overdue = max(0, self.overdue_beacons(now - self._slot_s))
        delivery = min(self.quality.two_way_delivery(overdue) / interface.clear, 1.0)
        if math.isnan(self.heard_for_s):
            is_failing = self.quality.is_settled and delivery < _FAILING_DELIVERY
            self.heard_for_s = 0.0 if is_failing else math.inf
        measured_s = self._pacer.measured_airtime_s(now)
        if reach is not None and interface.window.is_congested(now):
            measured_s = None  # it shows how little of the air this router gets, over any link
        self._framed_s = self.quality.airtime_s(fair_s, delivery, reach, measured_s, now)
        self.airtime_s = interface.driver.raised_s(address, self._framed_s, fair_s, now)
        if self.recovery.knows_rtt and now - self._answered_at < _ANSWER_LASTS_S:
            # Whatever became of its beacons, no frame takes longer than a round trip does.
            self.airtime_s = min(self.airtime_s, max(self.recovery.rtt_s, MOST_AIRTIME * fair_s))
        self.airtime_s = max(self.airtime_s, interface.timing.frame_s)

    def _predict(self, fix: Fix, now: float) -> float | None:
        """Set how long the link will last. Return its length soon, as a share of the range."""
        if self.interface.is_peer:  # a tunnel has no range
            return None
        far, range_m, predicts = self.beacon.fix, self._range_m(), self._predicts
        ahead_s = predicts * max(_LOOK_AHEAD_S, self.interface.beacons.interval_s)
        age_s = predicts * (now - self.beacon_at)
        apart_m, self.lasts_s = distance_m(fix, ahead_s, far, age_s + ahead_s), math.inf
        self.heard_for_s = math.nan  # then beacons tell
        if math.isnan(apart_m) or not range_m:
            return self._reach_by_signal(predicts * _SIGNAL_AHEAD_S, now)
        if predicts and self.quality.trusts_positions(now):
            self.lasts_s = lifetime_s(fix, far, age_s, _USABLE_REACH * range_m)
            self.heard_for_s = lifetime_s(fix, far, age_s, _LOST_REACH * range_m)
        return apart_m / range_m

    def _reach_by_signal(self, ahead_s: float, now: float) -> float | None:
        """Signals stand in for positions, as long as they tell which beacons are lost."""
        by_signal = self.interface.signal_range
        if not by_signal.explains:
            return None
        length = self._signal_length(ahead_s, now)
        return None if math.isnan(length) else length / by_signal.range_m

    def _signal_length(self, ahead_s: float, now: float) -> float:
        return self.interface.driver.length(self.beacon.hardware_address, ahead_s, now)

    def _range_m(self) -> float:
        """Antennas differ, so both ends' estimates count. All neighbours' together steady them."""
        own_m, far_m = self.interface.range.range_m, self.beacon.range_m
        pair_m = math.sqrt(own_m * far_m) or own_m or far_m
        return math.sqrt(pair_m * self.interface.usual_range_m) or pair_m
