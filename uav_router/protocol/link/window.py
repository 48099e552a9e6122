"""Keeps an interface's own queue short, whichever links its frames are for.

A radio has one queue for all neighbours, and what waits there can be neither reordered nor
recalled. Frames count as waiting until one that was sent after them is acknowledged, over any
link. So links with queues of their own never hold each other up.

The window follows the delay: it grows while it is the limit and answers come quickly.
"""

import math
from collections import deque
from collections.abc import Hashable
from typing import Final

FIRST_FRAMES: Final = 16
_MIN_FRAMES: Final = 6
# A smaller window needs many acknowledgements, so it takes a long delay.
_FEW_ACKS_FRAMES: Final = 12
_LONG_S: Final = 0.15
_TARGET_S: Final = 0.04  # of queueing delay
RATE_MEMORY_S: Final = 0.3
RATE_LASTS_S: Final = 1.0
_SAMPLE_FRAMES: Final = 4
_SAMPLE_S: Final = 0.1
CONGESTION_LASTS_S: Final = 2.0
MIXED_S: Final = 1.0


class _Sent:
    def __init__(self, counter: int, frames: int, link: Hashable) -> None:
        self.counter = counter  # of the first
        self.frames = frames
        self.link = link


class SharedWindow:
    def __init__(self) -> None:
        self.size = float(FIRST_FRAMES)
        self.waiting = 0
        self.end_counter = 0  # frames with lower counters have left
        self.advanced_at = -math.inf
        self._sent: deque[_Sent] = deque()
        self._was_full = False  # since the last answer
        self._busy_since = 0.0
        self._delay_s = 0.0
        self._shrunk_at = self._measured_at = self._mixed_at = -math.inf
        self._least_base_s = math.inf
        self._busy_frames = self._busy_s = 0.0

    def room(self) -> int:
        return int(self.size) - self.waiting

    def is_congested(self, now: float) -> bool:
        return now - self._shrunk_at < CONGESTION_LASTS_S

    def delay_s(self, now: float) -> float:
        """The queueing delay of the last frame that was answered; 0 if that was long ago."""
        return max(self._delay_s, 0.0) if now - self.advanced_at < RATE_LASTS_S else 0.0

    def rate_pps(self, now: float) -> float:
        """What the interface sent while the window was full; infinite if it has not been lately."""
        return busy_rate_pps(self._busy_frames, self._busy_s, now - self._measured_at)

    def on_sent(self, link: Hashable, counter: int, frames: int, now: float) -> None:
        if self._sent and self._sent[-1].link is not link:
            self._mixed_at = now
        self._sent.append(_Sent(counter, frames, link))
        self.waiting += frames
        if self.waiting >= int(self.size) and not self._was_full:
            self._was_full, self._busy_since = True, now

    def on_ack(self, end_counter: int, rtt_s: float, base_rtt_s: float, now: float) -> None:
        """Frames with counters below `end_counter` have left."""
        sent, waiting = self._sent, self.waiting
        self._least_base_s = min(self._least_base_s, base_rtt_s)
        if now - self._mixed_at < MIXED_S:  # a new link may never have seen the queue empty
            base_rtt_s = self._least_base_s
        while sent and sent[0].counter < end_counter:
            first = sent[0]
            frames = min(first.frames, end_counter - first.counter)
            first.counter += frames
            first.frames -= frames
            self.waiting -= frames
            if not first.frames:
                sent.popleft()
        if self.waiting < waiting:
            self.end_counter, self.advanced_at = end_counter, now
            if self._was_full:
                self._measure(waiting - self.waiting, now)
            self._resize(waiting - self.waiting, rtt_s, base_rtt_s, now)
            self._was_full, self._busy_since = self.room() <= 0, now

    def forget(self, link: Hashable, now: float) -> None:
        """A link does not answer, and the others are not to wait for it."""
        kept = deque(each for each in self._sent if each.link is not link)
        if len(kept) < len(self._sent):
            self._sent, self.waiting = kept, sum(each.frames for each in kept)
            self._was_full, self._mixed_at = False, now

    def _measure(self, frames: int, now: float) -> None:
        kept = math.exp((self._measured_at - now) / RATE_MEMORY_S)
        self._busy_frames = kept * self._busy_frames + frames
        self._busy_s = kept * self._busy_s + now - self._busy_since
        self._measured_at = now

    def _resize(self, frames: int, rtt_s: float, base_rtt_s: float, now: float) -> None:
        # One slow answer may be a busy host. A queue delays the next one too.
        delay_s, self._delay_s = min(rtt_s - base_rtt_s, self._delay_s), rtt_s - base_rtt_s
        if not should_shrink(self.size, delay_s):
            self.size = grown(self.size, frames, delay_s, self._delay_s, self._was_full)
        elif now - self._shrunk_at > rtt_s:
            self.size, self._shrunk_at = shrunk(self.size, delay_s, base_rtt_s), now


def busy_rate_pps(frames: float, busy_s: float, age_s: float) -> float:
    """Infinite if unknown. A few frames in a moment show only when an answer happened to come."""
    is_enough = frames >= _SAMPLE_FRAMES or busy_s >= _SAMPLE_S
    return frames / busy_s if is_enough and busy_s > 0 and age_s <= RATE_LASTS_S else math.inf


def should_shrink(size: float, delay_s: float) -> bool:
    return delay_s > _TARGET_S and not (delay_s < _LONG_S / 2 and size < _FEW_ACKS_FRAMES)


def shrunk(size: float, delay_s: float, base_rtt_s: float) -> float:
    share = max((base_rtt_s + _TARGET_S) / (base_rtt_s + delay_s), 0.5)
    return max(size * share, _MIN_FRAMES if delay_s > _LONG_S else min(size, _FEW_ACKS_FRAMES))


def grown(size: float, frames: int, delay_s: float, last_delay_s: float, was_full: bool) -> float:
    if delay_s > _TARGET_S:
        return size + 1
    if not (was_full or size < FIRST_FRAMES):
        return size
    return size + frames * min(max(1 - last_delay_s / _TARGET_S, 0.0), 1.0) ** 2
