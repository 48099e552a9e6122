"""Counts the traffic toward one destination, slot by slot."""

import math

from uav_router.policy.view import SMOOTHING


class Meter:
    def __init__(self) -> None:
        self.demand = 0.0  # packets offered in a slot, smoothed
        self.sent = 0.0  # packets sent in a slot, smoothed
        self._began_at = -math.inf
        self._offered = self._sent = 0  # in this slot
        self._passed = 0  # of those sent, the ones that left after the slot's first moment
        self._stream = 0  # the packets that came and went within the last slot

    @property
    def expected(self) -> int:
        """In the rest of this slot. A stream that flows through is planned for as if queued."""
        return max(0, self._stream - self._offered)

    def begin_slot(self, now: float) -> None:
        self.demand += SMOOTHING * (self._offered - self.demand)
        self.sent += SMOOTHING * (self._sent - self.sent)
        self._stream, self._began_at = min(self._offered, self._passed), now
        self._offered = self._sent = self._passed = 0

    def count_offered(self, packets: int) -> None:
        self._offered += packets

    def count_sent(self, packets: int, now: float) -> None:
        self._sent += packets
        self._passed += packets * (now > self._began_at)
