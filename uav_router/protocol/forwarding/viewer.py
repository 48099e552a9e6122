"""Builds the policy's view of one destination, from its path and its queue."""

import math

import numpy as np

from uav_router.policy.view import (
    LONGEST_LIFETIME_S,
    LOYALTY,
    SUBQUEUE_LIMITS_S,
    UNREACHABLE_COST,
    Own,
    Peer,
    View,
)
from uav_router.protocol.forwarding.buffer import Buffer
from uav_router.protocol.forwarding.path import ANY, Path
from uav_router.protocol.link.link import Link
from uav_router.protocol.link.neighbours import Neighbours
from uav_router.protocol.position import Fix, approach
from uav_router.protocol.routing.table import RouteTable
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.packet import Service

MOST_VIEWED_HOPS = 8  # a policy sees a longer route as this long, and its neighbours' to match


class Viewer:
    def __init__(
        self, settings: RouterSettings, buffer: Buffer, neighbours: Neighbours, table: RouteTable
    ) -> None:
        self._settings = settings
        self._buffer = buffer
        self._neighbours = neighbours
        self._table = table

    def view(self, path: Path, now: float) -> tuple[list[Link], View]:
        """The candidates, and the view that has a row for each."""
        settings, route, meter = self._settings, path.route, path.meter
        place, shift = self._table.place_of(path.target), max(0, route.hops - MOST_VIEWED_HOPS)
        links, first_class = (
            self._candidates(path, place, now),
            self._buffer.first_class(path.address),
        )
        rows = [self._peer(path, link, place, first_class, shift, now) for link in links]
        backlog = self._buffer.waiting(path.address)
        *urgency, message_share, own_share = self._queue(path.address, now)
        own = (
            backlog + meter.expected,
            backlog,
            settings.buffer_packets,
            route.hops - shift if route.hops else UNREACHABLE_COST,
            path.delay_slots,
            *approach(self._neighbours.fix, place),
            round(path.estimate.direct_pps * settings.slot_s),
            *urgency,
            route.airtime_ms / 1000,
            message_share,
            meter.sent,
            *_channel(path, own_share, now),
            meter.demand,
            path.address - 1,
        )
        peers = np.array([rows or [(0,) * len(Peer)]], np.float32)
        return links, View(np.array([own], np.float32), peers, settings.slot_s)

    def _candidates(self, path: Path, place: Fix, now: float) -> list[Link]:
        """The cheapest first, and among equals those nearer the destination.

        Beyond `candidates` relays come only the destination, and each further interface's best.
        """

        def rank(link: Link) -> tuple[float, float]:
            distance_m = approach(link.beacon.fix, place)[0]
            return _airtime_s(path, link), distance_m if distance_m >= 0 else math.inf

        chosen, relays, interfaces = [], 0, set()
        for link in sorted(path.usable, key=rank):
            is_relay = link.id != path.address
            if relays < self._settings.candidates or not (
                is_relay and link.interface in interfaces
            ):
                chosen.append(link)
                relays += is_relay
                interfaces.add(link.interface)
        return chosen

    def _peer(
        self, path: Path, link: Link, place: Fix, first_class: int, shift: int, now: float
    ) -> tuple:
        slot_s, interface = self._settings.slot_s, link.interface
        load, hops = path.load_at(link), path.usable[link].advert.hops
        rate, room = max(1, round(link.planning_rate_pps * slot_s)), path.room_at(link, first_class)
        return (
            1,
            link.id - 1,  # the simulator counts UAVs from 0
            rate,
            max(rate, self._settings.buffer_packets) if room == ANY else room,
            load.backlog_packets,
            hops and min(max(hops - shift, 1), UNREACHABLE_COST),
            load.delay_s / slot_s,
            *approach(link.beacon.fix, place),
            load.direct_rate_pps * slot_s,
            max(0, link.overdue_beacons(now - link.beacon.interval_s / 2)),
            _airtime_s(path, link),
            path.is_apart(link),
            link.airtime_s,
            min(link.lasts_s, LONGEST_LIFETIME_S),
            min(path.lifetimes_at(link, now).route_s, LONGEST_LIFETIME_S),
            link.air.heard / interface.air.full,
            link.sent_pps * slot_s,
            max(load.waits_s),
            not hops,
            link.latency_s + load.latency_s,
            interface.number,
            interface.air.busy,
            interface.window.is_congested(now),
        )

    def _queue(self, address: int, now: float) -> tuple[float, ...]:
        """`TIME_LEFT_S`, `MEAN_TIME_LEFT_S`, `URGENT`, `MESSAGE_SHARE` and `OWN_SHARE`."""
        left, of_messages, own = [], 0, 0
        for batch in self._buffer.batches(address):
            packets = len(batch.payloads)
            left.append((batch.deadline - now, packets))
            of_messages += packets * (batch.stream.service == Service.MESSAGE)
            own += packets * (batch.stream.source == self._settings.id)
        if not left:
            return (0.0,) * 5
        least_s, total = max(min(left)[0], 0.0), sum([n for _, n in left])
        limit_s = next(limit for limit in (*SUBQUEUE_LIMITS_S, math.inf) if least_s <= limit)
        mean_s = max(sum([left_s * n for left_s, n in left]) / total, 0.0)
        urgent = sum([n for left_s, n in left if left_s <= limit_s])
        return least_s, mean_s, urgent, of_messages / total, own / total


def _airtime_s(path: Path, link: Link) -> float:
    """On shared air a new next hop is slow at first, so the one in use counts as cheaper."""
    is_favoured = link is path.route.next_hops[0].link and link.interface.is_shared
    return path.usable[link].airtime_ms / 1000 * (LOYALTY if is_favoured else 1)


def _channel(path: Path, own_share: float, now: float) -> tuple[float, ...]:
    """The columns from `Own.SHARED` to `Own.USUAL_BUSY`."""
    best = path.route.next_hops[0].link if path.route.hops else None
    if not (best and path.target and best.interface.is_shared):
        return (0.0,) * (Own.USUAL_BUSY + 1 - Own.SHARED)
    interface, packets, airtime_ms = best.interface, 0, 0.0
    for link, load in path.loads().items():
        if link.interface is interface and (advert := path.target.adverts.get(link)):
            packets += load.backlog_packets
            airtime_ms += load.backlog_packets * advert.airtime_ms
    return (
        1,
        interface.air.others_busy > 0,
        interface.air.busy,
        interface.air.others_busy,
        interface.window.is_congested(now),
        interface.window.delay_s(now),
        packets,
        airtime_ms / 1000 / max(packets, 1),
        interface.fair_airtime_s,
        own_share,
        interface.air.usual_busy,
    )
