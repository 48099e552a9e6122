"""What a router knows of its way to one destination: next hops, their queues, and the estimate.

The fixed rule against loops is here. A hop goes *down* to the route's own next hop, or to a
feasible neighbour whose route is clearly cheaper. It goes *sideways* to one whose route costs the
same or hardly less, and never twice running. So the cost falls along a packet's way, and it cannot
come back. Only its source may send it to any other safe neighbour, and it then keeps to each
router's own next hop.

A packet's *detours* are odd after a hop sideways, and 0 once it must keep to the route. They also
fall while the route's next hop is not feasible, which bounds what stale routes can do.
"""

import math
from typing import Final

from uav_router.policy.view import DELAY_SMOOTHING, MAX_DELAY_SLOTS, WORTH_USING
from uav_router.protocol.forwarding.demand import Demand
from uav_router.protocol.forwarding.estimate import NO_WAITS_S, Estimate, longest_s
from uav_router.protocol.forwarding.hold import Hold
from uav_router.protocol.forwarding.meter import Meter
from uav_router.protocol.link.air import MOST_AIRTIME
from uav_router.protocol.link.link import UP, Link
from uav_router.protocol.routing.destination import NO_ROUTE, Destination, NextHop, Route
from uav_router.protocol.routing.table import RouteTable
from uav_router.protocol.tuples import made
from uav_router.protocol.wire.demand import NO_PATH_DEMAND, NO_PRESSURE, PathDemand, Pressure
from uav_router.protocol.wire.extensions import Lifetimes, Load
from uav_router.protocol.wire.packet import MAX_DETOURS

ANY: Final = 2**31
_CLEARLY: Final = 0.97  # costs waver by less between two adverts
_NO_LOAD: Final = Load(0, 0, 0, 0.0, 0.0, 0.0, 0.0, NO_WAITS_S)


class _Heard:
    """What a neighbour last said of its queue."""

    def __init__(
        self,
        load: Load,
        lifetimes: Lifetimes | None,
        demand: PathDemand,
        at: float,
        expires_at: float,
        room_packets: int,
    ) -> None:
        self.load = load
        self.lifetimes = lifetimes
        self.demand = demand
        self.at = at
        self.expires_at = expires_at
        self.room_packets = room_packets  # of what it offered, less what has been sent to it since


class Path:
    def __init__(self, address: int, slot_s: float, now: float) -> None:
        self.address = address
        self.used_at = now
        self.target: Destination | None = None
        self.route = NO_ROUTE
        # Those that are up and safe, the best first. Each refresh makes a new one.
        self.usable: dict[Link, NextHop] = {}
        self.carriers: list[Link] = []  # those of them that lead on without wasting air
        self.estimate = Estimate()
        self.delay_slots = 0.0  # to empty the queues along it, smoothed
        self.meter = Meter()
        self.demand = Demand()
        self.hold = Hold()
        self.is_stale = True
        self._slot_s = slot_s
        self._is_new_slot = True
        self._heard: dict[Link, _Heard] = {}

    def begin_slot(self, now: float) -> None:
        self.meter.begin_slot(now)
        self.is_stale = self._is_new_slot = True
        if any(now >= heard.expires_at for heard in self._heard.values()):
            self._heard = {k: heard for k, heard in self._heard.items() if now < heard.expires_at}

    def outdate(self) -> None:
        self.is_stale = True

    def refresh(self, table: RouteTable, backlog: int, now: float) -> None:
        self.target, route = table.find(self.address, now)
        self.route, self.is_stale, self.used_at = route, False, now
        ranked = route.next_hops
        if len(ranked) > 2:
            ranked = ranked[:1] + sorted(ranked[1:], key=_airtime_ms)
        self.usable = {k.link: k for k in ranked if _is_usable(k, route)}
        self.carriers = [
            link
            for link, each in self.usable.items()
            if each.advert.airtime_ms < route.airtime_ms
            and (each.airtime_ms <= WORTH_USING * route.airtime_ms or self.is_apart(link))
        ]
        adding_up: list[Link] = []
        for link in self.carriers:
            if not any(link.shares_air_with(each) for each in adding_up):
                adding_up.append(link)
        # A next hop that rests, or waits for a sequence number, will most likely not do so long.
        self.estimate = self._estimate(adding_up or [k.link for k in route.next_hops[:1]], now)
        if self._is_new_slot:
            self._is_new_slot = False
            delay_slots = self._delay_slots(adding_up, backlog)
            self.delay_slots += DELAY_SMOOTHING * (delay_slots - self.delay_slots)

    def is_apart(self, link: Link) -> bool:
        """Whether a usable link takes no air from the route's own next hop."""
        return not link.shares_air_with(self.route.next_hops[0].link)

    def detours_after(self, link: Link, detours: int, is_source: bool) -> int:
        """What a packet would have left after a hop over a usable link. Negative: it may not."""
        next_hop, came_sideways = self.usable[link], detours % 2
        if next_hop is self.route.next_hops[0]:
            return detours - (came_sideways or 2 * (not next_hop.is_feasible))
        if not (detours and self.target):
            return -1
        their_ms, own_ms = next_hop.advert.airtime_ms, self.target.advertised.airtime_ms
        if next_hop.is_feasible and their_ms < _CLEARLY * own_ms:
            return detours - came_sideways
        if their_ms == own_ms or (next_hop.is_feasible and their_ms < own_ms):
            return -1 if came_sideways else detours - 1
        return 0 if is_source and detours == MAX_DETOURS else -1

    def hear(
        self,
        link: Link,
        load: Load,
        lifetimes: Lifetimes | None,
        demand: PathDemand,
        lasts_s: float,
        now: float,
    ) -> None:
        room = load.room_packets - link.recovery.in_flight_frames
        self._heard[link] = _Heard(load, lifetimes, demand, now, now + lasts_s, room)
        self.is_stale = True

    def count_sent(self, link: Link, packets: int, now: float) -> None:
        self.meter.count_sent(packets, now)
        if heard := self._heard.get(link):
            heard.room_packets -= packets

    def count_refusal(self, link: Link) -> None:
        if heard := self._heard.get(link):
            heard.room_packets = 0

    def room_at(self, link: Link, traffic_class: int) -> int:
        """A destination always has room, and a full neighbour makes some for a higher class."""
        if link.id == self.address or traffic_class < link.lowest_class:
            return ANY
        heard = self._heard.get(link)
        return max(0, heard.room_packets if heard else link.free_packets)

    def loads(self) -> dict[Link, Load]:
        return {link: heard.load for link, heard in self._heard.items()}

    def load_at(self, link: Link) -> Load:
        heard = self._heard.get(link)
        return heard.load if heard else _NO_LOAD

    def ways(self) -> list[tuple[Link, float]]:
        """The links that its packets take, each with its share."""
        ways = [(link, share) for link, share in self.demand.shares.items() if link in self.usable]
        total = sum([share for _, share in ways])
        if not (total and self.demand.is_active):
            return [(self.route.next_hops[0].link, 1.0)] if self.route.hops else []
        return [(link, share / total) for link, share in ways]

    def whole_pps(self) -> float:
        """The rate at which the route's hops together would take all of the time."""
        if not self.route.hops:
            return 0.0
        fair_s = self.route.next_hops[0].link.interface.fair_airtime_s
        return 1 / min(self.route.airtime_ms / 1000, self.route.hops * MOST_AIRTIME * fair_s)

    def demand_at(self, link: Link) -> PathDemand:
        heard = self._heard.get(link)
        return heard.demand if heard else NO_PATH_DEMAND

    def pressure(self) -> Pressure:
        """The worst along each of its ways, averaged by their shares."""
        fullness = crowding = queue_s = 0.0
        for link, share in self.ways():
            here, there = link.interface.air.demand.around, link.air_demand.around
            onward = self.demand_at(link).pressure
            fullness += share * max(max(here.fullness, there.fullness), onward.fullness)
            crowding += share * max(max(here.crowding, there.crowding), onward.crowding)
            queue_s += share * max(max(here.queue_s, there.queue_s), onward.queue_s)
        return made(Pressure, (fullness, crowding, queue_s)) if fullness else NO_PRESSURE

    def unreported_packets(self) -> int:
        """Those that are on their way to next hops, or came there after their last report."""
        return sum(each.load.room_packets - each.room_packets for each in self._heard.values())

    def lifetimes_at(self, link: Link, now: float) -> tuple[float, float]:
        """Those of the neighbour's own route and of its last path, as of now."""
        heard = self._heard.get(link)
        if heard is None or heard.lifetimes is None:
            return math.inf, math.inf
        told, age_s = heard.lifetimes, now - heard.at
        return max(told.route_s - age_s, 0.0), max(told.last_path_s - age_s, 0.0)

    def lifetimes(self, now: float) -> Lifetimes:
        """Of the route in use, and of the safe next hop whose path holds longest."""
        route_s = last_path_s = 0.0
        for each in reversed(self.route.next_hops):
            if each.is_safe:
                its_route_s, its_last_s = self.lifetimes_at(each.link, now)
                route_s = min(each.link.lasts_s, its_route_s)
                last_path_s = max(last_path_s, min(each.link.heard_for_s, its_last_s))
        return made(Lifetimes, (self.address, route_s, last_path_s))

    def _estimate(self, links: list[Link], now: float) -> Estimate:
        if not links:
            return Estimate()
        first_pps = direct_pps = whole_pps = 0.0
        waits_s = self.load_at(links[0]).waits_s
        for link in links:
            rate_pps, load = link.rate_pps(now), self.load_at(link)
            first_pps += rate_pps
            direct_pps += link.capacity_pps * (link.id == self.address)
            whole_pps += min(rate_pps, load.path_rate_pps or rate_pps)
            if longest_s(load.waits_s) < longest_s(waits_s):
                waits_s = load.waits_s
        latency_s = math.inf
        for link in self.carriers or links:
            latency_s = min(latency_s, link.latency_s + self.load_at(link).latency_s)
        transit_s = links[0].transit_s() + self.load_at(links[0]).latency_s
        return Estimate(first_pps, direct_pps, whole_pps, latency_s, transit_s, waits_s)

    def _delay_slots(self, links: list[Link], backlog: int) -> float:
        """A slot more than the next hops' delay, averaged by rate, and the time to empty the queue.

        It looks only toward the destination, so it cannot feed on itself.
        """
        rate_pps = onward = 0.0
        for link in links:
            rate_pps += link.planning_rate_pps
            onward += link.planning_rate_pps * self.load_at(link).delay_s
        if not rate_pps:
            return MAX_DELAY_SLOTS
        return min(1 + (backlog + onward) / max(rate_pps * self._slot_s, 1.0), MAX_DELAY_SLOTS)


def _airtime_ms(next_hop: NextHop) -> float:
    return next_hop.airtime_ms


def _is_usable(next_hop: NextHop, route: Route) -> bool:
    """A backup waits until the route takes it. A slow link adds nothing to a fast one but delay."""
    link = next_hop.link
    if not (next_hop.is_safe and link.state is UP and next_hop.backup_class == route.backup_class):
        return False
    timing = link.interface.timing
    if not timing.frame_s or next_hop is route.next_hops[0]:
        return True
    return timing.is_known and 1000 * timing.frame_s <= MOST_AIRTIME * route.airtime_ms
