"""The cap on broadcast and multicast.

Every node hears every flooded packet, so each knows what the whole swarm offers. The sources divide
one budget among themselves without a word: each takes what the others leave, or an equal part if
that is more.
"""

import math
from typing import Final

MOST_OF_ONE_SOURCE: Final = 1 / 3  # of the budget
_MEMORY_S: Final = 2.0
_ACTIVE_SHARE: Final = 0.002  # of the budget: a source that takes less is not counted as a rival


class TokenBucket:
    """A packet of any size may go while the bucket is not in debt."""

    def __init__(self, rate_bps: float, depth_s: float) -> None:
        self.rate_bps = rate_bps
        self._depth_s = depth_s
        self._bits = rate_bps * depth_s
        self._filled_at = -math.inf

    def level(self, now: float) -> float:
        """1 when it is full, and negative in debt."""
        depth_bits = self.rate_bps * self._depth_s
        self._bits = min(self._bits + (now - self._filled_at) * self.rate_bps, depth_bits)
        self._filled_at = now
        return self._bits / depth_bits

    def spend(self, size_bytes: int) -> None:
        self._bits -= 8 * size_bytes

    def ready_at(self) -> float:
        return self._filled_at + max(0.0, 1 - self._bits) / self.rate_bps


class FloodBudget:
    def __init__(self, budget_bps: float) -> None:
        self.own = TokenBucket(MOST_OF_ONE_SOURCE * budget_bps, _MEMORY_S)
        self._budget_bps = budget_bps
        self._rates_bps: dict[int, float] = {}  # of the other sources
        self._updated_at = -math.inf

    def count(self, source: int, size_bytes: int) -> None:
        self._rates_bps[source] = self._rates_bps.get(source, 0.0) + 8 * size_bytes / _MEMORY_S

    def update(self, now: float) -> None:
        kept = math.exp((self._updated_at - now) / _MEMORY_S) if self._updated_at > -math.inf else 1
        self._updated_at, budget_bps = now, self._budget_bps
        self._rates_bps = {
            source: kept * rate_bps
            for source, rate_bps in self._rates_bps.items()
            if kept * rate_bps > _ACTIVE_SHARE * budget_bps / 10
        }
        rivals = sum(each > _ACTIVE_SHARE * budget_bps for each in self._rates_bps.values())
        fair_bps = max(budget_bps / (rivals + 1), budget_bps - sum(self._rates_bps.values()))
        self.own.rate_bps = min(fair_bps, MOST_OF_ONE_SOURCE * budget_bps)
