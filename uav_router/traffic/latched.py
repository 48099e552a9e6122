"""What stays true until it is replaced, and so must reach nodes that appear or restart later."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field

from uav_router.traffic.envelope import MAX_SLOTS, Slots, lead

RETRY_S = 2.0


@dataclass(slots=True)
class _Attempt:
    origin: int | None  # the boot that it was sent to, if there was a route
    at: float
    has_failed: bool = False


class Receivers:
    """Which boots of which nodes have one value, or have it on the way."""

    def __init__(self) -> None:
        self._attempts: dict[int, _Attempt] = {}

    def lacking(self, origins: Mapping[int, int], now: float) -> list[int]:
        """Of the nodes in `origins`, which maps each to its present boot."""
        return [
            node
            for node, origin in origins.items()
            if (attempt := self._attempts.get(node)) is None
            or attempt.origin != origin
            or (attempt.has_failed and now - attempt.at >= RETRY_S)
        ]

    def sending(self, node: int, origin: int | None, now: float) -> Callable[[str], None]:
        """Returns what is to be told the failure, which is empty for none."""
        attempt = self._attempts[node] = _Attempt(origin, now)
        return lambda failure: setattr(attempt, "has_failed", bool(failure))


@dataclass(slots=True)
class Kept:
    slot: int
    data: bytes
    sequence: int
    at: float
    receivers: Receivers = field(default_factory=Receivers)
    is_standing: bool = False  # its publisher was seen to hold it still


class Latch:
    """The last message of each publisher of a topic, by any key that tells them apart."""

    def __init__(self) -> None:
        self.kept: dict[Hashable, Kept] = {}  # the oldest first
        self.displaced = 0  # for lack of a slot
        self._sequence = 0

    def keep(self, key: Hashable, data: bytes, sequence: int, now: float) -> Kept:
        before = self.kept.pop(key, None)
        if before is None and len(self.kept) >= MAX_SLOTS:
            before = self.kept.pop(min(self.kept, key=lambda each: self.kept[each].is_standing))
            self.displaced += 1
        free = set(range(MAX_SLOTS)) - {each.slot for each in self.kept.values()}
        kept = self.kept[key] = Kept(before.slot if before else min(free), data, sequence, now)
        self._sequence = sequence
        return kept

    def retain(self, keys: Collection[Hashable], since: float) -> None:
        """Forget the messages from before `since` that have another key, but for the last."""
        earlier = list(self.kept.items())[:-1]
        gone = [key for key, each in earlier if key not in keys and each.at < since]
        for key in gone:
            del self.kept[key]
        for key, each in self.kept.items():
            each.is_standing = key in keys
        if gone:  # a repeat of the last one tells the receivers
            next(reversed(self.kept.values())).receivers = Receivers()

    def slots(self, kept: Kept) -> Slots:
        return Slots(kept.slot, sum(1 << each.slot for each in self.kept.values()), self._sequence)


def is_void(slots: Slots, slot: int, sequence: int) -> bool:
    """Whether the sender had given up that message by the time of `slots`."""
    return not slots.in_use >> slot & 1 and lead(sequence, slots.as_of) <= 0
