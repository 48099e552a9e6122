"""Which ground station is this UAV's: the one that `ground_id` names, or else the first that it
found of those that it can reach. One behind a backup counts only if there is no other.
"""

import math
from typing import Final

from uav_router.protocol.counters import Counters
from uav_router.protocol.events import Emit, GroundChanged
from uav_router.protocol.routing.table import RouteTable
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.backup import NO_BACKUP

MAX_STATIONS: Final = 64  # of which the order of finding is remembered
GRACE_S: Final = 3.0  # a shorter outage does not move the traffic to another operator


class GroundChoice:
    def __init__(
        self, settings: RouterSettings, table: RouteTable, counters: Counters, emit: Emit
    ) -> None:
        self.id = 0 if settings.is_ground else settings.ground_id  # 0: none
        self._is_fixed = settings.is_ground or bool(settings.ground_id)
        self._table = table
        self._counters = counters
        self._emit = emit
        self._found: list[int] = []
        self._reached_at = -math.inf

    def update(self, now: float) -> bool:
        """Returns whether the choice has changed."""
        if self._is_fixed:
            return False
        reachable = self._table.stations(NO_BACKUP) or self._table.stations()
        if self.id in reachable:
            self._reached_at = now
        elif now - self._reached_at < GRACE_S:
            return False
        for station in reachable:
            if station not in self._found:
                self._found[MAX_STATIONS - 1 :] = [station]
        chosen = next((station for station in self._found if station in reachable), self.id)
        if chosen == self.id:
            return False
        if self.id:
            self._counters.note("ground_changed", now, f"from id {self.id} to id {chosen}")
        self._emit(GroundChanged(self.id, chosen))
        self.id, self._reached_at = chosen, now
        return True
