"""Divides a bounded table among those who use it, so that none of them can take all of it.

`Shares` is for a table whose entries can be given up. One holder may fill it, and must then give
way to smaller ones. `Quota` is for a table whose entries must stay, so it always keeps room free.
"""

from collections import Counter, OrderedDict
from collections.abc import Hashable
from typing import Final, Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)
Holder = tuple[Hashable, ...]  # from the widest group to the narrowest, such as class and source

_MOST_OF_A_CLASS: Final = 7 / 8
_KEPT_FREE: Final = 1 / 2  # of what a holder has


class _Group(Generic[Key]):
    def __init__(self) -> None:
        self.size = 0
        self.parts: dict[Hashable, _Group[Key]] = {}  # none is empty
        self.keys: OrderedDict[Key, None] = OrderedDict()  # if it has no parts; the oldest first

    def largest_part(self) -> "_Group[Key]":
        return max(self.parts.values(), key=lambda part: part.size)

    def largest_holder(self) -> "_Group[Key]":
        return self.largest_part().largest_holder() if self.parts else self


class Shares(Generic[Key]):
    """The holder and the size of each entry. All holders of one table have the same length."""

    def __init__(self) -> None:
        self._all: _Group[Key] = _Group()
        self._entries: dict[Key, tuple[Holder, int]] = {}

    @property
    def total(self) -> int:
        return self._all.size

    def put(self, key: Key, holder: Holder, size: int = 1) -> None:
        """Add an entry, or change its size, which must be positive."""
        growth = size - self.size_of(key)
        self._entries[key] = holder, size
        group = self._all
        group.size += growth
        for name in holder:
            if name not in group.parts:
                group.parts[name] = _Group()
            group = group.parts[name]
            group.size += growth
        group.keys[key] = None

    def remove(self, key: Key) -> None:
        holder, size = self._entries.pop(key)
        group = self._all
        group.size -= size
        for name in holder:
            whole, group = group, group.parts[name]
            group.size -= size
            if not group.size:
                del whole.parts[name]
        del group.keys[key]

    def size_of(self, key: Key) -> int:
        return self._entries[key][1] if key in self._entries else 0

    def oldest_of_largest(self) -> Key:
        return next(iter(self._all.largest_holder().keys))

    def giving_way(self, holder: Holder, size: int, limit: int) -> list[Key] | None:
        """The entries to remove, so that `holder` can have `size` more. None if it cannot.

        They are the newest of holders that have more than it then would.
        """
        taken: list[tuple[Key, Holder, int]] = []
        while self.total + size > limit and (rival := self._larger_rival(holder, size)):
            key = next(reversed(rival.largest_holder().keys))
            taken.append((key, *self._entries[key]))
            self.remove(key)
        fits = self.total + size <= limit
        for each in reversed(taken):
            self.put(*each)
        return [key for key, _, _ in taken] if fits else None

    def _larger_rival(self, holder: Holder, size: int) -> "_Group[Key] | None":
        group = self._all
        for name in holder:
            if not group.parts:
                break
            largest, group = group.largest_part(), group.parts.get(name) or _Group()
            if largest.size > group.size + size:
                return largest
        return None


class Quota:
    """What each node holds in each class. The more it holds, the more it must leave free.

    These are the dynamic thresholds of Choudhury and Hahne. One holder gets two thirds at most.
    """

    def __init__(self) -> None:
        self._by_class: Counter[int] = Counter()
        self._by_holder: Counter[tuple[int, int]] = Counter()

    def admits(self, node: int, traffic_class: int, limit: int, size: int = 1) -> bool:
        of_class = limit - int((1 - _MOST_OF_A_CLASS) * limit) - self._by_class[traffic_class]
        free = min(limit - self._by_class.total(), of_class)
        return size + _KEPT_FREE * self._by_holder[node, traffic_class] <= free

    def count(self, node: int, traffic_class: int, size: int = 1) -> None:
        """A negative `size` is given back."""
        self._by_class[traffic_class] += size
        self._by_holder[node, traffic_class] += size
        if not self._by_holder[node, traffic_class]:
            del self._by_holder[node, traffic_class]
