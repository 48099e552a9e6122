"""What the route table knows of one boot of one node, and the route that follows from it.

Loops are avoided as in Babel (RFC 8966). The *feasibility distance* is the best sequence number
and metric that this router has ever advertised, and a neighbour is *feasible* if it advertised
better. Packets that go only to feasible neighbours cannot circle, however stale the tables are.
A neighbour's own feasibility distance never gets worse, so the least metric that it has advertised
under its sequence number counts, and it stays feasible when load raises its metric. The next hop
in use stays feasible in any case, since only a change of next hop can close a loop.

Every beacon of the destination has a new sequence number, so nobody has to ask for one. New
numbers come first over the fewest hops, which are the worst links. A router therefore passes a
number on only once the neighbours that it wants to use have it too.

Any choice among feasible neighbours is free of loops. So a route that crosses no backup is chosen
before any that does, whatever they cost, and then the backup that carries the most classes.
"""

import math
from typing import Final

from uav_router.policy.view import LOYALTY
from uav_router.protocol.link.link import Link
from uav_router.protocol.position import NO_FIX, Fix
from uav_router.protocol.tuples import made
from uav_router.protocol.wire.backup import NO_BACKUP
from uav_router.protocol.wire.extensions import Network, RouteRecord, as_sent, node_of

MAX_HOPS: Final = 32
IDLE_ADVERTS: Final = 12  # kept of a node that is no ground station, and gets no traffic
_CHANGE: Final = 1.3  # a metric that has moved by this factor is news
NEAR_BEST: Final = 1.25  # times the best metric
# Of a link's cost: a path back through here would cost the neighbour all of it.
SAFE_SHARE: Final = 0.9
LEAST_STEP: Final = 1 / 256  # of the neighbour's metric: a smaller link cost would be rounded away
_BACKUP_MS: Final = 100.0  # added to a backup's cost, for routers that know no backups
_A_CLASS_MS: Final = 1e6  # in ranking; above any metric


class Advert:
    """A neighbour's route."""

    def __init__(
        self, seqno: int, airtime_ms: float, hops: int, expires_at: float, least_ms: float
    ) -> None:
        self.seqno = seqno
        self.airtime_ms = airtime_ms
        self.hops = hops
        self.expires_at = expires_at
        self.least_ms = least_ms  # of all that it has advertised under this sequence number
        self.backup_class = NO_BACKUP


class NextHop:
    def __init__(
        self, airtime_ms: float, link: Link, advert: Advert, is_feasible: bool, is_safe: bool
    ) -> None:
        self.airtime_ms = airtime_ms  # of the whole path
        self.link = link
        self.advert = advert
        self.backup_class = min(link.backup_class, advert.backup_class)
        self.is_feasible = is_feasible
        self.is_safe = (
            is_safe  # feasible, or too near the destination for its path to lead back through here
        )


class Route:
    def __init__(self, airtime_ms: float, hops: int, next_hops: list[NextHop]) -> None:
        self.airtime_ms = airtime_ms
        self.hops = hops
        self.next_hops = next_hops  # every neighbour that has a route; the first is the one to use
        self.backup_class = next_hops[0].backup_class if hops else NO_BACKUP


NO_ROUTE: Final = Route(math.inf, 0, [])


def is_newer(seqno: int, other: int) -> bool:
    return 0 < (seqno - other) % 2**16 < 2**15


def differs(one_ms: float, other_ms: float) -> bool:
    return one_ms > _CHANGE * other_ms or other_ms > _CHANGE * one_ms


class Destination:
    def __init__(self, origin: int, seqno: int, now: float) -> None:
        self.origin = origin
        self.node = node_of(origin)
        self.adverts: dict[Link, Advert] = {}
        self.flags = 0
        self.place: Fix = NO_FIX
        self.prefixes: tuple[Network, ...] = ()
        self.via: Link | None = None
        self.backup_class = self.advertised_class = NO_BACKUP  # of the route, and of its record
        self._feasible_via: Link | None = None
        self.newest_seqno = (seqno - 1) % 2**16
        self.advanced_at = now
        self.advances = 0  # of the sequence number, since another boot of its node was last found
        self.keep_until = now
        self.advertised = RouteRecord(origin, seqno, math.inf, 0, 0)
        self._dearest_ms = math.inf  # of the paths kept; infinite until it is looked at again
        self._feasible_ms = math.inf  # with `advertised.seqno`, the feasibility distance

    def hear(
        self, link: Link, route: RouteRecord, backup_class: int, hold_s: float, now: float
    ) -> bool:
        """Returns whether it differs much from what the neighbour advertised before."""
        seqno, airtime_ms, hops = route.seqno, route.airtime_ms, route.hops
        self.keep_until = max(self.keep_until, now + hold_s + hold_s)
        advert = self.adverts.get(link)
        if advert is None:
            is_kept = self.flags or link.backup_class < NO_BACKUP
            if is_kept or self._make_room(airtime_ms + 1000 * link.airtime_s, now):
                advert = Advert(seqno, airtime_ms, hops, now + hold_s, airtime_ms)
                self.adverts[link], advert.backup_class = advert, backup_class
            return False
        is_news = advert.hops != hops or differs(advert.airtime_ms, airtime_ms)
        is_news, advert.backup_class = is_news or advert.backup_class != backup_class, backup_class
        is_repeated = advert.seqno == seqno and now < advert.expires_at
        advert.least_ms = min(airtime_ms, advert.least_ms) if is_repeated else airtime_ms
        advert.seqno, advert.airtime_ms, advert.hops = seqno, airtime_ms, hops
        advert.expires_at = now + hold_s
        return is_news

    def _make_room(self, total_ms: float, now: float) -> bool:
        """For a path of this cost, in place of the dearest. Without a route, any may be the one."""
        if len(self.adverts) < IDLE_ADVERTS:
            return True
        if self.via and total_ms >= self._dearest_ms:
            return False
        dearest, self._dearest_ms = None, -math.inf
        for link, advert in self.adverts.items():
            is_alive = now < advert.expires_at and link.carries_routes
            its_ms = advert.airtime_ms + 1000 * link.airtime_s if is_alive else math.inf
            if its_ms > self._dearest_ms and link is not self.via:
                dearest, self._dearest_ms = link, its_ms
        if dearest is None or (self.via and total_ms >= self._dearest_ms):
            return False
        del self.adverts[dearest]
        return True

    def select(self, now: float) -> Route:
        """The route as of now."""
        next_hops: list[NextHop] = []
        seqno, feasible_ms = self.advertised.seqno, self._feasible_ms
        best, best_ms, self._dearest_ms = 0, math.inf, math.inf
        for link, advert in self.adverts.items():
            if now >= advert.expires_at or not link.carries_routes:
                continue
            their_seqno, their_ms, hops = advert.seqno, advert.airtime_ms, advert.hops
            link_ms = max(1000 * link.airtime_s, their_ms * LEAST_STEP)
            if link.backup_class < NO_BACKUP:
                link_ms += _BACKUP_MS
            is_feasible = (
                not hops
                or feasible_ms == math.inf
                or link is self._feasible_via
                or (
                    advert.least_ms < feasible_ms
                    if their_seqno == seqno
                    else is_newer(their_seqno, seqno)
                )
            )
            is_safe = is_feasible or (
                hops <= self.advertised.hops and their_ms < feasible_ms + SAFE_SHARE * link_ms
            )
            total_ms = their_ms + link_ms
            next_hop = NextHop(total_ms, link, advert, is_feasible, is_safe)
            ranked_ms = total_ms * LOYALTY if link is self.via else total_ms
            ranked_ms += _A_CLASS_MS * (NO_BACKUP - next_hop.backup_class)
            if is_safe and ranked_ms < best_ms:
                best, best_ms = len(next_hops), ranked_ms
            next_hops.append(next_hop)
        if best_ms == math.inf:
            self.via = self._feasible_via = None
            self.backup_class = NO_BACKUP
            return Route(math.inf, 0, next_hops)
        first = next_hops.pop(best)
        next_hops.insert(0, first)
        self.via, self.backup_class = first.link, first.backup_class
        self._feasible_via = first.link if first.is_feasible else None
        return Route(first.airtime_ms, first.advert.hops + 1, next_hops)

    def advertise(self, now: float) -> RouteRecord:
        """The record to send now. It binds this router: the feasibility distance follows it."""
        route, seqno = self.select(now), self.advertised.seqno
        airtime_ms = math.inf
        if route.hops:
            airtime_ms = as_sent(route.airtime_ms)
            oldest = route.next_hops[0].advert.seqno
            for each in route.next_hops:
                is_nearer = each.advert.airtime_ms < airtime_ms
                is_wanted = is_nearer and each.airtime_ms <= NEAR_BEST * airtime_ms
                is_wanted = is_wanted or each.backup_class > route.backup_class
                if is_wanted and is_newer(oldest, each.advert.seqno):
                    oldest = each.advert.seqno
            if self._feasible_ms == math.inf or is_newer(oldest, seqno):
                seqno, self._feasible_ms = oldest, airtime_ms
            self._feasible_ms = min(self._feasible_ms, airtime_ms)
        self.advertised_class = route.backup_class
        self.advertised = made(
            RouteRecord, (self.origin, seqno, airtime_ms, route.hops, self.flags)
        )
        return self.advertised
