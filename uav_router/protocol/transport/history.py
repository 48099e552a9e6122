"""The messages that have ended at their destination, remembered so that none is delivered twice.

What always holds:
- Until its time is up, an ended message is either remembered with its receipt, or *forgotten*.
- In a full table the source with the most gives up the one that was asked about longest ago. Only a
  mark stays, and all numbers up to the mark, of that boot and class, then count as forgotten. A
  source numbers its messages in order, so this shuts out none that it sends later.
"""

import heapq
import math
from dataclasses import dataclass
from typing import Final, NamedTuple

from uav_router.protocol.shares import Quota, Shares
from uav_router.protocol.wire.packet import StreamId
from uav_router.protocol.wire.receipt import Receipt

_SWEEP_S: Final = 10.0


@dataclass(slots=True)
class Ending:
    keep_until: float
    receipt: Receipt | None = None  # until the message has been answered


class _Mark(NamedTuple):
    number: int
    keep_until: float

    def covers(self, number: int) -> bool:
        return (self.number - number) % 2**32 < 2**31


class History:
    def __init__(self) -> None:
        self._endings: dict[StreamId, Ending] = {}
        self._shares: Shares[StreamId] = Shares()
        self._timers: list[tuple[float, StreamId]] = []  # a heap
        self._marks: dict[tuple[int, int, int], _Mark] = {}
        self._mark_quota = Quota()
        self._swept_at = -math.inf

    def __len__(self) -> int:
        return len(self._endings)

    def recall(self, stream: StreamId) -> Ending | None:
        ending = self._endings.get(stream)
        if ending:
            self._shares.remove(stream)
            self._shares.put(stream, (stream.traffic_class, stream.source))
        return ending

    def is_forgotten(self, stream: StreamId) -> bool:
        """Whether a message that is not remembered may have ended all the same."""
        mark = self._marks.get(_mark_key(stream))
        return mark is not None and mark.covers(stream.number)

    def admits(self, stream: StreamId, limit: int) -> bool:
        """Each boot may come to need a mark, so the boots of a source are bounded too."""
        is_marked = _mark_key(stream) in self._marks
        return is_marked or self._mark_quota.admits(stream.source, stream.traffic_class, limit)

    def add(self, stream: StreamId, keep_until: float, limit: int) -> None:
        while len(self._endings) >= limit:
            self._forget(self._shares.oldest_of_largest())
        self._endings[stream] = Ending(keep_until)
        self._shares.put(stream, (stream.traffic_class, stream.source))
        heapq.heappush(self._timers, (keep_until, stream))
        if len(self._timers) > 2 * limit:  # those of forgotten messages
            self._timers = [timer for timer in self._timers if timer[1] in self._endings]
            heapq.heapify(self._timers)

    def expire(self, now: float) -> None:
        while self._timers and self._timers[0][0] <= now:
            keep_until, stream = heapq.heappop(self._timers)
            if stream in self._endings and self._endings[stream].keep_until == keep_until:
                del self._endings[stream]
                self._shares.remove(stream)
        if now - self._swept_at >= _SWEEP_S:
            self._swept_at = now
            for key in [key for key, mark in self._marks.items() if mark.keep_until <= now]:
                del self._marks[key]
                self._mark_quota.count(key[0], key[1], -1)

    def _forget(self, stream: StreamId) -> None:
        self._shares.remove(stream)
        new = _Mark(stream.number, self._endings.pop(stream).keep_until)
        key = _mark_key(stream)
        if key not in self._marks:
            self._mark_quota.count(stream.source, stream.traffic_class)
        old = self._marks.get(key, new)
        number = old.number if old.covers(new.number) else new.number
        self._marks[key] = _Mark(number, max(old.keep_until, new.keep_until))


def _mark_key(stream: StreamId) -> tuple[int, int, int]:
    return stream.source, stream.traffic_class, stream.boot
