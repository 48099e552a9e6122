"""Reassembles messages at their destination, and answers their source.

When memory is short, the messages of silent sources go first, and then the newest of the class and
source that hold the most. A source that lives repairs what was let go.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Final

from uav_router.protocol.counters import Counters
from uav_router.protocol.events import Arrived, Delivered, Emit, PacketBatch
from uav_router.protocol.ranges import Ranges
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.shares import Shares
from uav_router.protocol.transport.flows import first_seen
from uav_router.protocol.transport.history import History
from uav_router.protocol.transport.limits import repair_wait_s
from uav_router.protocol.wire.packet import StreamId
from uav_router.protocol.wire.receipt import Outcome, Receipt

MAX_PARTIAL = 4096
MAX_REMEMBERED = 131_072
MIN_REASSEMBLY_BYTES = 256_000_000
# The bookkeeping of a packet, so that tiny ones cannot evade the limit.
_PACKET_COST_BYTES: Final = 256
_GRACE_S: Final = 0.15
# Times the source's. Hops repair their own losses, so most gaps are only late.
_PATIENCE: Final = 4
_ABANDONED_S: Final = 10.0
_LINGER_S: Final = 5.0  # a stream is remembered this long past its deadline, to know its duplicates
_FORGOTTEN: Final = (
    "the destination has had so many later messages that it cannot tell if it had this one"
)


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
        self._id = settings.id
        self._max_task_bytes = settings.max_task_bytes
        self._max_held_bytes = max(MIN_REASSEMBLY_BYTES, 2 * settings.max_task_bytes)
        self._counters = counters
        self._emit = emit
        self._reply = reply
        self._partial: dict[StreamId, _Partial] = {}
        self._shares: Shares[StreamId] = Shares()
        self._silent: list[StreamId] = []  # as of this slot's beginning
        self._ended = History()
        self._asked_again: dict[StreamId, Receipt] = {}

    def __len__(self) -> int:
        return len(self._partial)

    def receive(self, batch: PacketBatch, now: float) -> None:
        stream = batch.stream
        partial = self._partial.get(stream)
        if partial is None and self._has_ended(batch, now):
            return
        if batch.index + len(batch) > stream.packets:
            self._counters.drop(batch, "malformed", now)
            return
        if partial is None:
            if not self._ended.admits(stream, MAX_REMEMBERED) or not self._reserve(batch, 0, now):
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
            partial.size_bytes += sum(len(each) for each in new.payloads)
            self._emit(Arrived(new))
        self.held_bytes += partial.cost_bytes
        if partial.packets == stream.packets:
            self._remember(stream, self._remove(stream))
            data = b"".join([piece for _, pieces in sorted(partial.pieces) for piece in pieces])
            self._emit(Delivered(stream, data, partial.deadline))
        else:
            # A repeated packet is the source asking for a receipt, and must not put that off.
            wait_s = repair_wait_s(_PATIENCE * (partial.deadline - partial.grew_at))
            partial.report_at = max(partial.grew_at + wait_s, now + repair_wait_s(0))

    def confirm(self, stream: StreamId, failure: str, now: float) -> None:
        if stream.destination == self._id:  # nobody waits for the answer to a flooded one
            outcome = Outcome.FAILED if failure else Outcome.DONE
            receipt = Receipt(stream.boot, stream.number, outcome, failure)
            if ending := self._ended.recall(stream):
                ending.receipt = receipt
            self._reply(stream, receipt, now)

    def begin_slot(self, now: float) -> None:
        self._ended.expire(now)
        self._silent.clear()
        if not (self._partial or self._asked_again):
            return
        for stream, partial in list(self._partial.items()):
            if now - partial.heard_at > _ABANDONED_S:
                self._silent.append(stream)
            if now > partial.deadline + _GRACE_S:
                self._give_up(stream, "incomplete", now)
            elif now >= partial.report_at:
                partial.report_at = math.inf
                # Packets beyond the last to come may only be queued. If not, their source asks.
                if missing := partial.seen.gaps(0, partial.end):
                    receipt = Receipt(stream.boot, stream.number, Outcome.MISSING, missing=missing)
                    self._reply(stream, receipt, now)
        for stream, repeat in self._asked_again.items():
            self._reply(stream, repeat, now)
        self._asked_again.clear()

    def _has_ended(self, batch: PacketBatch, now: float) -> bool:
        """If so, the packets are dropped, and their source is answered again."""
        stream = batch.stream
        if ending := self._ended.recall(stream):
            receipt = ending.receipt
        elif self._ended.is_forgotten(stream):
            receipt = Receipt(stream.boot, stream.number, Outcome.FAILED, _FORGOTTEN)
        else:
            return False
        self._counters.drop(batch, "refused" if receipt and receipt.failure else "duplicate", now)
        if receipt:
            self._asked_again[stream] = receipt
        return True

    def _refuse(self, batch: PacketBatch, partial: _Partial, now: float) -> bool:
        cost_bytes = sum(len(each) + _PACKET_COST_BYTES for each in batch.payloads)
        least_bytes = (batch.stream.packets - 1) * len(batch.payloads[0])
        if max(least_bytes, partial.size_bytes) > self._max_task_bytes:
            reason = "too_large"
            failure = f"the destination's max_task_bytes is {self._max_task_bytes}"
        elif not self._reserve(batch, partial.cost_bytes + cost_bytes, now):
            reason, failure = "reassembly_full", "the destination has no room to reassemble it"
        else:
            return False
        self._counters.drop(batch, reason, now)
        self._give_up(batch.stream, reason, now)
        self.confirm(batch.stream, failure, now)
        return True

    def _reserve(self, batch: PacketBatch, cost_bytes: int, now: float) -> bool:
        """Whether the batch's message may hold so much. One that comes whole holds nothing."""
        stream, shares, limit = batch.stream, self._shares, self._max_held_bytes
        cost_bytes = max(cost_bytes, limit // MAX_PARTIAL)  # which bounds their number too
        growth, holder = cost_bytes - shares.size_of(stream), (stream.traffic_class, stream.source)
        if growth <= 0 or len(batch) == stream.packets:
            return True
        while self._silent and shares.total + growth > limit:
            silent = self._silent.pop()
            if silent in self._partial and now - self._partial[silent].heard_at > _ABANDONED_S:
                self._let_go(silent, "abandoned", now)
        giving_way = shares.giving_way(holder, growth, limit)
        if giving_way is None:
            return False
        for other in giving_way:
            self._let_go(other, "reassembly_full", now)
        shares.put(stream, holder, cost_bytes)
        return True

    def _give_up(self, stream: StreamId, reason: str, now: float) -> None:
        self._remember(stream, self._let_go(stream, reason, now))

    def _let_go(self, stream: StreamId, reason: str, now: float) -> _Partial:
        if packets := self._partial[stream].packets:
            self._counters.drop_outside(packets, reason, now, delivered=True)
        return self._remove(stream)

    def _remove(self, stream: StreamId) -> _Partial:
        partial = self._partial.pop(stream)
        self.held_bytes -= partial.cost_bytes
        if self._shares.size_of(stream):
            self._shares.remove(stream)
        return partial

    def _remember(self, stream: StreamId, partial: _Partial) -> None:
        self._ended.add(stream, partial.deadline + _LINGER_S, MAX_REMEMBERED)
