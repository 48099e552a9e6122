"""Joins the latest report of each node into one picture of the swarm."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from uav_router.live.chronicle import Chronicle
from uav_router.live.known import OK, SILENT, STALE, UNREACHED, Known, View
from uav_router.live.snapshot import Label, Snapshot
from uav_router.protocol.position import NO_FIX
from uav_router.protocol.routing.table import MAX_DESTINATIONS
from uav_router.protocol.wire.status import NodeReport

_LEAST_PPS = 0.2
_NOTICED_WITHIN_S = 10.0  # a loss counts from the last report, unless that is older
_PROOF_OF_LIFE_S = 0.5  # a report may overtake the news of its sender's route


class SwarmPicture:
    def __init__(
        self, own_id: int, labels: Mapping[int, Label] = {}, chronicle: Chronicle | None = None
    ) -> None:
        self.nodes: dict[int, Known] = {}
        self.chronicle = chronicle or Chronicle()
        self._own_id, self._labels = own_id, labels
        self._origin = NO_FIX

    def take_report(self, node: int, report: NodeReport, now: float) -> None:
        if known := self._known(node, now):
            known = known._replace(is_ground=report.is_ground, report=report, reported_at=now)
            self._keep(node, known.placed(report.fix, now))

    def take_view(self, view: View, now: float, *, expects_reports: bool = True) -> None:
        for node in view.reachable:
            if known := self._known(node, now):
                known = known._replace(is_ground=known.is_ground or node in view.stations)
                self._keep(node, known.beaconed(view.places.get(node, NO_FIX), now))
        reports = [each.report for each in self.nodes.values() if each.report]
        usual_s = max((each.interval_s for each in reports), default=0.0)
        reachable, lost_pps = {self._own_id, *view.reachable}, self._lost_pps()
        for node, known in self.nodes.items():
            if known.is_lost or not expects_reports:
                known = known._replace(awaited_from=now)
            state = known.state_by_reports(now, usual_s)
            is_heard = now - known.reported_at <= _PROOF_OF_LIFE_S
            if not (is_heard and known.report and known.report.hops):
                state = SILENT if node in view.silent else state if node in reachable else UNREACHED
            self.nodes[node] = _updated(known, state, lost_pps[node], now)
        self.chronicle.observe(self.nodes, now)

    def snapshot(self, now: float) -> Snapshot:
        """For another thread to draw."""
        past = self.chronicle.events, self.chronicle.samples
        return Snapshot(now, self._own_id, dict(self.nodes), self._labels, self._origin, *past)

    def draw(self, now: float) -> dict[str, Any]:
        return self.snapshot(now).swarm()

    def _known(self, node: int, now: float) -> Known | None:
        """A lost node is forgotten only to make room."""
        if node not in self.nodes and len(self.nodes) > MAX_DESTINATIONS:
            lost = [each for each, known in self.nodes.items() if known.is_lost]
            if not lost:
                return None
            del self.nodes[min(lost, key=lambda each: self.nodes[each].since)]
        return self.nodes.get(node) or Known(now, awaited_from=now)

    def _keep(self, node: int, known: Known) -> None:
        self.nodes[node] = known
        self._origin = self._origin if self._origin.datum else known.fix

    def _lost_pps(self) -> dict[int, float]:
        """By source. A late report still counts toward its own node's last figures."""
        lost_pps = defaultdict[int, float](float)
        for node, known in self.nodes.items():
            for loss in known.report.losses if known.report else ():
                if known.state == OK or (known.state == STALE and loss.source == node):
                    lost_pps[loss.source] += loss.rate_pps
        return lost_pps


def _updated(known: Known, state: str, lost_pps: float, now: float) -> Known:
    after = known._replace(state=state)
    if after.is_lost != known.is_lost:
        heard_at = max(known.reported_at, known.since)
        is_recent = after.is_lost and now - heard_at < _NOTICED_WITHIN_S
        after = after._replace(since=heard_at if is_recent else now)
    if state == OK and known.report:
        made_pps = known.report.made_pps
        delivery = round(max(1 - lost_pps / made_pps, 0.0), 3) if made_pps >= _LEAST_PPS else None
        after = after._replace(delivery=delivery)
    return after
