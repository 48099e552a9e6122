"""Decides whose packets go next: by class, then by deadline, and fairly.

The most urgent class goes first, but each class that waits behind it gets `CLASS_SHARE` of the air.
Within a class the earliest deadline goes first, with two exceptions:
- A lane that has had `LEAD_S` more of the air than another waits until that one has caught up, and
  so does a flow. So none is starved, and a source gains nothing by opening more flows.
- A short queue that has had no more than any other goes at once, as a sparse flow does in fq_codel.
"""

from collections.abc import Container, Hashable, Iterable, Sequence
from typing import Final

from uav_router.protocol.forwarding.buffer import SPARSE_PACKETS, FlowQueue
from uav_router.protocol.forwarding.estimate import CLASS_SHARE
from uav_router.protocol.wire.packet import TrafficClass

LEAD_S: Final = 0.25


class _Accounts:
    """The air that each has had. None saves any up while it is empty or blocked."""

    def __init__(self) -> None:
        self._clock_s = 0.0  # what the least served had had, when the last packets left
        self._least_s = 0.0
        self._served_s: dict[Hashable, float] = {}

    def leads_s(self, names: Sequence[Hashable]) -> list[float]:
        """Over the least served of them."""
        served_s = [max(self._served_s.get(name, 0.0), self._clock_s) for name in names]
        self._least_s = min(served_s)
        return [each - self._least_s for each in served_s]

    def charge(self, name: Hashable, airtime_s: float) -> None:
        """The clock moves only now, since a link without room blocks all alike."""
        self._clock_s = self._least_s
        self._served_s[name] = max(self._served_s.get(name, 0.0), self._clock_s) + airtime_s

    def forget_all_but(self, names: Container[Hashable]) -> None:
        self._served_s = {name: each for name, each in self._served_s.items() if name in names}


class Scheduler:
    def __init__(self) -> None:
        self._lanes = [_Accounts() for _ in TrafficClass]
        self._flows = [_Accounts() for _ in TrafficClass]
        self._owed_s = [0.0] * len(TrafficClass)
        self._has_accounts = False
        self._classes: list[int] = []  # that waited at the last choice, the most urgent first

    def choose(self, queues: Sequence[FlowQueue]) -> tuple[FlowQueue, bool]:
        """The next of these to be served, and whether it goes ahead of a more urgent class."""
        classes = self._classes = sorted({queue.traffic_class for queue in queues})
        turn = next((each for each in classes[1:] if self._owed_s[each] > 0), classes[0])
        queues = [queue for queue in queues if queue.traffic_class == turn]
        leads_s = self._lanes[turn].leads_s([queue.lane for queue in queues])
        queues = [queue for queue, lead_s in zip(queues, leads_s, strict=True) if lead_s <= LEAD_S]
        leads = list(zip(queues, self._flows[turn].leads_s([k.key for k in queues]), strict=True))
        sparse = [q for q, lead_s in leads if not lead_s and q.packets <= SPARSE_PACKETS]
        eligible = sparse or [queue for queue, lead_s in leads if lead_s <= LEAD_S]
        return min(eligible, key=_deadline), turn != classes[0]

    def charge(self, queue: FlowQueue, airtime_s: float) -> None:
        """For what the last choice has sent."""
        self._has_accounts = True
        self._lanes[queue.traffic_class].charge(queue.lane, airtime_s)
        self._flows[queue.traffic_class].charge(queue.key, airtime_s)
        if queue.traffic_class == self._classes[0]:
            for each in self._classes[1:]:
                self._owed_s[each] += CLASS_SHARE * airtime_s
        else:
            self._owed_s[queue.traffic_class] -= airtime_s

    def forget_all_but(self, queues: Iterable[FlowQueue]) -> None:
        if not self._has_accounts:
            return
        names = {name for queue in queues for name in (queue.lane, queue.key)}
        for accounts in self._lanes + self._flows:
            accounts.forget_all_but(names)
        self._has_accounts = bool(names)


def _deadline(queue: FlowQueue) -> float:
    return queue.heap[0][0]
