"""Decides whose packets an interface sends next: by class, then by deadline, and fairly.

Within a class the earliest deadline goes first, with two exceptions:
- A queue that has had `LEAD_S` more of the air than another waits until that one has caught up,
  so no source or destination is starved.
- A short queue that has had no more than any other goes at once, as a sparse flow does in fq_codel.
"""

from collections.abc import Sequence

from uav_router.protocol.forwarding.buffer import SPARSE_PACKETS, FlowQueue, QueueKey
from uav_router.protocol.wire.packet import TrafficClass

LEAD_S = 0.25


class Scheduler:
    def __init__(self) -> None:
        self._clocks_s = [0.0] * len(TrafficClass)  # what each class's least served queue has had
        self._served_s: dict[QueueKey, float] = {}  # of the queues that have had more than that

    def choose(self, queues: Sequence[FlowQueue]) -> FlowQueue:
        """The next of these to be served."""
        traffic_class = min([queue.traffic_class for queue in queues])
        clock_s = self._clocks_s[traffic_class]
        # A queue saves up nothing while it is empty or blocked.
        served_s = {
            queue: max(self._served_s.get(queue.key, 0.0), clock_s)
            for queue in queues
            if queue.traffic_class == traffic_class
        }
        least_s = self._clocks_s[traffic_class] = min(served_s.values())
        sparse = [q for q, s in served_s.items() if s == least_s and q.packets <= SPARSE_PACKETS]
        eligible = sparse or [q for q, s in served_s.items() if s <= least_s + LEAD_S]
        return min(eligible, key=_deadline)

    def charge(self, queue: FlowQueue, airtime_s: float) -> None:
        before_s = max(self._served_s.get(queue.key, 0.0), self._clocks_s[queue.traffic_class])
        self._served_s[queue.key] = before_s + airtime_s

    def forget_all_but(self, keys: dict[QueueKey, FlowQueue]) -> None:
        if self._served_s:
            self._served_s = {key: each for key, each in self._served_s.items() if key in keys}


def _deadline(queue: FlowQueue) -> float:
    return queue.heap[0][0]
