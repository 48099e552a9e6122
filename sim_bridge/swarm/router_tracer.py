"""What routers did with each task in a slot, read from their own state. It changes nothing."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from uav_router.protocol.events import PacketBatch
from uav_router.protocol.link.link import Link
from uav_router.protocol.router import Router
from uav_router.protocol.wire.packet import Service, TrafficClass


def is_task(batch: PacketBatch) -> bool:
    """The rest are receipts, on their way back."""
    return batch.stream.service == Service.MESSAGE


class RouterTracer:
    def __init__(self, routers: dict[int, Router]) -> None:
        self._routers = routers
        self._sent: list[tuple[int, Link, list[PacketBatch]]] = []

    def after_sending(self, now: float) -> dict[str, Any]:
        """Rows of source, stream number and node, then the receiver or the cause, and packets.

        A row of `sent` is one batch, and has its first index before the packets.
        """
        sent = []
        waiting: Counter[tuple] = Counter()
        for node, router in self._routers.items():
            for link in router.neighbours.links.values():
                pending = [each for each in link.recovery.pending if is_task(each.batch)]
                for each in pending:
                    if each.sent_at < now:
                        waiting[(*_task(each.batch), node, "unanswered")] += len(each.batch)
                if batches := [each.batch for each in pending if each.sent_at == now]:
                    self._sent.append((node, link, batches))
                    sent += [(*_task(b), node, link.id - 1, b.index, len(b)) for b in batches]
            queued = router.buffer.batches(router.ground.id)
            if batches := [*queued, *router.endpoint.sender.unfed_batches()]:
                cause = _why_waiting(router, now)
                for batch in filter(is_task, batches):
                    waiting[(*_task(batch), node, cause)] += len(batch)
        return {"sent": sent, "waiting": _rows(waiting)}

    def after_acknowledgements(self) -> dict[str, Any]:
        """Of the rows last `sent`, what the receiver refused and what it never answered."""
        if not self._sent:
            return {}
        refused: Counter[tuple] = Counter()
        unanswered: Counter[tuple] = Counter()
        for node, link, batches in self._sent:
            router = self._routers[node]
            returned = [] if link.free_packets else list(router.buffer.batches(router.ground.id))
            pending = [each.batch for each in link.recovery.pending]
            for batch in batches:
                hop = (*_task(batch), node, link.id - 1)
                refused[hop] += _shared_packets(batch, returned)
                unanswered[hop] += _shared_packets(batch, pending)
        self._sent.clear()
        return {"refused": _rows(refused), "unanswered": _rows(unanswered)}


def _why_waiting(router: Router, now: float) -> str:
    path = router.paths.known.get(router.ground.id)
    if path is None or not path.carriers:
        return "no_route"
    with_room = [k for k in path.carriers if k.room(router.settings.frame_bytes, False, now)]
    if not with_room:
        return "capacity"
    return "policy" if any(path.room_at(k, TrafficClass.NORMAL) for k in with_room) else "full"


def _shared_packets(batch: PacketBatch, others: Iterable[PacketBatch]) -> int:
    overlaps = (
        min(batch.index + len(batch), other.index + len(other)) - max(batch.index, other.index)
        for other in others
        if other.stream == batch.stream
    )
    return min(len(batch), sum(max(0, overlap) for overlap in overlaps))


def _task(batch: PacketBatch) -> tuple[int, int]:
    return batch.stream.source, batch.stream.number


def _rows(counts: Counter[tuple]) -> list[tuple]:
    return [(*key, packets) for key, packets in counts.items() if packets]
