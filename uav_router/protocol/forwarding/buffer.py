"""The buffer: a queue for each flow, ordered by deadline.

A *lane* is a destination, class, source and service. In it, each flow of datagrams has a queue, up
to `MAX_FLOW_QUEUES`. Messages name no flow, so the small ones share a queue, and so do the large.

What always holds:
- A packet that was dequeued stays in the count, as `in_flight`, until it is released or requeued.
- `held` never exceeds `size`.
- A class gives way to more urgent ones only with what it holds beyond `_KEPT_FOR_A_CLASS`.
"""

import heapq
from typing import Final

from uav_router.protocol.counters import Counters
from uav_router.protocol.events import PacketBatch
from uav_router.protocol.wire.packet import Service, StreamId, TrafficClass

Lane = tuple[int, int, int, int]
QueueKey = tuple[Lane, int]
Entry = tuple[float, int, int, PacketBatch]  # the deadline, the index and a serial number first

DUE_SOON_S: Final = 5.0  # packets with more time than this give way to others of their class
SPARSE_PACKETS: Final = 8  # a queue of no more than this is a sparse flow's
SHORT_PACKETS: Final = 16  # a queue of no more than this delays nobody much
# The share that this router's own long queues leave free. It exceeds the offered room's headroom.
KEPT_FOR_NEIGHBOURS: Final = 1 / 8
_KEPT_UNROUTABLE: Final = 1 / 16  # of the buffer, so that a little traffic outlasts a partition
_KEPT_FOR_A_CLASS: Final = 1 / 32  # of the buffer
MAX_FLOW_QUEUES: Final = 32  # of a lane. Its further flows share one more.
_CLASSES: Final = len(TrafficClass)
_NONE_WAITING: Final = [0] * _CLASSES


def lane_of(stream: StreamId) -> Lane:
    return stream.destination, stream.traffic_class, stream.source, stream.service


class FlowQueue:
    __slots__ = (
        "batches_with",
        "destination",
        "heap",
        "key",
        "lane",
        "packets",
        "short_at",
        "source",
        "traffic_class",
    )

    def __init__(self, key: QueueKey) -> None:
        self.key = key
        self.lane = key[0]
        self.destination, self.traffic_class, self.source, _ = self.lane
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
        self._lanes: dict[Lane, list[FlowQueue]] = {}  # nor is any of these
        self._class_packets = int(_KEPT_FOR_A_CLASS * size)
        self._unroutable: set[int] = set()
        self._waiting: dict[int, list[int]] = {}  # by destination, then class
        self._serial = 0
        self._counters = counters

    def destinations(self) -> list[int]:
        return list(self._waiting)

    def waiting(self, destination: int) -> int:
        return sum(each for each in self._waiting.get(destination, _NONE_WAITING))

    def waiting_from(self, source: int, destination: int) -> tuple[list[int], list[int]]:
        """By class: the packets of that source, and those of all others."""
        own = [0] * _CLASSES
        for queue in self.queues.values():
            if queue.source == source and queue.destination == destination:
                own[queue.traffic_class] += queue.packets
        waiting = self._waiting.get(destination, _NONE_WAITING)
        return own, [waiting[each] - own[each] for each in range(_CLASSES)]

    def key_of(self, stream: StreamId) -> QueueKey:
        """Of the queue that this stream's packets would join."""
        lane = lane_of(stream)
        if stream.service != Service.DATAGRAM:
            return lane, stream.packets <= SPARSE_PACKETS
        key = lane, stream.number
        has_place = key in self.queues or len(self._lanes.get(lane, ())) < MAX_FLOW_QUEUES
        return key if has_place else (lane, -1)

    def queued(self, stream: StreamId) -> int:
        """The packets in that queue."""
        queue = self.queues.get(self.key_of(stream))
        return queue.packets if queue else 0

    def lane_packets(self, stream: StreamId) -> list[int]:
        """The packets in each queue of its lane."""
        return [queue.packets for queue in self._lanes.get(lane_of(stream), ())]

    def first_class(self, destination: int) -> int:
        """The most urgent class that waits for a destination; the least urgent if none does."""
        waiting = self._waiting.get(destination, _NONE_WAITING)
        return next((c for c in range(_CLASSES) if waiting[c]), _CLASSES - 1)

    def mark_unroutable(self, destinations: set[int]) -> None:
        """Their packets give way to any others."""
        self._unroutable = destinations

    def lowest_class(self) -> int:
        """Any class that is more urgent than this one finds room, if need be in its place."""
        if self.waiting_by_class[TrafficClass.URGENT] > self.size / 2:
            return TrafficClass.URGENT
        return next((c for c in range(_CLASSES - 1, 0, -1) if self._spare(c)), TrafficClass.HIGH)

    def room(
        self, destination: int, traffic_class: int, headroom: float = 0.0, reserve: float = 0.0
    ) -> int:
        """The packets that `add` can take, if need be in place of less urgent or unroutable ones.

        The destination's packets must leave `headroom` times their number free, so that one
        slow destination never fills the buffer. The share `reserve` of it is left free too.
        """
        room = self.size - self.held
        room += sum(self._spare(each) for each in range(traffic_class + 1, _CLASSES))
        if self._unroutable and destination not in self._unroutable:
            room += self._spare_unroutable(traffic_class)
        if not headroom:
            return room
        waiting = self._waiting.get(destination, _NONE_WAITING)
        taken = sum(waiting[each] for each in range(traffic_class + 1))
        fair = (room - headroom * taken) / (1 + headroom)
        return max(0, int(min(fair + 0.5, room - reserve * self.size)))

    def room_at_source(self, stream: StreamId) -> int:
        """The room for a stream of this router's own, which must not shut its neighbours out."""
        room = self.room(stream.destination, stream.traffic_class)
        in_lane = sum(self.lane_packets(stream))
        while_short = max(self.size // 4 - in_lane, SPARSE_PACKETS - self.queued(stream))
        return max(max(0, min(room, while_short)), room - int(KEPT_FOR_NEIGHBOURS * self.size))

    def make_room(self, stream: StreamId, packets: int, now: float) -> int:
        """`room_at_source`, widened for a short queue at the cost of its class's longest."""
        room = self.room_at_source(stream)
        if room < packets:
            own = max(self.queued(stream) + packets, SPARSE_PACKETS)
            rivals = [q for q in self.queues.values() if q.traffic_class == stream.traffic_class]
            longest = max(rivals, key=lambda queue: queue.packets, default=None)
            while room < packets and longest and longest.packets > 2 * own:
                room += self._drop(longest, packets - room, "evicted", now)
        return room

    def add(self, batch: PacketBatch, now: float) -> None:
        """Queue a batch that `room` has room for."""
        packets = len(batch.payloads)
        if self.held + packets > self.size:
            self._evict(self.held + packets - self.size, now)
        self.held += packets
        queue = self._push(batch)
        if queue.packets - packets <= SHORT_PACKETS or queue.short_at is None:
            queue.short_at = now

    def dequeue(self, queue: FlowQueue, most: int, place: int = 0) -> PacketBatch:
        """Take up to `most` packets from the batch at that place of the queue's heap."""
        heap = queue.heap
        if place:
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
        """Drop the waiting packets of one message."""
        queue, others = self.queues.get(self.key_of(stream)), []
        while queue and queue.heap:
            if queue.heap[0][-1].stream == stream:
                self._drop(queue, self.size, reason, now)
            else:
                others.append(self._pop(queue, self.size))
        for batch in others:
            self._push(batch)

    def expire(self, now: float) -> None:
        if not self.queues:
            return
        for queue in list(self.queues.values()):
            self.drop_due(queue, now + 1e-6, "expired", now)

    def shed(self, destination: int, traffic_class: int, due_by: float, now: float) -> None:
        for queue in list(self.queues.values()):
            if queue.lane[:2] == (destination, traffic_class):
                self.drop_due(queue, due_by, "shed", now)

    def batches(self, destination: int | None = None) -> list[PacketBatch]:
        """The waiting batches, for one destination or for all, in no order."""
        return [
            entry[-1]
            for queue in self.queues.values()
            if destination is None or destination == queue.destination
            for entry in queue.heap
        ]

    def _evict(self, packets: int, now: float) -> None:
        """The least urgent class goes first: spare unroutable packets, then its longest queue."""

        def rank(queue: FlowQueue) -> tuple[bool, int, bool, int]:
            traffic_class = queue.traffic_class
            is_spare = queue.destination in self._unroutable and has_spare[traffic_class]
            return self._spare(traffic_class) > 0, traffic_class, is_spare, queue.packets

        while packets > 0:
            has_spare = [self._spare_unroutable(each) > 0 for each in range(_CLASSES)]
            victim = max(self.queues.values(), key=rank)
            reason = "no_route" if victim.destination in self._unroutable else "evicted"
            most = min(packets, self._spare(victim.traffic_class))
            packets -= self._drop(victim, most, reason, now)

    def _spare(self, traffic_class: int) -> int:
        return max(0, self.waiting_by_class[traffic_class] - self._class_packets)

    def _spare_unroutable(self, traffic_class: int) -> int:
        held = sum(self._waiting.get(d, _NONE_WAITING)[traffic_class] for d in self._unroutable)
        return max(0, held - int(_KEPT_UNROUTABLE * self.size))

    def _drop(self, queue: FlowQueue, most: int, reason: str, now: float) -> int:
        batch = self._pop(queue, most)
        self.held -= len(batch)
        self._counters.drop(batch, reason, now)
        return len(batch)

    def _push(self, batch: PacketBatch) -> FlowQueue:
        key, packets = self.key_of(batch.stream), len(batch.payloads)
        queue = self.queues.get(key)
        if queue is None:
            queue = self.queues[key] = FlowQueue(key)
            self._lanes.setdefault(queue.lane, []).append(queue)
        self._serial += 1
        heapq.heappush(queue.heap, (batch.deadline, batch.index, self._serial, batch))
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
            deadline, index, serial, _ = heap[0]
            heap[0] = deadline, index, serial, batch.part(most)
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
            self._lanes[queue.lane].remove(queue)
            if not self._lanes[queue.lane]:
                del self._lanes[queue.lane]
            if not any(waiting):
                del self._waiting[queue.destination]
        return batch
