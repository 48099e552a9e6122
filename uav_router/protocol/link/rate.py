"""Measures a link's rate from acknowledgements. Rates are in bytes a second.

The estimate rises with any faster sample. It falls only if the link queued frames, and the
window was full. Otherwise the sender set the pace, or loss did, and slowing cures neither.

A busy host or a radio that sends in batches delays answers too. Our own queue changes the round
trip smoothly, and they make it jump. So what counts as a queue widens with the jitter.
"""

import math
from typing import Final

QUEUE_S: Final = 0.02  # how much should wait in the link's own queue
SAMPLE_S: Final = 0.02  # the shortest time over which a rate is measured
LONGEST_SAMPLE_S: Final = 0.15
_MIN_RATE: Final = 1000.0
RECOVERY_S: Final = 5.0
JITTER_GAIN: Final = 1 / 8
JITTERS_ALLOWED: Final = 2
MOST_SLACK_S: Final = 0.1


class RateEstimator:
    def __init__(self, assumed_rate: float) -> None:
        self.rate = self.assumed_rate = assumed_rate
        self.measured_at = -math.inf  # when a sample last changed the rate
        self.base_rtt_s = 0.0  # with an empty queue; 0 until it is measured
        self.slack_s = 0.0
        self.window_was_full = False  # during this sample
        self._lost_frames = False
        self._overflowed = False  # the link's own queue has dropped frames
        self._last_rtt_s: float | None = None
        self._answered_at = -math.inf
        self._jitter_s = 0.0
        self._sample_from: float | None = None
        self._sample_bytes = 0
        self._least_rtt_s = math.inf  # during this sample

    def rest(self, idle_s: float) -> None:
        """A link that once measured badly would otherwise never be tried again."""
        if self.rate < self.assumed_rate:
            self.rate = min(self.assumed_rate, self.rate * (1 + idle_s / RECOVERY_S))

    def restore(self, rate: float) -> None:
        self.rate = max(self.rate, rate)

    def limit(self, rate: float, now: float) -> None:
        if rate < self.rate:
            self.rate, self.measured_at = rate, now

    def on_window_full(self) -> None:
        self.window_was_full = True

    def on_loss(self, frames: int, overflowed: bool) -> None:
        self._lost_frames |= frames > 0
        self._overflowed |= overflowed

    def on_empty(self, now: float) -> None:
        """Nothing is in flight. Time spent idle says nothing of the rate."""
        if now - self._answered_at > SAMPLE_S:
            self._sample_from = None

    def on_ack(
        self, size_bytes: int, rtt_s: float, now: float, *, is_busy: bool, is_starved: bool
    ) -> None:
        """`is_starved`: so little is in flight that the delay is the link's own."""
        if self._last_rtt_s is not None:
            self._jitter_s += JITTER_GAIN * (abs(rtt_s - self._last_rtt_s) - self._jitter_s)
            self.slack_s = min(JITTERS_ALLOWED * self._jitter_s, MOST_SLACK_S)
        if self._last_rtt_s is None or rtt_s < self.base_rtt_s or is_starved:
            self.base_rtt_s = max(rtt_s, 1e-6)
        self._last_rtt_s, self._answered_at = rtt_s, now
        if not size_bytes:  # an answer that was held back, or for frames that were given up
            self._sample_from = None
        if self._sample_from is not None:
            self._least_rtt_s = min(self._least_rtt_s, rtt_s)
            self._sample_bytes += size_bytes
            if now - self._sample_from >= max(SAMPLE_S, min(rtt_s, LONGEST_SAMPLE_S)):
                self._take_sample(self._sample_bytes / (now - self._sample_from), now)
                self._sample_from = None
        if not (is_busy or self.window_was_full):
            self._sample_from = None
        elif self._sample_from is None:
            self._sample_from, self._sample_bytes, self._least_rtt_s = now, 0, math.inf

    def _take_sample(self, rate: float, now: float) -> None:
        # Waiting out a loss lowers a sample too, so it then takes a longer queue to be believed.
        queue_s = self._least_rtt_s - self.base_rtt_s
        queued = queue_s > QUEUE_S / 2 + max(QUEUE_S * self._lost_frames, self.slack_s)
        queued |= self._overflowed
        if rate > self.rate:
            self.rate, self.measured_at = rate, now
        elif queued and self.window_was_full:
            self.rate = max(_MIN_RATE, min(0.75 * self.rate + 0.25 * rate, 2 * rate))
            self.measured_at = now
        self.window_was_full = self._lost_frames = self._overflowed = False
