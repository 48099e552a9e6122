"""Lets steady traffic gather between wake-ups, as a network card moderates its interrupts.

A wake-up costs more than a packet does. Sparse traffic never waits.
"""

import math
from typing import Final

_MEMORY_S: Final = 0.05
_LEAST_RATE_PPS: Final = 300.0
_PACKETS_A_WAKEUP: Final = 6
_LONGEST_PAUSE_S: Final = 0.012
_SHORTEST_PAUSE_S: Final = 0.001


class WakeupModerator:
    def __init__(self) -> None:
        self._packets = 0
        self._rate_pps = 0.0
        self._at = -math.inf

    def pause_s(self, total_packets: int, now: float) -> float:
        """How long to leave the sockets unread, given the packets handled since the start."""
        packets, self._packets = total_packets - self._packets, total_packets
        kept, self._at = math.exp((self._at - now) / _MEMORY_S), now
        self._rate_pps = kept * self._rate_pps + packets / _MEMORY_S
        if self._rate_pps < _LEAST_RATE_PPS or packets > 2 * _PACKETS_A_WAKEUP:
            return 0.0
        pause_s = min(_PACKETS_A_WAKEUP / self._rate_pps, _LONGEST_PAUSE_S)
        return pause_s if pause_s >= _SHORTEST_PAUSE_S else 0.0
