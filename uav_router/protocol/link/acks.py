"""The acknowledgements that one link is owed.

Each takes its turn on the air, so they are few: the sender says how many frames one may cover.
A lost one would turn into duplicates, so each repeats the last two. The answer to a probe repeats
all that it has room for.
"""

import math
from typing import Final

_REPEATS: Final = 2
_REMEMBERED: Final = 12

_Range = tuple[int, int, bool]  # an `AckRange`


class PendingAcks:
    def __init__(self) -> None:
        self.due_at = math.inf
        self.arrived_at = -math.inf  # of the newest frame
        self._new: list[_Range] = []
        self._frames = 0
        self._repeats = _REPEATS
        self._recent: list[list[_Range]] = []

    def add(
        self, counter: int, frames: int, taken: bool, every: int, delay_s: float, now: float
    ) -> None:
        _append(self._new, counter, frames, taken)
        self._frames += frames
        self.arrived_at = now
        self.due_at = min(self.due_at, now if self._frames >= every else now + delay_s)

    def add_probe(self, counter: int, now: float) -> None:
        self.add(counter, 1, True, 1, 0.0, now)
        self._repeats = _REMEMBERED

    def take(self, most: int) -> list[list[_Range]]:
        """The ranges of each acknowledgement to send now, the oldest first: as a rule, one."""
        wanted = [each for ranges in self._recent[-self._repeats :] for each in ranges] + self._new
        wanted.sort()
        merged: list[_Range] = []
        for counter, frames, taken in wanted:
            _append(merged, counter, frames, taken)
        oldest_new = self._new[0][0]
        for counter, _, _ in self._new:
            oldest_new = min(oldest_new, counter)
        needed = sum(1 for counter, frames, _ in merged if counter + frames > oldest_new)
        merged = merged[-(needed + -needed % most) :]
        self._recent = [*self._recent[1 - _REMEMBERED :], self._new[-most:]]
        self._new, self._frames, self._repeats, self.due_at = [], 0, _REPEATS, math.inf
        if len(merged) <= most:
            return [merged]
        return [merged[start : start + most] for start in range(0, len(merged), most)]


def _append(ranges: list[_Range], counter: int, frames: int, taken: bool) -> None:
    if ranges:
        first, before, was_taken = ranges[-1]
        if first + before == counter and was_taken == taken and before + frames < 2**16:
            ranges[-1] = first, before + frames, taken
            return
    ranges.append((counter, frames, taken))
