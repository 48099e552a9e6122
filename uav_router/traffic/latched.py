"""The publishers of one topic, and the messages that the transient-local ones hold."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from uav_router.traffic.envelope import MAX_SLOTS, Content, Envelope, Slots
from uav_router.traffic.receivers import Receivers
from uav_router.traffic.roster import MAX_DEPTH, Form

MAX_HISTORY_BYTES = 64_000_000  # of one publisher, besides its last message


@dataclass(slots=True, eq=False)
class Published:
    """One message of a topic."""

    publisher: int
    data: bytes
    stamp_ns: int
    at: float  # when it was published, by the router's clock
    is_live: bool = True  # it has been to no volatile subscriber through an earlier boot or a flood
    form: Form = field(default_factory=Form)
    envelope: Envelope = field(default_factory=lambda: Envelope(Content.TOPIC, ""))
    sequence: int = 0  # which does not wrap here
    is_held: bool = False
    receivers: Receivers = field(default_factory=Receivers)


class Latch:
    def __init__(self) -> None:
        self.forms: dict[int, Form] = {}  # by the publisher's key
        self._held: dict[int, deque[Published]] = {}
        self._bytes: dict[int, int] = {}
        self._slots: dict[int, int] = {}

    def __iter__(self) -> Iterator[Published]:
        return (message for history in self._held.values() for message in history)

    def follow(self, forms: Mapping[int, Form]) -> None:
        """What a publisher holds goes with it."""
        self.forms = dict(forms)
        for key in self._slots.keys() - forms.keys():
            del self._slots[key]
        for key in sorted(forms.keys() - self._slots.keys()):
            free = set(range(MAX_SLOTS)) - set(self._slots.values())
            self._slots[key] = min(free, default=key % MAX_SLOTS)
        for key in list(self._held):
            self._trim(key)

    def keep(self, message: Published) -> None:
        key, message.is_held = message.publisher, True
        self._held.setdefault(key, deque()).append(message)
        self._bytes[key] = self._bytes.get(key, 0) + len(message.data)
        self._trim(key)

    def is_oldest(self, message: Published) -> bool:
        history = self._held.get(message.publisher)
        return not history or history[0].sequence >= message.sequence

    def slots(self, message: Published, as_of: int) -> Slots:
        slot = self._slots.get(message.publisher, 0)
        return Slots(slot, sum({1 << each for each in (slot, *self._slots.values())}), as_of)

    def _trim(self, key: int) -> None:
        history, form = self._held[key], self.forms.get(key)
        depth = form.depth or MAX_DEPTH if form else 0
        while len(history) > depth or (len(history) > 1 and self._bytes[key] > MAX_HISTORY_BYTES):
            dropped = history.popleft()
            dropped.is_held = False
            self._bytes[key] -= len(dropped.data)
        if not history:
            del self._held[key], self._bytes[key]
