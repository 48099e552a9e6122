"""What the watcher knows of the swarm: its own view, and each node's last report."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from uav_router.protocol.monitor.monitor import Monitor
from uav_router.protocol.position import NO_FIX, Fix
from uav_router.protocol.wire.status import NodeReport

OK, STALE, SILENT, UNREACHED = "ok", "stale", "silent", "unreached"
AWAITED = "awaited"  # its report is from before it was lost, or from when it was last watched
_OVERDUE_INTERVALS, _OVERDUE_S = 3.0, 2.0


class View(NamedTuple):
    """What the watching router knows without any report."""

    reachable: Sequence[int] = ()
    stations: Sequence[int] = ()
    places: Mapping[int, Fix] = {}  # of its neighbours
    silent: Sequence[int] = ()  # those that have a route still, but do not answer

    @classmethod
    def of(cls, monitor: Monitor, now: float) -> "View":
        links, routes = monitor.router.neighbours.links.values(), monitor.router.routes
        places = {k.id: k.beacon.fix for k in links if k.carries_routes and k.beacon.fix.datum}
        silent = monitor.doubts.silent(now)
        return cls(sorted(routes.reachable()), sorted(routes.stations()), places, silent)


class Known(NamedTuple):
    """Of one node."""

    since: float  # when it came into its state
    state: str = OK
    fix: Fix = NO_FIX  # the last one that it had, with its time
    beacon_fix: Fix = NO_FIX
    is_ground: bool = False
    report: NodeReport | None = None
    reported_at: float = -math.inf
    awaited_from: float = -math.inf  # a report is due from then on
    delivery: float | None = None

    @property
    def is_lost(self) -> bool:
        return self.state in (SILENT, UNREACHED)

    def state_by_reports(self, now: float, usual_interval_s: float) -> str:
        interval_s = self.report.interval_s if self.report else usual_interval_s
        waited_s = now - max(self.reported_at, self.awaited_from)
        if waited_s > _OVERDUE_INTERVALS * interval_s + _OVERDUE_S:
            return STALE
        return AWAITED if self.report and self.reported_at < self.awaited_from - _OVERDUE_S else OK

    def placed(self, fix: Fix, now: float) -> "Known":
        return self._replace(fix=fix._replace(at=now)) if fix.datum else self

    def beaconed(self, fix: Fix, now: float) -> "Known":
        """A moving node's beacon that has not changed is an old one."""
        if fix == self.beacon_fix and any(fix.velocity_mps):
            return self
        return self.placed(fix, now)._replace(beacon_fix=fix)
