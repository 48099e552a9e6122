"""The messages of one topic on their way to one node.

What always holds:
- A message leaves only while there is a route, and names the boot that the route leads to. So the
  node's next boot can tell that the one before may have published it.
- Messages leave in the order of their sequence, and only so many are under way at once. The rest
  of a burst waits here, within its deadline.
- With `latest`, a new message takes the place of any that has not begun to leave.

Whoever calls a method holds the dispatcher's lock.
"""

from collections.abc import Callable
from typing import NamedTuple

from uav_router.traffic.dispatcher import MessageDispatcher
from uav_router.traffic.envelope import Place
from uav_router.traffic.latched import Published
from uav_router.traffic.topics import Entry

MOST_UNDER_WAY = 128
MOST_LATEST_UNDER_WAY = 2  # so that no relay builds up a queue of old ones
MOST_WAITING = 16_384
_HISTORY_LIFETIME_S = 10.0  # at least, since no deadline applies to what a late joiner gets


class Passage(NamedTuple):
    place: Place | None  # none if it is flooded
    is_live: bool
    lifetime_s: float


def deadline_of(message: Published, entry: Entry) -> float:
    lifespan_s = message.form.timing.lifespan_ms / 1000
    return message.at + min(entry.deadline_s, lifespan_s or entry.deadline_s)


class Lane:
    def __init__(
        self,
        dispatcher: MessageDispatcher,
        entry: Entry,
        node: int,
        room_bytes: int,
        pack: Callable[[Published, Passage, float], bytes],
    ) -> None:
        self.node = node
        self.waiting: dict[int, Published] = {}  # by sequence, the lowest first
        self.has_gap = False  # later messages may wait at the node for one that has failed
        self._dispatcher = dispatcher
        self._entry = entry
        self._room_bytes = room_bytes
        self._pack = pack
        self._live: set[int] = set()  # the sequences of those that wait within their deadline
        self._under_way: dict[int, int] = {}  # the dispatcher's number, by place
        self._next_place = 0

    @property
    def first_open(self) -> int:
        return next(iter(self._under_way), self._next_place)

    def add(self, message: Published, now: float) -> None:
        if message.sequence in self.waiting:
            return
        if self._entry.latest:
            self._supersede()
        if self.waiting and (
            len(self.waiting) >= MOST_WAITING or len(message.data) > self._room_bytes
        ):
            if not message.is_held:
                self._dispatcher.fail("outbox_full", f"too much of {self._entry.name} waits")
            return
        is_last = message.sequence > next(reversed(self.waiting), -1)
        self.waiting[message.sequence] = message
        self._room_bytes -= len(message.data)
        is_new = message.is_live and not message.receivers.was_sent_to(self.node)
        if is_new and now < deadline_of(message, self._entry):
            self._live.add(message.sequence)
        if not is_last:
            self.waiting = dict(sorted(self.waiting.items()))

    def hand_to(self, other: "Lane", now: float) -> None:
        self.advance(None, now)
        for sequence in list(self.waiting):
            other.add(self._remove(sequence), now)

    def advance(self, origin: int | None, now: float) -> None:
        """Send what there is room for, if `origin` is the node's boot, and drop what is late."""
        while self.waiting:
            message = next(iter(self.waiting.values()))
            is_live = message.sequence in self._live
            left_s = deadline_of(message, self._entry) - now
            if is_live and left_s <= 0:
                self._live.remove(message.sequence)
                self._dispatcher.fail("late", self._why_late(origin))
            elif not is_live and (origin is None or not message.is_held):
                self._remove(message.sequence)  # what is still held comes again with the route
            elif origin is not None and self._has_room():
                self._send(self._remove(message.sequence), origin, left_s * is_live, now)
            else:
                return

    def _has_room(self) -> bool:
        most = MOST_LATEST_UNDER_WAY if self._entry.latest else MOST_UNDER_WAY
        return len(self._under_way) < most

    def _send(self, message: Published, origin: int, live_s: float, now: float) -> None:
        entry, number = self._entry, self._next_place
        patience = message.receivers.patience(self.node, origin)
        lifetime_s = live_s or max(entry.deadline_s, _HISTORY_LIFETIME_S) * patience
        place = Place(number % 2**32, min(number - self.first_open, 2**16 - 1), origin % 2**16)
        data = self._pack(message, Passage(place, live_s > 0, lifetime_s), now)
        tell = message.receivers.sending(self.node, origin, now)

        def end(failure: str) -> None:
            tell(failure)
            was_under_way = self._under_way.pop(number, None) is not None
            self.has_gap |= was_under_way and bool(failure and self._under_way)
            if self.waiting:
                with self._dispatcher.locked() as then:
                    self.advance(self._dispatcher.reach().origins.get(self.node), then)

        self._next_place += 1
        self._under_way[number] = self._dispatcher.send(
            data, lifetime_s, self.node, entry.traffic_class, end
        )

    def _supersede(self) -> None:
        withdraw = self._dispatcher.withdraw
        self._under_way = {place: n for place, n in self._under_way.items() if not withdraw(n)}
        for sequence in list(self.waiting):
            self._remove(sequence)
            self._dispatcher.skip("superseded")

    def _remove(self, sequence: int) -> Published:
        message = self.waiting.pop(sequence)
        self._live.discard(sequence)
        self._room_bytes += len(message.data)
        return message

    def _why_late(self, origin: int | None) -> str:
        name = f"id {self.node}" if self.node else "the ground station"
        cause = f"there is no route to {name}" if origin is None else "earlier ones still wait"
        return f"the deadline of a message of {self._entry.name} passed, and {cause}"
