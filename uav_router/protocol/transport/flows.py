"""IP flows: numbered at the source, and put back in order at the destination."""

import heapq
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from itertools import count
from typing import Final

from uav_router.protocol.counters import Counters
from uav_router.protocol.events import Datagrams, Emit, PacketBatch
from uav_router.protocol.ranges import Ranges
from uav_router.protocol.shares import Quota
from uav_router.protocol.tuples import made
from uav_router.protocol.wire.packet import StreamId

MAX_OUTGOING_FLOWS = 8192
MAX_INCOMING_FLOWS = 32_768
MAX_REORDERED_PACKETS = 8192
INDEX_LIMIT = 2**32
_MAX_GAPS = 256
_IDLE_S: Final = 5.0  # a source then numbers the flow anew, so the destination may forget it later


@dataclass(slots=True)
class Outgoing:
    number: int
    next_index: int = 0
    used_at: float = 0.0

    def take_indices(self, packets: int) -> int:
        """Returns the first."""
        self.next_index += packets
        return self.next_index - packets


class OutgoingFlows:
    def __init__(self, next_number: Callable[[], int]) -> None:
        self._next_number = next_number
        self._flows: dict[tuple[Hashable, int, int], Outgoing] = {}
        self._quota = Quota()

    def __len__(self) -> int:
        return len(self._flows)

    def find(
        self, name: Hashable, destination: int, traffic_class: int, packets: int, now: float
    ) -> Outgoing | None:
        """The flow, with indices for so many more packets; None if there is no room for it."""
        key = name, destination, traffic_class
        flow = self._flows.get(key)
        if flow is None:
            if not self._quota.admits(destination, traffic_class, MAX_OUTGOING_FLOWS):
                return None
            self._quota.count(destination, traffic_class)
        if flow is None or flow.next_index + packets > INDEX_LIMIT:
            flow = self._flows[key] = Outgoing(self._next_number())
        flow.used_at = now
        return flow

    def expire(self, now: float) -> None:
        for key in [key for key, flow in self._flows.items() if now >= flow.used_at + _IDLE_S]:
            del self._flows[key]
            self._quota.count(key[1], key[2], -1)


@dataclass(slots=True)
class _Incoming:
    source: int
    next_index: int = 0
    keep_until: float = 0.0
    seen: Ranges = field(default_factory=Ranges)
    early: list[tuple[int, list[bytes]]] = field(default_factory=list)  # a heap, by index


class IncomingFlows:
    """A packet waits for those before it, but never beyond `wait_s` or its own deadline.

    One that turns up after its successors have left is still delivered, once.
    """

    def __init__(self, wait_s: float, counters: Counters, emit: Emit) -> None:
        self._wait_s = wait_s
        self._counters = counters
        self._emit = emit
        self._flows: dict[StreamId, _Incoming] = {}
        self._quota = Quota()
        self._timers: list[tuple[float, int, int, _Incoming]] = []
        self._serial = count()

    def __len__(self) -> int:
        return len(self._flows)

    def receive(self, batch: PacketBatch, now: float) -> None:
        stream = batch.stream
        flow = self._flows.get(stream)
        if flow is None:
            if not self._quota.admits(stream.source, stream.traffic_class, MAX_INCOMING_FLOWS):
                self._counters.drop(batch, "too_many_flows", now)
                return
            self._quota.count(stream.source, stream.traffic_class)
            flow = self._flows[stream] = _Incoming(stream.source)
        flow.keep_until = max(flow.keep_until, batch.deadline + 2 * _IDLE_S)
        for new in first_seen(batch, flow.seen, self._counters, now):
            heapq.heappush(flow.early, (new.index, new.payloads))
            if new.index > flow.next_index:
                due = min(now + self._wait_s, now + (new.deadline - now) / 2)
                for index in range(new.index, new.index + len(new)):
                    heapq.heappush(self._timers, (due, next(self._serial), index, flow))
        flow.seen.close_oldest_gaps(_MAX_GAPS)
        self._release(flow, flow.next_index)
        self.release_due(now)

    def release_due(self, now: float) -> None:
        """There is a timer for each waiting packet, so their number bounds the memory held."""
        timers = self._timers
        while timers:
            due, _, index, flow = timers[0]
            if due > now and index >= flow.next_index and len(timers) <= MAX_REORDERED_PACKETS:
                break
            heapq.heappop(timers)
            self._release(flow, index)

    def next_release(self) -> float:
        return self._timers[0][0] if self._timers else math.inf

    def expire(self, now: float) -> None:
        for stream in [stream for stream, flow in self._flows.items() if now >= flow.keep_until]:
            del self._flows[stream]
            self._quota.count(stream.source, stream.traffic_class, -1)

    def _release(self, flow: _Incoming, through_index: int) -> None:
        packets: list[bytes] = []
        while flow.early and flow.early[0][0] <= max(through_index, flow.next_index):
            index, payloads = heapq.heappop(flow.early)
            flow.next_index = max(flow.next_index, index + len(payloads))
            packets += payloads
        if packets:
            self._emit(made(Datagrams, (flow.source, packets)))


def first_seen(
    batch: PacketBatch, seen: Ranges, counters: Counters, now: float
) -> list[PacketBatch]:
    """The parts of a batch that reach their destination for the first time. The rest is dropped."""
    start, end = batch.index, batch.index + len(batch)
    new, done = [], start
    for low, high in seen.gaps(start, end):
        if low > done:
            counters.drop(batch.part(done - start, low - start), "duplicate", now)
        new.append(batch if high - low == len(batch) else batch.part(low - start, high - start))
        counters.delivered += high - low
        done = high
    if done < end:
        counters.drop(batch.part(done - start), "duplicate", now)
    seen.add(start, end)
    return new
