"""The one estimate of how long packets will take to their destination, and its margins.

It is rough, so the margin depends on what a mistake costs. A packet that only may be late gives
way to others that will not be, since it has cost little yet. Dropping a burst, or a message that
is under way, wastes more, and other senders may yet finish. Those go only once they are hopeless.
An urgent message has the benefit of the doubt.
"""

from collections.abc import Sequence
from typing import Final

from uav_router.protocol.wire.packet import TrafficClass

DOUBTFUL: Final = 2 / 3  # what would take more than this share of its time may be late
LATE: Final = 1.0
HOPELESS: Final = 4.0
CLASS_SHARE: Final = 1 / 16  # of the air, which a class keeps while more urgent ones wait
NO_WAITS_S: Final = (0.0,) * len(TrafficClass)


def passing(more_urgent: int, own_class: int) -> int:
    """How many packets of more urgent classes go before the last of so many of one class."""
    return min(more_urgent, int(own_class / CLASS_SHARE))


def longest_s(waits_s: Sequence[float]) -> float:
    longest = 0.0
    for wait_s in waits_s:
        longest = max(longest, wait_s)
    return longest


class Estimate:
    """Without a route, every rate is 0, and nothing is known to be late."""

    def __init__(
        self,
        first_hop_pps: float = 0.0,
        direct_pps: float = 0.0,
        rate_pps: float = 0.0,
        latency_s: float = 0.0,
        transit_s: float = 0.0,
        onward_waits_s: Sequence[float] = NO_WAITS_S,
    ) -> None:
        self.first_hop_pps = first_hop_pps
        self.direct_pps = direct_pps  # of the links to the destination itself
        self.rate_pps = rate_pps  # as far as the slowest hops further on can take it
        self.latency_s = latency_s  # of the quickest path, queues aside
        self.transit_s = transit_s  # the same, with the first link's queue as it is now
        self.onward_waits_s = onward_waits_s  # for each class, in routers further on

    def room(self, traffic_class: int, left_s: float, margin: float) -> float:
        """The packets that may wait here ahead of one with so much time. Negative: not even it."""
        # Queues further on may well be shorter by the time that it gets there.
        way_s = self.transit_s + self.onward_waits_s[traffic_class] / 2
        return (margin * left_s - way_s) * self.rate_pps

    def is_late(self, ahead: int, traffic_class: int, left_s: float, margin: float) -> bool:
        return self.rate_pps > 0 and ahead > self.room(traffic_class, left_s, margin)
