"""Reassembles messages at their destination, and answers their source."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, field

from uav_router.protocol.counters import Counters
from uav_router.protocol.events import Arrived, Delivered, Emit, PacketBatch
from uav_router.protocol.ranges import Ranges
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.transport.flows import first_seen
from uav_router.protocol.transport.limits import repair_wait_s, table_share
from uav_router.protocol.wire.packet import StreamId
from uav_router.protocol.wire.receipt import Outcome, Receipt

MAX_PARTIAL = 4096
MAX_REMEMBERED = 131_072
MIN_REASSEMBLY_BYTES = 256_000_000
_PACKET_COST_BYTES = 256  # the bookkeeping of a packet, so that tiny ones cannot evade the limit
_GRACE_S = 0.15
_PATIENCE = 4  # times the source's. Hops repair their own losses, so most gaps are only late.
_ABANDONED_S = 10.0
_LINGER_S = 5.0  # a stream is remembered this long past its deadline, to know its duplicates


@dataclass(slots=True)
class _Partial:
    deadline: float
    seen: Ranges = field(default_factory=Ranges)
    pieces: list[tuple[int, list[bytes]]] = field(default_factory=list)
    packets: int = 0
    end: int = 0  # just past the highest index that has come
    size_bytes: int = 0
    heard_at: float = math.inf
    grew_at: float = math.inf
    report_at: float = math.inf

    @property
    def cost_bytes(self) -> int:
        return self.size_bytes + self.packets * _PACKET_COST_BYTES


class Reassembler:
    def __init__(
        self,
        settings: RouterSettings,
        counters: Counters,
        emit: Emit,
        reply: Callable[[StreamId, Receipt, float], None],
    ) -> None:
        self.held_bytes = 0
        self._max_task_bytes = settings.max_task_bytes
        self._max_held_bytes = max(MIN_REASSEMBLY_BYTES, 2 * settings.max_task_bytes)
        self._counters = counters
        self._emit = emit
        self._reply = reply
        self._partial: dict[StreamId, _Partial] = {}
        # Ended streams, with the receipt that they got, or None before they have one.
        self._ended: dict[StreamId, Receipt | None] = {}
        self._asked_again: dict[StreamId, None] = {}
        self._forget: list[tuple[float, StreamId]] = []

    def __len__(self) -> int:
        return len(self._partial)

    def receive(self, batch: PacketBatch, now: float) -> None:
        stream = batch.stream
        if stream in self._ended:
            receipt = self._ended[stream]
            self._counters.drop(
                batch, "refused" if receipt and receipt.failure else "duplicate", now
            )
            self._asked_again[stream] = None
            return
        if batch.index + len(batch) > stream.packets:
            self._counters.drop(batch, "malformed", now)
            return
        partial = self._partial.get(stream)
        if partial is None:
            share = table_share(stream.traffic_class)
            to_remember = len(self) + len(self._ended)
            if len(self) >= share * MAX_PARTIAL or to_remember >= share * MAX_REMEMBERED:
                self._counters.drop(batch, "reassembly_full", now)
                return
            partial = self._partial[stream] = _Partial(batch.deadline)
        partial.heard_at = now
        if self._refuse(batch, partial, now):
            return
        partial.deadline = max(partial.deadline, batch.deadline)
        self.held_bytes -= partial.cost_bytes
        partial.end = max(partial.end, batch.index + len(batch))
        for new in first_seen(batch, partial.seen, self._counters, now):
            partial.pieces.append((new.index, new.payloads))
            partial.packets += len(new)
            partial.grew_at = now
            partial.size_bytes += sum(map(len, new.payloads))
            self._emit(Arrived(new))
        self.held_bytes += partial.cost_bytes
        if partial.packets == stream.packets:
            self._end(stream)
            data = b"".join([piece for _, pieces in sorted(partial.pieces) for piece in pieces])
            self._emit(Delivered(stream, data))
        else:
            # A repeated packet is the source asking for a receipt, and must not put that off.
            wait_s = repair_wait_s(_PATIENCE * (partial.deadline - partial.grew_at))
            partial.report_at = max(partial.grew_at + wait_s, now + repair_wait_s(0))

    def confirm(self, stream: StreamId, failure: str, now: float) -> None:
        if stream in self._ended:
            outcome = Outcome.FAILED if failure else Outcome.DONE
            receipt = self._ended[stream] = Receipt(stream.boot, stream.number, outcome, failure)
            self._reply(stream, receipt, now)

    def begin_slot(self, now: float) -> None:
        for stream, partial in list(self._partial.items()):
            if now > partial.deadline + _GRACE_S:
                self._give_up(stream, "incomplete", now)
            elif now >= partial.report_at:
                partial.report_at = math.inf
                # Packets beyond the last to come may only be queued. If not, their source asks.
                if missing := partial.seen.gaps(0, partial.end):
                    receipt = Receipt(stream.boot, stream.number, Outcome.MISSING, missing=missing)
                    self._reply(stream, receipt, now)
        for stream in self._asked_again:
            if repeat := self._ended.get(stream):
                self._reply(stream, repeat, now)
        self._asked_again.clear()
        while self._forget and self._forget[0][0] <= now:
            del self._ended[heapq.heappop(self._forget)[1]]

    def _refuse(self, batch: PacketBatch, partial: _Partial, now: float) -> bool:
        size_bytes = sum(map(len, batch.payloads))
        least_bytes = (batch.stream.packets - 1) * len(batch.payloads[0])
        if max(least_bytes, partial.size_bytes) > self._max_task_bytes:
            reason = "too_large"
            failure = f"the destination's max_task_bytes is {self._max_task_bytes}"
        elif not self._make_room(size_bytes + len(batch) * _PACKET_COST_BYTES, now):
            reason, failure = "reassembly_full", "the destination has no room to reassemble it"
        else:
            return False
        self._counters.drop(batch, reason, now)
        self._give_up(batch.stream, reason, now)
        self.confirm(batch.stream, failure, now)
        return True

    def _make_room(self, cost_bytes: int, now: float) -> bool:
        """A source that died must not hold memory until its deadline. One that lives repairs."""
        if self.held_bytes + cost_bytes <= self._max_held_bytes:
            return True
        for stream, partial in list(self._partial.items()):
            if now - partial.heard_at > _ABANDONED_S:
                del self._partial[stream]
                self.held_bytes -= partial.cost_bytes
                self._counters.drop_outside(partial.packets, "abandoned", now, delivered=True)
        return self.held_bytes + cost_bytes <= self._max_held_bytes

    def _give_up(self, stream: StreamId, reason: str, now: float) -> None:
        if packets := self._partial[stream].packets:
            self._counters.drop_outside(packets, reason, now, delivered=True)
        self._end(stream)

    def _end(self, stream: StreamId) -> None:
        partial = self._partial.pop(stream)
        self.held_bytes -= partial.cost_bytes
        self._ended[stream] = None
        heapq.heappush(self._forget, (partial.deadline + _LINGER_S, stream))
