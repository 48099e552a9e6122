"""Builds the policy's view of one destination from routes, neighbours' loads and the queue."""

import math
from typing import NamedTuple

import numpy as np

from uav_router.policy.view import LONGEST_LIFETIME_S, UNREACHABLE_COST, Own, Peer, View
from uav_router.protocol.forwarding.split import Split
from uav_router.protocol.link.link import UP, Link
from uav_router.protocol.link.neighbours import Neighbours
from uav_router.protocol.position import Fix, approach
from uav_router.protocol.routing.destination import NextHop
from uav_router.protocol.routing.table import RouteTable
from uav_router.protocol.settings import RouterSettings

MOST_VIEWED_HOPS = 8  # a policy sees a longer route as this long, and its neighbours' to match


class Urgency(NamedTuple):
    """Of the packets that wait for one destination."""

    least_left_s: float = 0.0
    mean_left_s: float = 0.0
    urgent_packets: int = 0  # in the most urgent sub-queue
    message_share: float = 0.0
    own_share: float = 0.0


class _Candidate(NamedTuple):
    airtime_ms: float
    distance_m: float
    hops: float
    approaching: tuple[float, float]
    link: Link


class Viewer:
    def __init__(self, settings: RouterSettings, neighbours: Neighbours, table: RouteTable) -> None:
        self._settings = settings
        self._neighbours = neighbours
        self._table = table

    def view(
        self, split: Split, next_hops: list[NextHop], backlog: int, urgency: Urgency, now: float
    ) -> tuple[list[Link], View]:
        """The candidates among `next_hops`, and the view that has a row for each."""
        settings, route, slot_s = self._settings, split.route, self._settings.slot_s
        place = self._table.place_of(split.target)
        hops = 1 if split.direct else split.hops
        shift = max(0, hops - MOST_VIEWED_HOPS)
        ranked = self._candidates(split, next_hops, place)[: settings.candidates]
        peers = np.zeros((1, settings.candidates, len(Peer)), np.float32)
        if ranked:
            peers[0, : len(ranked)] = [self._peer(split, each, shift, now) for each in ranked]
        direct_rate = max(round(split.direct_rate_pps * slot_s), len(split.direct))
        direct_rate *= not split.is_contended
        own = (
            max(0, backlog - direct_rate),
            backlog,
            settings.buffer_packets,
            hops - shift if hops else UNREACHABLE_COST,
            split.delay_slots,
            *approach(self._neighbours.fix, place),
            direct_rate,
            *urgency[:3],
            route.airtime_ms / 1000,
            urgency.message_share,
            split.sent_a_slot,
            *self._channel(split, urgency, now),
        )
        return [each.link for each in ranked], View(np.array([own], np.float32), peers, slot_s)

    def _peer(self, split: Split, candidate: _Candidate, shift: int, now: float) -> tuple:
        link, slot_s = candidate.link, self._settings.slot_s
        load = split.load_at(link)
        return (
            1,
            link.id - 1,  # the simulator counts UAVs from 0
            max(1, round(link.pacer.planning_rate_pps * slot_s)),
            max(0, split.room_at(link)),
            load.backlog_packets,
            candidate.hops and min(max(candidate.hops - shift, 1), UNREACHABLE_COST),
            load.delay_s / slot_s,
            *candidate.approaching,
            load.direct_rate_pps * slot_s,
            max(0, link.overdue_beacons(now - link.beacon.interval_s / 2)),
            candidate.airtime_ms / 1000,
            split.is_apart(link),
            link.airtime_s,
            min(link.lasts_s, LONGEST_LIFETIME_S),
            min(split.lifetimes_at(link, now).route_s, LONGEST_LIFETIME_S),
            link.air.heard / link.interface.air.full,
            link.sent_pps * slot_s,
            max(load.waits_s),
        )

    def _channel(self, split: Split, urgency: Urgency, now: float) -> tuple[float, ...]:
        """The columns from `Own.SHARED` on."""
        best = split.route.next_hops[0].link if split.route.next_hops else None
        if best is None or best.interface.slotted:
            return (0.0,) * (len(Own) - Own.SHARED)
        interface, packets, airtime_ms = best.interface, 0, 0.0
        for link, heard in split.loads.items():
            waiting = heard.load.backlog_packets
            if waiting and link.interface is interface and split.target:
                advert = split.target.adverts.get(link)
                packets += waiting if advert else 0
                airtime_ms += waiting * advert.airtime_ms if advert else 0.0
        return (
            1,
            split.is_contended,
            interface.air.busy,
            interface.air.others_busy,
            interface.window.is_congested(now),
            interface.window.delay_s(now),
            packets,
            airtime_ms / 1000 / max(packets, 1),
            self._neighbours.fair_airtime_s,
            urgency.own_share,
            interface.air.usual_busy,
        )

    def _candidates(self, split: Split, next_hops: list[NextHop], place: Fix) -> list[_Candidate]:
        """The cheapest first, and among equals those nearer the destination.

        Where links are slotted, a hop takes the air from nobody, so neighbours without a route
        are candidates too: they may be flying the right way.
        """
        routes: dict[Link, tuple[float, float]] = {
            link: (math.inf, math.inf)
            for link in self._neighbours.links.values()
            if link.interface.slotted and link.state is UP and link not in split.direct
        }
        routes |= {each.link: (each.airtime_ms, each.advert.hops) for each in next_hops}
        ranked = []
        for link, (airtime_ms, hops) in routes.items():
            approaching = approach(link.beacon.fix, place)
            distance_m = approaching[0] if approaching[0] >= 0 else math.inf
            if split.target and link is split.target.via and not link.interface.slotted:
                airtime_ms, distance_m = min(each.airtime_ms for each in next_hops), -1.0
            ranked.append(_Candidate(airtime_ms, distance_m, hops, approaching, link))
        return sorted(ranked, key=lambda each: each[:2])
