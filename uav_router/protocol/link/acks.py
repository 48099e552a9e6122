"""The acknowledgements that one link is owed.

Each takes its turn on the air, so they are few: the sender says how many frames one may cover.
A lost one would turn into duplicates, so each repeats the last two. The answer to a probe repeats
all that it has room for.
"""

import math
from collections import deque

from uav_router.protocol.wire.extensions import AckRange

_REPEATS = 2
_REMEMBERED = 12


class PendingAcks:
    def __init__(self) -> None:
        self.due_at = math.inf
        self.arrived_at = -math.inf  # of the newest frame
        self._new: list[list] = []
        self._frames = 0
        self._repeats = _REPEATS
        self._recent: deque[list[list]] = deque(maxlen=_REMEMBERED)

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

    def take(self, most: int) -> list[list[AckRange]]:
        """The ranges of each acknowledgement to send now, the oldest first: as a rule, one."""
        repeated = [each for ranges in list(self._recent)[-self._repeats :] for each in ranges]
        merged: list[list] = []
        for each in sorted(repeated + self._new):
            _append(merged, *each)
        oldest_new = min(self._new)[0]
        needed = sum(counter + frames > oldest_new for counter, frames, _ in merged)
        ranges = [AckRange(*each) for each in merged[-(needed + -needed % most) :]]
        self._recent.append(self._new[-most:])
        self._new, self._frames, self._repeats, self.due_at = [], 0, _REPEATS, math.inf
        return [ranges[start : start + most] for start in range(0, len(ranges), most)]


def _append(ranges: list[list], counter: int, frames: int, taken: bool) -> None:
    last = ranges[-1] if ranges else None
    if last and last[0] + last[1] == counter and last[2] == taken and last[1] + frames < 2**16:
        last[1] += frames
    else:
        ranges.append([counter, frames, taken])
