"""Lets steady traffic gather between wake-ups, as a network card moderates its interrupts.

A wake-up costs more than a packet does. Sparse traffic never waits. Nor does traffic that is still
growing: a sender that waits for answers, as TCP does, would take the pauses for a full path.
"""

import math
from typing import Final

_MEMORY_S: Final = 0.05
_USUAL_MEMORY_S: Final = 1.0
_GROWING: Final = 1.4  # times the usual rate
_LEAST_RATE_PPS: Final = 300.0
_PACKETS_A_WAKEUP: Final = 6
_LONGEST_PAUSE_S: Final = 0.012
_SHORTEST_PAUSE_S: Final = 0.001


class WakeupModerator:
    def __init__(self) -> None:
        self._packets = 0
        self._rate_pps = self._usual_pps = 0.0
        self._at = -math.inf

    def pause_s(self, total_packets: int, now: float) -> float:
        """How long to leave the sockets unread, given the packets handled since the start."""
        packets, self._packets = total_packets - self._packets, total_packets
        elapsed_s, self._at = now - self._at, now
        self._rate_pps = _faded(self._rate_pps, packets, elapsed_s, _MEMORY_S)
        self._usual_pps = _faded(self._usual_pps, packets, elapsed_s, _USUAL_MEMORY_S)
        is_steady = _LEAST_RATE_PPS <= self._rate_pps <= _GROWING * self._usual_pps
        if not is_steady or packets > 2 * _PACKETS_A_WAKEUP:
            return 0.0
        pause_s = min(_PACKETS_A_WAKEUP / self._rate_pps, _LONGEST_PAUSE_S)
        return pause_s if pause_s >= _SHORTEST_PAUSE_S else 0.0


def _faded(rate_pps: float, packets: int, elapsed_s: float, memory_s: float) -> float:
    return math.exp(-elapsed_s / memory_s) * rate_pps + packets / memory_s
