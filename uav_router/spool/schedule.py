"""Which waiting file sends a piece next. It does no I/O.

What always holds:
- The files of one destination and class form a lane, and share its window.
- In a lane the earliest deadline goes first, and then the file that came first.
- A file that has failed pauses, and holds up no other. While a lane's pieces keep failing, it tries
  one such file a second, so a full disk at the far end costs little air.
- No step looks at more files than it acts on, apart from those of a window.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from heapq import merge
from itertools import islice, takewhile

from uav_router.spool.transfer import WINDOW_PIECES, Transfer
from uav_router.spool.waiting import Label, WaitingFile

_RETRY_GAP_S = 1.0


@dataclass(eq=False)
class Entry:
    file: WaitingFile
    transfer: Transfer
    saved_at: float = -math.inf  # when its progress was
    numbers: dict[int, int] = field(default_factory=dict)  # of each piece's message under way


def _urgency(entry: Entry) -> tuple[float, ...]:
    label = entry.file.label
    return label.traffic_class, entry.transfer.deadline, label.added_s, entry.file.id


def _end_of_pause(entry: Entry) -> tuple[float, ...]:
    return entry.transfer.paused_until, entry.file.id


class _Sorted(list[Entry]):
    """An entry's key must not change while it is in here."""

    def __init__(self, key: Callable[[Entry], tuple[float, ...]]) -> None:
        self._key = key

    def add(self, entry: Entry) -> None:
        insort(self, entry, key=self._key)

    def discard(self, entry: Entry) -> None:
        place = bisect_left(self, self._key(entry), key=self._key)
        if self[place : place + 1] == [entry]:
            del self[place]


class _Lane:
    def __init__(self) -> None:
        self.files = _Sorted(_urgency)  # each is also either ready or paused
        self.ready, self.paused = _Sorted(_urgency), _Sorted(_end_of_pause)
        self.under_way = 0
        self.retry_at = -math.inf  # finite while the latest piece to end has failed

    def take_pieces(self, now: float) -> Iterator[tuple[Entry, int]]:
        while self.paused and max(self.paused[0].transfer.paused_until, self.retry_at) <= now:
            self.ready.add(self.paused.pop(0))
            if self.retry_at > -math.inf:
                self.retry_at = now + _RETRY_GAP_S
        for entry in self.ready:
            while self.under_way < WINDOW_PIECES:
                if (index := entry.transfer.take_piece(now)) is None:
                    break
                self.under_way += 1
                yield entry, index
            else:
                return


class Schedule:
    def __init__(self) -> None:
        self.entries: dict[int, Entry] = {}  # by the file's id
        self.held_bytes = 0
        self._by_content: dict[Label, Entry] = {}
        self._lanes: dict[tuple[int, int], _Lane] = {}

    def add(self, entry: Entry) -> None:
        self.entries[entry.file.id] = entry
        self._by_content[_timeless(entry.file.label)] = entry
        self.held_bytes += entry.file.label.size_bytes
        lane = self._lanes.setdefault(_lane_of(entry), _Lane())
        lane.files.add(entry)
        lane.ready.add(entry)

    def remove(self, entry: Entry) -> None:
        """Its pieces that are under way must not be reported to `on_end`."""
        del self.entries[entry.file.id]
        self._by_content.pop(_timeless(entry.file.label), None)
        self.held_bytes -= entry.file.label.size_bytes
        lane = self._lanes[_lane_of(entry)]
        lane.under_way -= len(entry.transfer.under_way)
        for each in (lane.files, lane.ready, lane.paused):
            each.discard(entry)
        if not lane.files:
            del self._lanes[_lane_of(entry)]

    def like(self, label: Label) -> Entry | None:
        """A file that waits without a deadline, and that may be the same."""
        return None if label.deadline_s is not None else self._by_content.get(_timeless(label))

    def take_pieces(self, now: float) -> list[tuple[Entry, int]]:
        return [each for lane in self._lanes.values() for each in lane.take_pieces(now)]

    def on_end(self, entry: Entry, index: int, failure: str, now: float) -> bool:
        """See `Transfer.on_end`."""
        lane = self._lanes[_lane_of(entry)]
        lane.under_way -= 1
        lane.ready.discard(entry)
        lane.paused.discard(entry)
        starts_again = entry.transfer.on_end(index, failure, now)
        (lane.paused if entry.transfer.paused_until > now else lane.ready).add(entry)
        lane.retry_at = max(lane.retry_at, now) if failure else -math.inf
        return starts_again

    def late(self, now: float) -> list[Entry]:
        return [
            entry
            for lane in self._lanes.values()
            for entry in takewhile(lambda each: each.transfer.deadline <= now, lane.files)
            if entry.transfer.is_late(now)
        ]

    def has_deadlines(self) -> bool:
        return any(lane.files[0].transfer.deadline < math.inf for lane in self._lanes.values())

    def most_urgent(self, count: int) -> list[Entry]:
        return list(islice(merge(*(e.files for e in self._lanes.values()), key=_urgency), count))


def _lane_of(entry: Entry) -> tuple[int, int]:
    return entry.file.label.to, entry.file.label.traffic_class


def _timeless(label: Label) -> Label:
    return replace(label, added_s=0.0)
