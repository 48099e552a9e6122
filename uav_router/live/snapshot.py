"""The swarm at one moment, as the JSON that the page draws."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import pymap3d

from uav_router.live.chronicle import Event, Sample
from uav_router.live.known import OK, Known
from uav_router.live.troubles import ENDS_SOON_S, troubles
from uav_router.protocol.monitor.reports import FAIR_COST, WEAK_COST
from uav_router.protocol.position import Datum, Fix, Vector
from uav_router.protocol.wire.status import NodeReport
from uav_router.traffic.names import node_name

_LEAST_SPEED_MPS = 0.5
_LEAST_PPS = 0.2

Json = dict[str, Any]


class Label(NamedTuple):
    name: str
    kind: str  # UAV, relay, antenna or ground


class Snapshot(NamedTuple):
    now: float
    own_id: int
    nodes: Mapping[int, Known]
    labels: Mapping[int, Label]
    origin: Fix
    events: Sequence[Event]
    samples: Mapping[int, Sequence[Sample]]

    def swarm(self) -> Json:
        present = {n: k.report for n, k in self.nodes.items() if k.report and k.state == OK}
        drawn = {node for node, known in self.nodes.items() if not known.is_lost}
        flows = [each for each in _flows(present) if each[1] in drawn]
        used = {(min(each[:2]), max(each[:2])) for each in flows}
        return {
            "time_s": self.now,
            "own": self.own_id,
            "nodes": [self._node(node) for node in sorted(self.nodes)],
            "links": list(self._links(present, drawn, used)),
            "flows": flows,
        }

    def timeline(self) -> list[Json]:
        return [each._asdict() for each in self.events if each.node in self.nodes]

    def history(self, node: int) -> list[tuple[float, float | None, float | None, Vector | None]]:
        return [(*each[:3], self._place_m(each.fix, 0.0)) for each in self.samples.get(node, ())]

    def _node(self, node: int) -> Json:
        known, now = self.nodes[node], self.now
        kind = "ground" if known.is_ground else "UAV"
        label = self.labels.get(node) or Label(node_name(node, is_ground=known.is_ground), kind)
        return {
            "id": node,
            **label._asdict(),
            "state": "lost" if known.is_lost else "ok" if known.state == OK else "stale",
            "lost_at_s": known.since if known.is_lost else None,
            "age_s": round(now - known.reported_at, 1) if known.report else None,
            "delivery": known.delivery,
            "troubles": [each._asdict() for each in troubles(known)],
            **self._whereabouts(known),
            **(_metrics(known.report) if known.report else {}),
        }

    def _whereabouts(self, known: Known) -> Json:
        """Only a node that is well flies on, and only until its next report is due."""
        fix, about = known.fix, dict[str, Any]()
        if not fix.datum:
            return about
        age_s = self.now - (fix.at or 0.0)
        about["place_age_s"] = round(age_s, 1)
        if fix.datum == Datum.EARTH:
            latitude, longitude, height_m = map(float, pymap3d.ecef2geodetic(*fix.position_m))
            about["coordinates"] = [round(latitude, 6), round(longitude, 6), round(height_m, 1)]
        else:
            about["local_m"] = [round(each, 1) for each in fix.position_m]
        flies_s = known.report.interval_s if known.report and known.state == OK else 0.0
        if place_m := self._place_m(fix, min(age_s, flies_s)):
            about["place_m"] = list(place_m)
            east, north, _ = self._east_north_up(fix.velocity_mps)
            if (speed_mps := math.hypot(east, north)) > _LEAST_SPEED_MPS:
                heading_deg = round(math.degrees(math.atan2(east, north))) % 360
                about |= {"speed_mps": round(speed_mps, 1), "heading_deg": heading_deg}
        return about

    def _place_m(self, fix: Fix, ahead_s: float) -> Vector | None:
        if not fix.datum or fix.datum != self.origin.datum:
            return None
        zero_m = self.origin.position_m if fix.datum == Datum.EARTH else (0, 0, 0)
        axes = zip(fix.position_m, fix.velocity_mps, zero_m, strict=True)
        x, y, z = (place + ahead_s * speed - zero for place, speed, zero in axes)
        east, north, up = self._east_north_up((x, y, z))
        return round(east, 1), round(north, 1), round(up, 1)

    def _east_north_up(self, vector: Vector) -> Vector:
        if self.origin.datum != Datum.EARTH:
            return vector
        return pymap3d.ecef2enuv(*vector, *_latitude_and_longitude(self.origin.position_m))

    def _links(
        self, present: Mapping[int, NodeReport], drawn: set[int], used: set[tuple]
    ) -> Iterator[tuple[int, int, str, float | None]]:
        """The ends, the quality, and the time left if that is short. The later report counts."""
        links = {}
        for node in sorted(present, key=lambda each: self.nodes[each].reported_at):
            age_s = self.now - self.nodes[node].reported_at
            for link in present[node].links:
                if link.id in drawn and link.id != node:
                    links[min(node, link.id), max(node, link.id)] = link, age_s
        for ends, (link, age_s) in links.items():
            quality = (
                "good" if link.cost <= FAIR_COST else "fair" if link.cost <= WEAK_COST else "weak"
            )
            left_s = max(link.lasts_s - age_s, 0.0)
            is_breaking = left_s < ENDS_SOON_S and ends in used
            if link.is_up:
                yield *ends, quality, round(left_s, 1) if is_breaking else None


@lru_cache(1)
def _latitude_and_longitude(position_m: Vector) -> tuple[float, float]:
    return pymap3d.ecef2geodetic(*position_m)[:2]


def _metrics(report: NodeReport) -> Json:
    has_route = report.hops > 0
    is_ending = not report.is_ground and math.isfinite(report.time_to_loss_s)
    return {
        "hops": report.hops if has_route else None,
        "delay_s": round(report.delay_s, 4) if has_route else None,
        "rate_bps": round(report.rate_bps) if has_route else None,
        "time_to_loss_s": round(report.time_to_loss_s, 1) if is_ending else None,
        "made_pps": round(report.made_pps, 1),
        "queue_packets": report.queue_packets,
        "queue_size": report.queue_size,
        "air": round(report.air, 3),
        "next_hop": report.steering.next_hop,
        "policy": report.steering.policy,
        "kept": round(report.steering.kept, 2),
        "radios": [
            (k.name, k.neighbours, round(k.air, 3), round(k.fullness, 2)) for k in report.radios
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
