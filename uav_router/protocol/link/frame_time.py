"""Finds out whether a link is so slow that a few frames would block it for seconds.

A large frame's round trip exceeds a probe's by the time that sending it takes. The least such time
is the link's own, whatever its latency and however busy it has been since.
"""

import math
from typing import Final

from uav_router.protocol.link.pacer import SLOW_WINDOW_FRAMES
from uav_router.protocol.link.recovery import AckResult

_MOST_QUEUE_S: Final = 0.15
_PROBE_BYTES: Final = 150  # with its answer
_SURE_SAMPLES: Final = 3  # a radio's first frames are slow while it finds its rate


class FrameTime:
    def __init__(self, full_frame_bytes: int) -> None:
        self._large_bytes = full_frame_bytes / 2
        self._paced_bytes = SLOW_WINDOW_FRAMES * full_frame_bytes  # from here on, the pacer rules
        self._most_bytes = self._large_bytes
        self._least_rtt_s = self._byte_s = math.inf
        self._samples = 0

    @property
    def rate_bps(self) -> float:
        """The most that the link has shown; 0 until that is sure."""
        return 8 / self._byte_s if self._samples >= _SURE_SAMPLES else 0.0

    @property
    def is_slow(self) -> bool:
        return self._samples >= _SURE_SAMPLES and self._most_bytes < math.inf

    def most_bytes(self, frame_bytes: int) -> float:
        """In flight, before a frame of this size may follow. At first a large one goes alone."""
        return self._most_bytes if self._samples or frame_bytes >= self._large_bytes else math.inf

    def on_ack(self, result: AckResult) -> None:
        self._least_rtt_s = min(self._least_rtt_s, result.rtt_s)
        self._byte_s = min(self._byte_s, max(result.rtt_s, 1e-6) / _PROBE_BYTES)
        frame_bytes = result.arrived_bytes / max(result.taken_packets, 1)
        if frame_bytes >= self._large_bytes:
            # The newest frame may have queued, and those before it may have been sent with pauses.
            of_one_s = max(result.rtt_s - self._least_rtt_s, 1e-6) / frame_bytes
            of_all_s = max(result.span_s - self._least_rtt_s, 1e-6) / result.arrived_bytes
            self._byte_s = min(self._byte_s, min(of_one_s, of_all_s))
            self._samples += 1
        most_bytes = max((self._least_rtt_s + _MOST_QUEUE_S) / self._byte_s, self._large_bytes)
        self._most_bytes = most_bytes if most_bytes < self._paced_bytes else math.inf
