"""Joins the latest report of each node into one picture of the swarm, as the page draws it."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pymap3d

from uav_router.protocol.monitor.reports import FAIR_COST, WEAK_COST
from uav_router.protocol.position import NO_FIX, Datum, Fix, Vector
from uav_router.protocol.router import Router
from uav_router.protocol.routing.table import MAX_DESTINATIONS
from uav_router.protocol.status import ERROR, WARNING, meaning
from uav_router.protocol.wire.status import NodeReport
from uav_router.traffic.names import node_name

BREAKS_SOON_S = 5.0
_FORGET_S = 900.0
_OVERDUE_INTERVALS, _OVERDUE_S = 2.5, 1.0
_FLOWN_ON_S = 5.0  # a node is drawn ahead of its last position by at most this
_LEAST_SPEED_MPS = 0.5
_LEAST_PPS = 0.2


class View(NamedTuple):
    """What the watching router knows without any report."""

    reachable: Sequence[int] = ()
    stations: Sequence[int] = ()
    places: Mapping[int, Fix] = {}  # of its neighbours

    @classmethod
    def of(cls, router: Router) -> "View":
        links = router.neighbours.links.values()
        places = {k.id: k.beacon.fix for k in links if k.carries_routes and k.beacon.fix.datum}
        return cls(sorted(router.routes.reachable()), sorted(router.routes.stations()), places)


class Known(NamedTuple):
    """Of one node."""

    seen_at: float
    fix: Fix = NO_FIX  # the last one that it had, with its time
    is_ground: bool = False
    report: NodeReport | None = None
    reported_at: float = -math.inf

    def is_fresh(self, now: float) -> bool:
        interval_s = self.report.interval_s if self.report else 0.0
        return now - self.reported_at <= _OVERDUE_INTERVALS * interval_s + _OVERDUE_S


class SwarmPicture:
    def __init__(self, own_id: int) -> None:
        self.nodes: dict[int, Known] = {}
        self._own_id = own_id
        self._reachable: set[int] = set()
        self._origin = NO_FIX

    def take_report(self, node: int, report: NodeReport, now: float) -> None:
        if node in self.nodes or len(self.nodes) <= MAX_DESTINATIONS:
            self.nodes[node] = Known(
                now, self._fix(node, report.fix, now), report.is_ground, report, now
            )

    def take_view(self, view: View, now: float) -> None:
        self._reachable = {self._own_id, *view.reachable}
        self.nodes = {n: each for n, each in self.nodes.items() if now - each.seen_at < _FORGET_S}
        for node in view.reachable:
            known = self.nodes.get(node, Known(now))
            fix = self._fix(node, view.places.get(node, NO_FIX), now)
            is_ground = known.is_ground or node in view.stations
            self.nodes[node] = known._replace(seen_at=now, fix=fix, is_ground=is_ground)

    def copy(self) -> "SwarmPicture":
        """For another thread to draw."""
        other = SwarmPicture(self._own_id)
        other.nodes, other._reachable, other._origin = (
            dict(self.nodes),
            self._reachable,
            self._origin,
        )
        return other

    def draw(self, now: float) -> dict[str, Any]:
        fresh = {n: k.report for n, k in self.nodes.items() if k.report and k.is_fresh(now)}
        gone = (self.nodes.keys() - self._reachable) | self._silent(fresh)
        present = {node: report for node, report in fresh.items() if node not in gone}
        lost_pps: dict[int, float] = {}
        for loss in (loss for report in fresh.values() for loss in report.losses):
            lost_pps[loss.source] = lost_pps.get(loss.source, 0.0) + loss.rate_pps
        nodes = [
            self._node(node, now)
            | {"state": "lost" if node in gone else "ok" if node in fresh else "stale"}
            | (_metrics(fresh[node], lost_pps.get(node, 0.0)) if node in fresh else {})
            for node in sorted(self.nodes)
        ]
        drawn = self.nodes.keys() - gone
        flows = [each for each in _flows(present) if each[1] in drawn]
        links = list(self._links(present, drawn, {(min(f[:2]), max(f[:2])) for f in flows}, now))
        return {"time_s": now, "own": self._own_id, "nodes": nodes, "links": links, "flows": flows}

    def _fix(self, node: int, fix: Fix, now: float) -> Fix:
        if not fix.datum:
            return self.nodes[node].fix if node in self.nodes else NO_FIX
        self._origin = self._origin if self._origin.datum else fix
        return fix._replace(at=now)

    def _silent(self, fresh: Mapping[int, NodeReport]) -> set[int]:
        """Those that half their good neighbours have missed, and that nobody has heard since.

        In a crowd, one neighbour often misses a node that is well.
        """
        heard_at, missed_at, votes = dict[int, float](), dict[int, float](), Counter[int]()
        for node, report in fresh.items():
            at = self.nodes[node].reported_at
            heard_at[node] = max(at, heard_at.get(node, at))
            for link in report.links:
                times = heard_at if link.is_up else missed_at
                times[link.id] = max(at, times.get(link.id, at))
                votes[link.id] += -(link.cost <= FAIR_COST) if link.is_up else 1
        silent = {node for node, at in missed_at.items() if at > heard_at.get(node, -math.inf)}
        return {node for node in silent if votes[node] >= 0} - {self._own_id}

    def _node(self, node: int, now: float) -> dict[str, Any]:
        known = self.nodes[node]
        about: dict[str, Any] = {
            "id": node,
            "name": node_name(node, is_ground=known.is_ground),
            "kind": "ground" if known.is_ground else "UAV",
            "age_s": round(now - known.reported_at, 1) if known.report else None,
        }
        if known.fix.datum and known.fix.datum == self._origin.datum:
            place_m, (east, north, _) = self._east_north_up(known.fix)
            ahead_s = min(now - (known.fix.at or 0.0), _FLOWN_ON_S)
            about["place_m"] = [
                round(each + ahead_s * speed, 1)
                for each, speed in zip(place_m, (east, north, 0), strict=True)
            ]
            if (speed_mps := math.hypot(east, north)) > _LEAST_SPEED_MPS:
                heading_deg = round(math.degrees(math.atan2(east, north))) % 360
                about |= {"speed_mps": round(speed_mps, 1), "heading_deg": heading_deg}
        return about

    def _east_north_up(self, fix: Fix) -> tuple[Vector, Vector]:
        if fix.datum != Datum.EARTH:
            return fix.position_m, fix.velocity_mps
        latitude, longitude, _ = pymap3d.ecef2geodetic(*self._origin.position_m)
        offset_m = [a - b for a, b in zip(fix.position_m, self._origin.position_m, strict=True)]
        place_m, velocity_mps = (
            pymap3d.ecef2enuv(x, y, z, latitude, longitude)
            for x, y, z in (offset_m, fix.velocity_mps)
        )
        return place_m, velocity_mps

    def _links(
        self, present: Mapping[int, NodeReport], drawn: set[int], used: set[tuple], now: float
    ) -> Iterator[tuple[int, int, str, float | None]]:
        """The ends, the quality, and the time left if that is short. The later report counts."""
        links = {}
        for node in sorted(present, key=lambda each: self.nodes[each].reported_at):
            for link in present[node].links:
                if link.id in drawn and link.id != node:
                    links[min(node, link.id), max(node, link.id)] = (
                        link,
                        self.nodes[node].reported_at,
                    )
        for ends, (link, at) in links.items():
            quality = (
                "good" if link.cost <= FAIR_COST else "fair" if link.cost <= WEAK_COST else "weak"
            )
            left_s = max(link.lasts_s - (now - at), 0.0)
            is_breaking = left_s < BREAKS_SOON_S and (quality != "weak" or ends in used)
            if link.is_up:
                yield *ends, quality, round(left_s, 1) if is_breaking else None


def _metrics(report: NodeReport, lost_pps: float) -> dict[str, Any]:
    made_pps, has_route = report.made_pps, report.hops > 0
    is_ending = not report.is_ground and math.isfinite(report.time_to_loss_s)
    return {
        "hops": report.hops if has_route else None,
        "delivery": round(max(1 - lost_pps / made_pps, 0.0), 3) if made_pps >= _LEAST_PPS else None,
        "delay_s": round(report.delay_s, 4) if has_route else None,
        "rate_bps": round(report.rate_bps) if has_route else None,
        "time_to_loss_s": round(report.time_to_loss_s, 1) if is_ending else None,
        "queue_packets": report.queue_packets,
        "queue_size": report.queue_size,
        "air": round(report.air, 3),
        "problems": [
            (ERROR if is_error else WARNING, meaning(cause)) for is_error, cause in report.problems
        ],
    }


def _flows(reports: Mapping[int, NodeReport]) -> Iterator[tuple[int, int, int, float, float]]:
    """The sender, its next hop, the destination, the rate, and its share of the sender's split."""
    for node, report in reports.items():
        totals = defaultdict[int, float](float)
        for flow in report.flows:
            totals[flow.destination] += flow.rate_pps
        for to, next_hop, pps in report.flows:
            if pps >= _LEAST_PPS:
                yield node, next_hop, to, round(pps, 1), round(pps / totals[to], 3)
