"""Recent packet rates of one router: what it makes, sends over each link, and drops."""

import math
from collections.abc import Hashable, Mapping
from typing import Final, TypeVar

from uav_router.protocol.router import Router

Key = TypeVar("Key", bound=Hashable)

_FLOW_MEMORY_S: Final = 1.0
_LOSS_MEMORY_S: Final = 5.0
_LEAST_PPS: Final = 0.05


class TrafficRates:
    def __init__(self, router: Router) -> None:
        self.made_pps = 0.0
        self.flows_pps: dict[tuple[int, int], float] = {}  # by destination and next hop
        self.sent_pps: dict[int, float] = {}  # by destination, remembered as long as losses are
        self.losses_pps: dict[tuple[int, int], float] = {}  # by source and destination
        self._counters = router.counters
        self._made: dict[None, float] = {}
        self._updated_at: float | None = None

    def update(self, now: float) -> None:
        counters, before, self._updated_at = self._counters, self._updated_at, now
        if before is None or now <= before:
            return
        is_quiet = not (counters.recently_made or counters.recently_sent or counters.recently_lost)
        if is_quiet and not (self.sent_pps or self.flows_pps or self.losses_pps or self._made):
            return
        elapsed_s, sent = now - before, dict[int, float]()
        for (destination, _), packets in counters.recently_sent.items():
            sent[destination] = sent.get(destination, 0) + packets
        self.flows_pps = _faded(self.flows_pps, counters.recently_sent, elapsed_s, _FLOW_MEMORY_S)
        self.sent_pps = _faded(self.sent_pps, sent, elapsed_s, _LOSS_MEMORY_S)
        self.losses_pps = _faded(self.losses_pps, counters.recently_lost, elapsed_s, _LOSS_MEMORY_S)
        self._made = _faded(self._made, {None: counters.recently_made}, elapsed_s, _LOSS_MEMORY_S)
        self.made_pps = self._made.get(None, 0.0)
        counters.forget_recent()


def _faded(
    rates: Mapping[Key, float], packets: Mapping[Key, float], elapsed_s: float, memory_s: float
) -> dict[Key, float]:
    kept = math.exp(-elapsed_s / memory_s)
    return {
        key: rate
        for key in (*rates, *packets)
        if (rate := kept * rates.get(key, 0) + (1 - kept) * packets.get(key, 0) / elapsed_s)
        >= _LEAST_PPS
    }
