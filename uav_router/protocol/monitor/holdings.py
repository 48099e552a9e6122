"""Tells the ground how many files an aircraft still holds, and keeps what aircraft have told.

Nothing confirms such a packet. So it is repeated while any file is held, and for a while after the
last has left. An aircraft that never had a file sends nothing.
"""

import math
from collections.abc import Callable
from typing import Any, Final

from uav_router.protocol.wire.status import Holdings

NOTHING: Final = Holdings(0, 0)
_CHANGED_S: Final = 1.0
_REPEAT_S: Final = 5.0
_LAST_REPEATS: Final = 6
_MOST_NODES: Final = 1024


class HoldingsNews:
    def __init__(self) -> None:
        self.count: Callable[[], Holdings] = lambda: NOTHING
        self._heard: dict[int, tuple[Holdings, float]] = {}
        self._told, self._told_at = NOTHING, -math.inf
        self._repeats = 0

    def take_due(self, now: float) -> Holdings | None:
        """Call it only while there is a route to the ground."""
        if now - self._told_at < _CHANGED_S:
            return None
        held = self.count()
        if held != self._told or held.files:
            self._repeats = _LAST_REPEATS
        if held == self._told and not (self._repeats and now - self._told_at >= _REPEAT_S):
            return None
        self._told, self._told_at, self._repeats = held, now, self._repeats - 1
        return held

    def hear(self, node: int, holdings: Holdings, now: float) -> None:
        if node in self._heard or len(self._heard) < _MOST_NODES:
            self._heard[node] = holdings, now

    def metrics(self, now: float) -> dict[str, Any]:
        heard = [
            {"id": node, "files": held.files, "bytes": held.size_bytes, "age_s": round(now - at, 1)}
            for node, (held, at) in sorted(self._heard.items())
        ]
        return {"files_held": heard}
