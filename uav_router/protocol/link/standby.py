"""How often an interface sends beacons while it is a backup, whose bytes may be paid for.

It sleeps until this router needs it, or a neighbour says that it does. A router that is only asked
does not ask back, so both fall asleep again. The interval then grows in steps that are small
enough for one beacon to be lost.
"""

import math
from typing import Final

from uav_router.protocol.wire.backup import NO_BACKUP
from uav_router.protocol.wire.control import MAX_INTERVAL_S

AWAKE_INTERVAL_S: Final = 0.25
SEEKING_INTERVAL_S: Final = 2.0
_AWAKE_S: Final = 2.0
_GROWTH: Final = 1.5
_ANSWER_S: Final = 3.0


class Standby:
    def __init__(self) -> None:
        self.own_class = NO_BACKUP  # the lowest that this router's settings allow
        self.is_on = False  # by those settings, or by those of all its neighbours
        self._needed_from = self._needed_until = self._asked_until = -math.inf

    def need(self, now: float) -> None:
        if not self.is_needed(now):
            self._needed_from = now
        self._needed_until = now + _AWAKE_S

    def be_asked(self, now: float) -> None:
        self._asked_until = now + _AWAKE_S

    def is_needed(self, now: float) -> bool:
        return now < self._needed_until

    def is_asleep(self, now: float) -> bool:
        return self.is_on and now >= max(self._needed_until, self._asked_until)

    def has_ignored(self, heard_at: float, now: float) -> bool:
        """Whether a neighbour that was last heard then has failed to wake."""
        return heard_at < self._needed_from < now - _ANSWER_S

    def interval_s(self, last_s: float, now: float) -> float:
        if self.is_asleep(now):
            return min(max(_GROWTH * last_s, AWAKE_INTERVAL_S), MAX_INTERVAL_S)
        return AWAKE_INTERVAL_S * self.is_on
