"""Finds out whether an interface is slow, before any traffic is entrusted to it.

Padded probes and empty ones take turns. The quickest of each kind differ by the time that the
padding takes, whatever the latency. A slow interface is asked again now and then, and a fast one no
more. Only a router with a choice of interfaces asks at all.
"""

import math
from typing import Final

from uav_router.protocol.link.air import MOST_AIRTIME

_PADDING_BYTES: Final = 700
_AT_ONCE: Final = 6  # answers, since a radio's first frames are slow while it finds its rate
_FIRST_PATIENCE_S: Final = 0.25  # a new neighbour drops probes until it has proven this router
_LONGEST_PATIENCE_S: Final = 2.0
_LONGEST_PAUSE_S: Final = 8.0
_UNTIMED: Final = 2.0  # times the least that counts as slow


class Timing:
    def __init__(self, frame_bytes: int, fair_airtime_s: float) -> None:
        self.frame_s = 0.0  # of a full frame; 0 unless it is slow, or not yet known to be fast
        self.is_known = False
        self.due_at = -math.inf
        self._frame_bytes = frame_bytes
        self._slow_s = MOST_AIRTIME * fair_airtime_s
        self._empty_s = self._padded_s = math.inf
        self._answers = 0
        self._patience_s = _FIRST_PATIENCE_S

    @property
    def rate_bps(self) -> float:
        """0 unless it is known to be slow."""
        return 8 * self._frame_bytes / self.frame_s if self.frame_s and self.is_known else 0.0

    @property
    def has_begun(self) -> bool:
        """Whether the probes that go at once have been answered."""
        return self._answers >= _AT_ONCE

    def doubt(self) -> None:
        """The router has another interface."""
        if not self.is_known:
            self.frame_s = _UNTIMED * self._slow_s

    def ask(self, most_bytes: int, now: float) -> int:
        """The padding of the probe that goes now."""
        self.due_at = now + self._patience_s
        self._patience_s = min(2 * self._patience_s, _LONGEST_PATIENCE_S)
        return 0 if self._answers % 2 else min(_PADDING_BYTES, most_bytes)

    def on_answer(self, padding_bytes: int, rtt_s: float, now: float) -> None:
        self._answers += 1
        frames = self._frame_bytes / _PADDING_BYTES
        if padding_bytes:
            self._padded_s = min(self._padded_s, rtt_s)
            frames = self._frame_bytes / padding_bytes
        else:
            self._empty_s = min(self._empty_s, rtt_s)
        pause_s = 2.0 ** min(self._answers - _AT_ONCE, 8) if self.has_begun else 0.0
        self.due_at = now + min(pause_s, _LONGEST_PAUSE_S)
        is_quick = self._padded_s * frames < self._slow_s
        if is_quick or (padding_bytes and self._answers > 1):
            frame_s = 0.0 if is_quick else (self._padded_s - self._empty_s) * frames
            self.frame_s, self.is_known = frame_s * (frame_s > self._slow_s), True
            if is_quick or (self._answers > 2 * _AT_ONCE and not self.frame_s):
                self.due_at = math.inf
