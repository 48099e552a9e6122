"""Which pieces of a waiting file go next. It does no I/O.

What always holds:
- The last piece goes only once all others are confirmed, so its receipt speaks for the file.
- No piece goes more than a window beyond the first unconfirmed one, from which a restart resumes.
- Every failure is tried again until the deadline, after a pause that grows, and with one piece
  at a time until one is confirmed.
"""

import math

from uav_router.traffic.envelope import LACKS_PIECES

WINDOW_PIECES = 8
_LAST_RECEIPT_S = 5.0  # pieces end by themselves before then, unless the computer has slept
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 30.0


class Transfer:
    def __init__(self, pieces: int, confirmed: int, deadline: float) -> None:
        self.deadline = deadline
        self.confirmed = confirmed  # the pieces from the first on
        self.under_way: set[int] = set()
        self.failure = ""  # the latest
        self.paused_until = -math.inf
        self._pieces = pieces
        self._ahead: set[int] = set()  # confirmed, beyond a gap
        self._void: set[int] = set()  # under way since before it started again
        self._pause_s = _FIRST_PAUSE_S

    @property
    def is_complete(self) -> bool:
        return self.confirmed == self._pieces

    def is_late(self, now: float) -> bool:
        return now >= self.deadline + _LAST_RECEIPT_S * bool(self.under_way)

    def take_piece(self, now: float) -> int | None:
        if not self.paused_until <= now < self.deadline or (self.failure and self.under_way):
            return None
        end = max(self._pieces - 1, min(self.confirmed + 1, self._pieces))
        for index in range(self.confirmed, min(end, self.confirmed + WINDOW_PIECES)):
            if index not in self._ahead and index not in self.under_way:
                self.under_way.add(index)
                return index
        return None

    def on_end(self, index: int, failure: str, now: float) -> bool:
        """Returns whether the file starts again, because the receiver lacks what it confirmed."""
        self.under_way.remove(index)
        if index in self._void:
            self._void.remove(index)
        elif failure.endswith(LACKS_PIECES):
            self.confirmed, self._ahead, self._void = 0, set(), set(self.under_way)
            self._pause(failure, now)
            return True
        elif failure:
            self._pause(failure, now)
        else:
            self._ahead.add(index)
            self.failure = ""
            while self.confirmed in self._ahead:
                self._ahead.remove(self.confirmed)
                self.confirmed += 1
                self._pause_s = _FIRST_PAUSE_S
        return False

    def _pause(self, failure: str, now: float) -> None:
        self.failure = failure
        if now >= self.paused_until:
            self.paused_until = now + min(self._pause_s, (self.deadline - now) / 2)
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
