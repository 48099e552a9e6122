"""Says whose flooded packet goes next, when not all can.

The most urgent class goes first, but each class that waits keeps a small share. Within a class, the
flow that has lately sent the least goes first, so a light one does not wait for a heavy one.
"""

from collections.abc import Collection, Hashable
from typing import Final

from uav_router.protocol.forwarding.estimate import CLASS_SHARE
from uav_router.protocol.wire.packet import TrafficClass

Lane = tuple[int, Hashable]  # a class, and a flow or a source within it

_HALF_LIFE_BYTES: Final = 8192
_LEAST_BYTES: Final = 16


class Turns:
    def __init__(self) -> None:
        self._owed_bytes = [0.0] * len(TrafficClass)  # only a class that waits is owed any
        self._sent_bytes: dict[Lane, int] = {}
        self._unfaded_bytes = 0

    def first(self, waiting: Collection[Lane]) -> Lane:
        def rank(lane: Lane) -> tuple[bool, int, int]:
            return self._owed_bytes[lane[0]] <= 0, lane[0], self._sent_bytes.get(lane, 0)

        return min(waiting, key=rank)

    def count(self, lane: Lane, size_bytes: int, waiting: Collection[Lane]) -> None:
        """A packet of `lane` goes, while those of `waiting` stay."""
        own, classes = lane[0], {each[0] for each in waiting}
        if min(classes, default=own) < own:
            self._owed_bytes[own] -= size_bytes
        else:
            for each, owed_bytes in enumerate(self._owed_bytes):
                owed_bytes += CLASS_SHARE * size_bytes * (each > own)
                is_passed = each > own and each in classes
                self._owed_bytes[each] = owed_bytes if is_passed else min(owed_bytes, 0.0)
        self._sent_bytes[lane] = self._sent_bytes.get(lane, 0) + size_bytes
        self._unfaded_bytes += size_bytes
        if self._unfaded_bytes >= _HALF_LIFE_BYTES:
            self._unfaded_bytes = 0
            sent = self._sent_bytes.items()
            self._sent_bytes = {each: size // 2 for each, size in sent if size > _LEAST_BYTES}
