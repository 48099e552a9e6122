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
"""

import math
from typing import Final

from uav_router.policy.view import LOYALTY
from uav_router.protocol.link.link import Link
from uav_router.protocol.position import NO_FIX, Fix
from uav_router.protocol.tuples import made
from uav_router.protocol.wire.extensions import Network, RouteRecord, as_sent, node_of

MAX_HOPS: Final = 32
NEAR_BEST: Final = 1.5  # times the best metric
# Of a link's cost: a path back through here would cost the neighbour all of it.
SAFE_SHARE: Final = 0.9
LEAST_STEP: Final = 1 / 256  # of the neighbour's metric: a smaller link cost would be rounded away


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


class NextHop:
    def __init__(
        self, airtime_ms: float, link: Link, advert: Advert, is_feasible: bool, is_safe: bool
    ) -> None:
        self.airtime_ms = airtime_ms  # of the whole path
        self.link = link
        self.advert = advert
        self.is_feasible = is_feasible
        self.is_safe = (
            is_safe  # feasible, or too near the destination for its path to lead back through here
        )


class Route:
    def __init__(self, airtime_ms: float, hops: int, next_hops: list[NextHop]) -> None:
        self.airtime_ms = airtime_ms
        self.hops = hops
        self.next_hops = next_hops  # every neighbour that has a route; the first is the one to use


NO_ROUTE: Final = Route(math.inf, 0, [])


def is_newer(seqno: int, other: int) -> bool:
    return 0 < (seqno - other) % 2**16 < 2**15


class Destination:
    def __init__(self, origin: int, seqno: int, now: float) -> None:
        self.origin = origin
        self.node = node_of(origin)
        self.adverts: dict[Link, Advert] = {}
        self.flags = 0
        self.place: Fix = NO_FIX
        self.prefixes: tuple[Network, ...] = ()
        self.via: Link | None = None
        self._feasible_via: Link | None = None
        self.newest_seqno = (seqno - 1) % 2**16
        self.advanced_at = now
        self.advances = 0  # of the sequence number, since another boot of its node was last found
        self.keep_until = now
        self.advertised = RouteRecord(origin, seqno, math.inf, 0, 0)
        self._feasible_ms = math.inf  # with `advertised.seqno`, the feasibility distance

    def hear(self, link: Link, route: RouteRecord, hold_s: float, now: float) -> None:
        seqno, airtime_ms, hops = route.seqno, route.airtime_ms, route.hops
        before, least_ms = self.adverts.get(link), airtime_ms
        if before and before.seqno == seqno and now < before.expires_at:
            least_ms = min(least_ms, before.least_ms)
        self.adverts[link] = Advert(seqno, airtime_ms, hops, now + hold_s, least_ms)
        self.keep_until = max(self.keep_until, now + hold_s + hold_s)

    def select(self, now: float) -> Route:
        """The route as of now."""
        next_hops: list[NextHop] = []
        seqno, feasible_ms = self.advertised.seqno, self._feasible_ms
        best, best_ms = 0, math.inf
        for link, advert in self.adverts.items():
            if now >= advert.expires_at or not link.carries_routes:
                continue
            their_seqno, their_ms, hops = advert.seqno, advert.airtime_ms, advert.hops
            link_ms = max(1000 * link.airtime_s, their_ms * LEAST_STEP)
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
            ranked_ms = total_ms * LOYALTY if link is self.via else total_ms
            if is_safe and ranked_ms < best_ms:
                best, best_ms = len(next_hops), ranked_ms
            next_hops.append(NextHop(total_ms, link, advert, is_feasible, is_safe))
        if best_ms == math.inf:
            self.via = self._feasible_via = None
            return Route(math.inf, 0, next_hops)
        first = next_hops.pop(best)
        next_hops.insert(0, first)
        self.via = first.link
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
                if is_wanted and is_newer(oldest, each.advert.seqno):
                    oldest = each.advert.seqno
            if self._feasible_ms == math.inf or is_newer(oldest, seqno):
                seqno, self._feasible_ms = oldest, airtime_ms
            self._feasible_ms = min(self._feasible_ms, airtime_ms)
        self.advertised = made(
            RouteRecord, (self.origin, seqno, airtime_ms, route.hops, self.flags)
        )
        return self.advertised
