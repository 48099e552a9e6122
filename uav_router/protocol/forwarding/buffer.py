"""The buffer: a queue for each destination, class, source and service, ordered by deadline.

What always holds:
- A packet that was dequeued stays in the count, as `in_flight`, until it is released or requeued.
- `held` never exceeds `size`.
"""

import heapq
from collections.abc import Iterator
from itertools import count

from uav_router.protocol.counters import Counters
from uav_router.protocol.events import PacketBatch
from uav_router.protocol.wire.packet import StreamId, TrafficClass

QueueKey = tuple[int, int, int, int]
Entry = tuple[float, int, int, PacketBatch]  # the deadline, the index and a serial number first

DUE_SOON_S = 5.0  # packets with more time than this give way to others of their class
SPARSE_PACKETS = 8  # a queue of no more than this is a sparse flow's
SHORT_PACKETS = 16  # a queue of no more than this delays nobody much
# The share that this router's own long queues leave free. It exceeds the offered room's headroom.
KEPT_FOR_NEIGHBOURS = 1 / 8
_KEPT_UNROUTABLE = 1 / 16  # of the buffer, so that a little traffic outlasts a partition
_CLASSES = len(TrafficClass)
_NONE_WAITING = (0,) * _CLASSES


def queue_key(stream: StreamId) -> QueueKey:
    return stream.destination, stream.traffic_class, stream.source, stream.service


class FlowQueue:
    __slots__ = (
        "batches_with",
        "destination",
        "heap",
        "key",
        "packets",
        "short_at",
        "source",
        "traffic_class",
    )

    def __init__(self, key: QueueKey) -> None:
        self.key = key
        self.destination, self.traffic_class, self.source = key[:3]
        self.heap: list[Entry] = []
        self.packets = 0
        self.batches_with: dict[int, int] = {}  # by their detours
        self.short_at: float | None = None  # when a packet last found it short


class Buffer:
    def __init__(self, size: int, counters: Counters) -> None:
        self.size = size
        self.held = 0
        self.in_flight = 0
        self.waiting_by_class = [0] * _CLASSES
        self.queues: dict[QueueKey, FlowQueue] = {}  # none is empty
        self._unroutable: set[int] = set()
        self._waiting: dict[int, list[int]] = {}  # by destination, then class
        self._serial = count()
        self._counters = counters

    def destinations(self) -> list[int]:
        return list(self._waiting)

    def waiting(self, destination: int) -> int:
        return sum(self._waiting.get(destination, ()))

    def queued(self, stream: StreamId) -> int:
        """The packets in the queue that this stream's would join."""
        queue = self.queues.get(queue_key(stream))
        return queue.packets if queue else 0

    def first_class(self, destination: int) -> int:
        """The most urgent class that waits for a destination; the least urgent if none does."""
        waiting = self._waiting.get(destination, _NONE_WAITING)
        return next((c for c in range(_CLASSES) if waiting[c]), TrafficClass.BULK)

    def mark_unroutable(self, destinations: set[int]) -> None:
        """Their packets give way to any others."""
        self._unroutable = destinations

    def lowest_class(self) -> int:
        """The least urgent class that waits here, and never the most urgent of all."""
        waiting = self.waiting_by_class
        return next((c for c in range(_CLASSES - 1, 0, -1) if waiting[c]), TrafficClass.HIGH)

    def room(
        self, destination: int, traffic_class: int, headroom: float = 0.0, reserve: float = 0.0
    ) -> int:
        """The packets that `add` can take, if need be in place of less urgent or unroutable ones.

        The destination's packets must leave `headroom` times their number free, so that one
        slow destination never fills the buffer. The share `reserve` of it is left free too.
        """
        room = self.size - self.held + sum(self.waiting_by_class[traffic_class + 1 :])
        if self._unroutable and destination not in self._unroutable:
            room += self._spare_unroutable(traffic_class)
        if not headroom:
            return room
        taken = sum(self._waiting.get(destination, ())[: traffic_class + 1])
        fair = (room - headroom * taken) / (1 + headroom)
        return max(0, int(min(fair + 0.5, room - reserve * self.size)))

    def room_at_source(self, stream: StreamId) -> int:
        """The room for a stream of this router's own, which must not shut its neighbours out."""
        room = self.room(stream.destination, stream.traffic_class)
        while_short = max(self.size // 4, SPARSE_PACKETS) - self.queued(stream)
        return max(0, min(room, while_short), room - int(KEPT_FOR_NEIGHBOURS * self.size))

    def make_way(self, stream: StreamId, packets: int, now: float) -> None:
        """Let a shorter queue into a full buffer, at the cost of its class's longest queue."""
        own = max(self.queued(stream) + packets, SPARSE_PACKETS)
        packets -= self.room(stream.destination, stream.traffic_class)
        rivals = [q for q in self.queues.values() if q.traffic_class == stream.traffic_class]
        longest = max(rivals, key=lambda queue: queue.packets, default=None)
        while packets > 0 and longest and longest.packets > 2 * own:
            packets -= self._drop(longest, packets, "evicted", now)

    def add(self, batch: PacketBatch, now: float) -> None:
        """Queue a batch that `room` has room for."""
        packets = len(batch.payloads)
        if self.held + packets > self.size:
            self._evict(self.held + packets - self.size, now)
        self.held += packets
        queue = self._push(batch)
        if queue.packets - packets <= SHORT_PACKETS or queue.short_at is None:
            queue.short_at = now

    def dequeue(self, queue: FlowQueue, most: int, entry: Entry | None = None) -> PacketBatch:
        """Take up to `most` packets from one of the queue's batches, by default its first."""
        heap, place = queue.heap, queue.heap.index(entry) if entry else 0
        heap[0], heap[place] = heap[place], heap[0]
        batch = self._pop(queue, most)
        if place:
            heapq.heapify(heap)
        self.in_flight += len(batch.payloads)
        return batch

    def release(self, packets: int) -> None:
        self.in_flight -= packets
        self.held -= packets

    def requeue(self, batch: PacketBatch) -> None:
        self.in_flight -= len(batch.payloads)
        self._push(batch)

    def drop_due(self, queue: FlowQueue, due_by: float, reason: str, now: float) -> None:
        """Drop the packets of a queue whose deadline is no later than `due_by`."""
        while queue.heap and queue.heap[0][0] <= due_by:
            self._drop(queue, self.size, reason, now)

    def drop_stream(self, stream: StreamId, reason: str, now: float) -> None:
        """Drop the waiting packets of one message or flow."""
        queue, others = self.queues.get(queue_key(stream)), []
        while queue and queue.heap:
            if queue.heap[0][-1].stream == stream:
                self._drop(queue, self.size, reason, now)
            else:
                others.append(self._pop(queue, self.size))
        for batch in others:
            self._push(batch)

    def expire(self, now: float) -> None:
        for queue in list(self.queues.values()):
            self.drop_due(queue, now + 1e-6, "expired", now)

    def shed(self, destination: int, traffic_class: int, due_by: float, now: float) -> None:
        for queue in list(self.queues.values()):
            if queue.key[:2] == (destination, traffic_class):
                self.drop_due(queue, due_by, "shed", now)

    def batches(self, destination: int | None = None) -> Iterator[PacketBatch]:
        """The waiting batches, for one destination or for all, in no order."""
        for queue in self.queues.values():
            if destination is None or destination == queue.destination:
                for entry in queue.heap:
                    yield entry[-1]

    def _evict(self, packets: int, now: float) -> None:
        """The least urgent class goes first: spare unroutable packets, then its longest queue."""

        def rank(queue: FlowQueue) -> tuple[int, bool, int]:
            is_spare = queue.destination in self._unroutable and has_spare[queue.traffic_class]
            return queue.traffic_class, is_spare, queue.packets

        while packets > 0:
            has_spare = [self._spare_unroutable(each) > 0 for each in range(_CLASSES)]
            victim = max(self.queues.values(), key=rank)
            reason = "no_route" if victim.destination in self._unroutable else "evicted"
            packets -= self._drop(victim, packets, reason, now)

    def _spare_unroutable(self, traffic_class: int) -> int:
        held = sum(self._waiting.get(d, _NONE_WAITING)[traffic_class] for d in self._unroutable)
        return max(0, held - int(_KEPT_UNROUTABLE * self.size))

    def _drop(self, queue: FlowQueue, most: int, reason: str, now: float) -> int:
        batch = self._pop(queue, most)
        self.held -= len(batch)
        self._counters.drop(batch, reason, now)
        return len(batch)

    def _push(self, batch: PacketBatch) -> FlowQueue:
        key, packets = queue_key(batch.stream), len(batch.payloads)
        queue = self.queues.get(key)
        if queue is None:
            queue = self.queues[key] = FlowQueue(key)
        heapq.heappush(queue.heap, (batch.deadline, batch.index, next(self._serial), batch))
        queue.packets += packets
        queue.batches_with[batch.detours] = queue.batches_with.get(batch.detours, 0) + 1
        waiting = self._waiting.get(queue.destination)
        if waiting is None:
            waiting = self._waiting[queue.destination] = [0] * _CLASSES
        waiting[queue.traffic_class] += packets
        self.waiting_by_class[queue.traffic_class] += packets
        return queue

    def _pop(self, queue: FlowQueue, most: int) -> PacketBatch:
        heap = queue.heap
        batch = heap[0][-1]
        packets = len(batch.payloads)
        if packets > most:
            heap[0] = (*heap[0][:-1], batch.part(most))
            batch, packets = batch.part(0, most), most
        else:
            heapq.heappop(heap)
            queue.batches_with[batch.detours] -= 1
        queue.packets -= packets
        self.waiting_by_class[queue.traffic_class] -= packets
        waiting = self._waiting[queue.destination]
        waiting[queue.traffic_class] -= packets
        if not heap:
            del self.queues[queue.key]
            if not any(waiting):
                del self._waiting[queue.destination]
        return batch
