"""A set of integers kept as ranges, for numbers that mostly arrive in order."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator

Span = tuple[int, int]  # start and end, the end excluded


class Ranges:
    """`_edges` rises strictly, and alternates between the starts and ends of the ranges."""

    __slots__ = ("_edges",)

    def __init__(self) -> None:
        self._edges: list[int] = []

    def __len__(self) -> int:
        """The number of ranges."""
        return len(self._edges) // 2

    def __iter__(self) -> Iterator[Span]:
        return zip(self._edges[::2], self._edges[1::2], strict=True)

    def add(self, start: int, end: int) -> None:
        if start >= end:
            return
        if self._edges and self._edges[-1] == start:
            self._edges[-1] = end
            return
        if len(self._edges) == 2 and self._edges[0] <= start <= self._edges[1]:
            self._edges[1] = max(self._edges[1], end)
            return
        left, right = bisect_left(self._edges, start), bisect_right(self._edges, end)
        self._edges[left:right] = [start, end][left % 2 : 2 - right % 2]

    def cut_from(self, start: int) -> None:
        """Take this number out, and all above it."""
        place = bisect_left(self._edges, start)
        self._edges[place:] = [start] * (place % 2)

    def gaps(self, start: int, end: int) -> list[Span]:
        """The parts of start..end that are not in the set."""
        if start >= end:
            return []
        if not self._edges or self._edges[-1] <= start:
            return [(start, end)]
        left, right = bisect_right(self._edges, start), bisect_left(self._edges, end)
        edges = [start, *self._edges[left:right], end][left % 2 :]
        return list(zip(edges[::2], edges[1::2], strict=False))

    def unseen_from(self, start: int, most: int) -> int:
        """How many numbers in a row from `start` are not in the set, up to `most`."""
        if not self._edges or self._edges[-1] <= start:
            return most
        place = bisect_right(self._edges, start)
        if place % 2:
            return 0
        return most if place == len(self._edges) else min(most, self._edges[place] - start)

    def close_oldest_gaps(self, most: int) -> None:
        """Keep at most `most` ranges, by counting the lowest missing numbers as present."""
        excess = len(self) - most
        if excess > 0:
            del self._edges[1 : 1 + 2 * excess]
