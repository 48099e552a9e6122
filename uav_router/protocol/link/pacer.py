"""How fast a link may be fed, so that packets wait in the router, where deadlines are known."""

import math
from typing import Final

from uav_router.protocol.link.rate import QUEUE_S, RateEstimator
from uav_router.protocol.link.recovery import AckResult

_BURST_S: Final = 0.004
_PACING_GAIN: Final = 1.5  # sending faster than the estimate is how a faster link is found
PLANNING_GAIN: Final = 1.25
_WINDOW_GAIN: Final = 1.25
MIN_WINDOW_FRAMES: Final = 6
_FIRST_WINDOW_FRAMES: Final = 16
ACK_FRAMES: Final = 8  # one acknowledgement covers so many, if the window allows
MAX_ACK_FRAMES: Final = 64
# Of a window, at most. The rest keeps the link busy while the answer comes.
ACK_SHARE: Final = 0.67
_ACK_S: Final = 0.004  # or, on a fast link, the frames of this time
# A slow link gets a longer queue, up to these limits, so that its acknowledgements stay few.
LONGEST_QUEUE_S: Final = 0.09
SLOW_WINDOW_FRAMES: Final = 2 * ACK_FRAMES
MEASUREMENT_LASTS_S: Final = 2.0
# A delay that stands this long may be the link's own. Draining the queue tells, as in BBR.
_STANDING_S: Final = 0.35
_DRAIN_INTERVAL_S: Final = 4.0
_SAME_DELAY: Final = 0.75  # a drain at least halves the window, and so a delay that is a queue
_SHALLOW_S: Final = 2.0  # for this long after the link's queue has overflowed, it gets a short one


class Pacer:
    """A congestion window keeps the link's own queue short, and a token bucket spreads it out.

    Both follow from the rate that acknowledgements show, whatever a driver reports.
    """

    def __init__(self, assumed_rate_bps: float, full_frame_bytes: int, slot_s: float) -> None:
        self.estimator = RateEstimator(assumed_rate_bps / 8)
        self._frame_bytes = full_frame_bytes
        self._slot_s = slot_s
        self._wide_at = -math.inf  # when the window was last above its minimum
        # The first window is small, in case the link is far slower than assumed.
        self._proven_bytes = _FIRST_WINDOW_FRAMES * full_frame_bytes
        self._tokens = 0.0
        self._filled_at = -math.inf
        self._waits_for_tokens = False
        self._used = self._is_shallow = False
        self._draining_from_s = 0.0  # the round trip before the drain that is under way
        self._quick_rate = 0.0
        self._overflowed_at = -math.inf
        self._quick_at = math.inf  # of the last answer that had not waited in a queue
        self._drained_at = -math.inf
        self._resize()

    @property
    def rate_pps(self) -> float:
        return self.estimator.rate / self._frame_bytes

    @property
    def latency_s(self) -> float:
        """One way, with an empty queue; 0 until it is measured."""
        return self.estimator.base_rtt_s / 2

    @property
    def planning_rate_pps(self) -> float:
        """What the policy may plan on: at least a packet a slot, and enough to find more."""
        return max(PLANNING_GAIN * self.rate_pps, 1 / self._slot_s)

    def measured_airtime_s(self, now: float) -> float | None:
        """Of a full frame, if the link has lately been fed fast enough to show it."""
        is_recent = now - self.estimator.measured_at < MEASUREMENT_LASTS_S
        return 1 / self.rate_pps if is_recent else None

    def rest(self, elapsed_s: float) -> None:
        if not self._used and self.estimator.base_rtt_s:
            self.estimator.rest(elapsed_s)
            self._resize()
        self._used = False

    def room(self, frame_bytes: int, in_flight_bytes: int, now: float) -> int:
        if not in_flight_bytes:
            self.estimator.on_empty(now)
        tokens = min(self._bucket, self._tokens + (now - self._filled_at) * self._pace)
        self._tokens, self._filled_at = tokens, now
        window = self._window - in_flight_bytes
        self._waits_for_tokens = tokens <= 0 < window
        if window <= 0:
            self.estimator.on_window_full()
        return max(0, math.ceil(min(window, tokens) / frame_bytes))

    def ready_at(self) -> float:
        """When `room` will next have some, if that takes time and not an acknowledgement."""
        if not self._waits_for_tokens:
            return math.inf
        return self._filled_at + (self._bucket / 2 - self._tokens) / self._pace

    def on_sent(self, size_bytes: int) -> None:
        self._tokens -= size_bytes
        self._used = True

    def on_ack(self, result: AckResult, in_flight_bytes: int, now: float) -> None:
        estimator, rtt_s, lost = self.estimator, result.rtt_s, result.lost_packets
        self._proven_bytes += result.arrived_bytes
        if self._window > MIN_WINDOW_FRAMES * self._frame_bytes:
            self._wide_at = now
        overflowed = lost > 1 and QUEUE_S < rtt_s - estimator.base_rtt_s < LONGEST_QUEUE_S
        estimator.on_loss(lost, overflowed)
        if overflowed:
            self._overflowed_at = now
        self._is_shallow = now - self._overflowed_at < _SHALLOW_S
        is_narrow = now - self._wide_at > 2 * rtt_s
        estimator.on_ack(
            result.arrived_bytes if result.held_s < QUEUE_S else 0,
            rtt_s,
            now,
            is_busy=in_flight_bytes > 0 or self._waits_for_tokens,
            is_starved=estimator.window_was_full and is_narrow,
        )
        self._drain_if_standing(rtt_s, is_narrow, now)
        self._resize()

    def _drain_if_standing(self, rtt_s: float, is_narrow: bool, now: float) -> None:
        estimator, before_s = self.estimator, self._draining_from_s
        if is_narrow and before_s and rtt_s > _SAME_DELAY * before_s:
            estimator.restore(self._quick_rate)  # it was no queue
        if is_narrow or rtt_s < estimator.base_rtt_s + 2 * QUEUE_S + estimator.slack_s:
            self._quick_at, self._draining_from_s = now, 0.0
            if rtt_s < estimator.base_rtt_s + 2 * QUEUE_S:
                self._quick_rate = estimator.rate if estimator.measured_at > -math.inf else 0.0
        elif self._window >= 2 * MIN_WINDOW_FRAMES * self._frame_bytes and now > max(
            self._quick_at + _STANDING_S, self._drained_at + _DRAIN_INTERVAL_S
        ):
            self._drained_at, self._draining_from_s = now, rtt_s

    def _resize(self) -> None:
        estimator, frame_bytes = self.estimator, self._frame_bytes
        rate = estimator.rate
        queue_bytes = rate * (QUEUE_S + estimator.slack_s)
        window = min(_WINDOW_GAIN * rate * estimator.base_rtt_s + queue_bytes, self._proven_bytes)
        least = min(SLOW_WINDOW_FRAMES * frame_bytes, rate * LONGEST_QUEUE_S)
        if self._is_shallow:
            least = 0.0
        if self._draining_from_s:
            least = window = 0.0
        least = max(least, MIN_WINDOW_FRAMES * frame_bytes)
        self._window = max(least, window)
        wanted = min(max(ACK_FRAMES, rate * _ACK_S / frame_bytes), MAX_ACK_FRAMES)
        spare_frames = max(min(self._window, queue_bytes), least) / frame_bytes
        self.ack_every = int(min(wanted, ACK_SHARE * spare_frames))
        # On a slow link the window is small, and a rate that swings must not leave it idle.
        self._pace = _PACING_GAIN * max(rate, estimator.assumed_rate)
        burst_bytes = self._pace * max(_BURST_S, estimator.slack_s / 2)
        self._bucket = max(self.ack_every * frame_bytes, burst_bytes)
