"""Builds the policy's view of one destination, from its path and its queue."""

import math
from typing import Final

from uav_router.policy.single import Rows
from uav_router.policy.view import (
    LONGEST_LIFETIME_S,
    LOYALTY,
    SUBQUEUE_LIMITS_S,
    UNREACHABLE_COST,
    Own,
    Peer,
)
from uav_router.protocol.forwarding.buffer import Buffer
from uav_router.protocol.forwarding.demand import IN_USE
from uav_router.protocol.forwarding.estimate import longest_s
from uav_router.protocol.forwarding.path import ANY, Path
from uav_router.protocol.link.link import Link
from uav_router.protocol.link.neighbours import Neighbours
from uav_router.protocol.position import Fix, approach
from uav_router.protocol.routing.table import RouteTable
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.packet import Service, TrafficClass

# A policy sees a longer route as this long, and its neighbours' to match.
MOST_VIEWED_HOPS: Final = 8


class Viewer:
    def __init__(
        self, settings: RouterSettings, buffer: Buffer, neighbours: Neighbours, table: RouteTable
    ) -> None:
        self._id: int = settings.id
        self._slot_s: float = settings.slot_s
        self._most_relays: int = settings.candidates
        self._buffer = buffer
        self._neighbours = neighbours
        self._table = table

    def candidates(self, path: Path) -> list[Link]:
        """The cheapest first, and among equals those nearer the destination.

        Beyond `candidates` relays come only the destination, and each further interface's best.
        """
        links = list(path.usable)
        if len(links) < 2:
            return links
        place, ranks = self._table.place_of(path.target), []
        for order, link in enumerate(links):
            distance_m = approach(link.beacon.fix, place)[0]
            ranks.append(
                (_airtime_s(path, link), distance_m if distance_m >= 0 else math.inf, order)
            )
        ranks.sort()
        chosen: list[Link] = []
        relays = 0
        for _, _, order in ranks:
            link = links[order]
            is_relay = link.id != path.address
            if relays < self._most_relays or not (
                is_relay and any(each.interface is link.interface for each in chosen)
            ):
                chosen.append(link)
                relays += is_relay
        return chosen

    def rows(self, path: Path, links: list[Link], now: float) -> Rows:
        """In the order of `Own` and of `Peer`, with a row for each of the links."""
        route, meter, buffer, address = path.route, path.meter, self._buffer, path.address
        place, shift = self._table.place_of(path.target), max(0, route.hops - MOST_VIEWED_HOPS)
        backlog, first_class = buffer.waiting(address), buffer.first_class(address)
        least_s, mean_s, urgent, message_share, own_share = self._queue(address, now)
        distance_m, closing_mps = approach(self._neighbours.fix, place)
        own: list[float] = [
            backlog + meter.expected,
            backlog,
            buffer.size,
            float(route.hops - shift) if route.hops else UNREACHABLE_COST,
            path.delay_slots,
            distance_m,
            closing_mps,
            round(path.estimate.direct_pps * self._slot_s),
            least_s,
            mean_s,
            urgent,
            route.airtime_ms / 1000,
            message_share,
            meter.sent,
            *_channel(path, own_share, now),
            meter.demand,
            address - 1,
            *_demand(path, backlog, own_share, self._slot_s),
        ]
        peers = [self._peer(path, link, place, first_class, shift, now) for link in links]
        return Rows(own, peers, self._slot_s)

    def _peer(
        self, path: Path, link: Link, place: Fix, first_class: int, shift: int, now: float
    ) -> list[float]:
        slot_s, interface = self._slot_s, link.interface
        load, hops = path.load_at(link), path.usable[link].advert.hops
        rate, room = max(1, round(link.planning_rate_pps * slot_s)), path.room_at(link, first_class)
        distance_m, closing_mps = approach(link.beacon.fix, place)
        return [
            1,
            link.id - 1,  # the simulator counts UAVs from 0
            rate,
            max(rate, self._buffer.size) if room == ANY else room,
            load.backlog_packets,
            min(float(max(hops - shift, 1)), UNREACHABLE_COST) if hops else 0.0,
            load.delay_s / slot_s,
            distance_m,
            closing_mps,
            load.direct_rate_pps * slot_s,
            max(0, link.overdue_beacons(now - link.beacon.interval_s / 2)),
            _airtime_s(path, link),
            path.is_apart(link),
            link.airtime_s,
            min(link.lasts_s, LONGEST_LIFETIME_S),
            min(path.lifetimes_at(link, now)[0], LONGEST_LIFETIME_S),
            link.air.heard / interface.air.full,
            link.sent_pps * slot_s,
            longest_s(load.waits_s),
            not hops,
            link.latency_s + load.latency_s,
            interface.number,
            interface.air.busy,
            interface.window.is_congested(now),
            *_air(path, link, first_class),
        ]

    def _queue(self, address: int, now: float) -> tuple[float, float, float, float, float]:
        """`TIME_LEFT_S`, `MEAN_TIME_LEFT_S`, `URGENT`, `MESSAGE_SHARE` and `OWN_SHARE`."""
        batches = self._buffer.batches(address)
        if not batches:
            return 0.0, 0.0, 0.0, 0.0, 0.0
        least_s, sum_s, total, of_messages, own = math.inf, 0.0, 0, 0, 0
        for batch in batches:
            packets, left_s = len(batch.payloads), batch.deadline - now
            least_s, sum_s, total = min(least_s, left_s), sum_s + left_s * packets, total + packets
            of_messages += packets * (batch.stream.service == Service.MESSAGE)
            own += packets * (batch.stream.source == self._id)
        limit_s = next((limit for limit in SUBQUEUE_LIMITS_S if least_s <= limit), math.inf)
        urgent = sum(len(each.payloads) for each in batches if each.deadline - now <= limit_s)
        least_s, mean_s = max(least_s, 0.0), max(sum_s / total, 0.0)
        return least_s, mean_s, float(urgent), of_messages / total, own / total


def _airtime_s(path: Path, link: Link) -> float:
    """On shared air a new next hop is slow at first, so the one in use counts as cheaper."""
    best = path.route.next_hops[0].link
    is_in_use = link is best or (
        link.interface is not best.interface
        and (path.demand.shares.get(link, 0.0) > IN_USE or link.id == best.id)
    )
    is_favoured = is_in_use and link.interface.is_shared
    return path.usable[link].airtime_ms / 1000 * (LOYALTY if is_favoured else 1.0)


def _demand(path: Path, backlog: int, own_share: float, slot_s: float) -> list[float]:
    """The columns from `Own.RELAYED` on."""
    if not (path.route.hops and path.route.next_hops[0].link.interface.is_one_channel):
        return [0.0] * (len(Own) - Own.RELAYED)
    demand, pressure = path.demand, path.pressure()
    relayed_share = demand.relayed_pps / max(demand.relayed_pps + demand.own_pps, 1e-9)
    fair_pps = demand.fair_pps(path.whole_pps(), pressure.crowding)
    return [
        (1 - own_share) * backlog + relayed_share * path.meter.expected,
        demand.wanted_pps * slot_s,
        pressure.fullness,
        demand.packet_frames / max(fair_pps * slot_s, 1e-3),
        pressure.queue_s,
    ]


def _air(path: Path, link: Link, first_class: int) -> list[float]:
    """The columns from `Peer.RADIO_SHARE` on."""
    if not link.interface.is_shared:
        return [0.0] * (len(Peer) - Peer.RADIO_SHARE)
    here, there = link.interface.air.demand.around, link.air_demand.around
    onward, shares = path.demand_at(link), path.demand.shares
    return [
        sum([share for each, share in shares.items() if each.interface is link.interface]),
        here.fullness,
        there.fullness,
        onward.pressure.fullness,
        max(here.queue_s, there.queue_s),
        # Urgent packets are never held, so their backlog would stand however little others sent.
        sum(onward.relayed[min(first_class, TrafficClass.HIGH) : first_class + 1]),
        path.usable[link].advert.airtime_ms / 1000,
    ]


def _channel(path: Path, own_share: float, now: float) -> list[float]:
    """The columns from `Own.SHARED` to `Own.USUAL_BUSY`."""
    best = path.route.next_hops[0].link if path.route.hops else None
    if not (best and path.target and best.interface.is_shared):
        return [0.0] * (Own.USUAL_BUSY + 1 - Own.SHARED)
    interface, packets, airtime_ms = best.interface, 0, 0.0
    for link, load in path.loads().items():
        if link.interface is interface and (advert := path.target.adverts.get(link)):
            packets += load.backlog_packets
            airtime_ms += load.backlog_packets * advert.airtime_ms
    return [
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
    ]
