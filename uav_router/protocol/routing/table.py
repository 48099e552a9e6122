"""The route table: a distance vector toward every node, whose metric is expected airtime.

Each boot of a node is a destination of its own, so a restart needs no sequence number kept.
Routes to two boots may point opposite ways, so once a later boot is known, the routes to earlier
ones are not used again. Only one whose sequence number goes on rising is: it is a twin.
"""

import math
from collections.abc import Sequence
from typing import Final

from uav_router.protocol.counters import Counters
from uav_router.protocol.link.link import Link
from uav_router.protocol.position import NO_FIX, Fix
from uav_router.protocol.routing.destination import (
    MAX_HOPS,
    NO_ROUTE,
    Destination,
    Route,
    differs,
    is_newer,
)
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.backup import NO_BACKUP
from uav_router.protocol.wire.control import Report
from uav_router.protocol.wire.extensions import Network, RouteFlag, Subnets, node_of, origin_of
from uav_router.protocol.wire.frame import MAX_NODE_ID

MAX_DESTINATIONS = 1024
MAX_PREFIXES: Final = 8  # of one node
_NEWS_REPEATS: Final = 2
_LEAST_MEMORY_S: Final = 5.0
_TWIN_ADVANCES: Final = 3


class RouteTable:
    def __init__(self, settings: RouterSettings, boot: int, counters: Counters) -> None:
        self.origin = origin_of(settings.id, boot)
        self.prefixes: tuple[Network, ...] = ()  # those that this node announces
        self.withholds_prefixes = False  # it has others, which it cannot reach now
        self.subnets: Subnets | None = None  # from which this node takes its addresses
        self.is_watching = False
        self.destinations: dict[int, Destination] = {}  # by origin
        self.flagged: dict[Destination, None] = {}  # ground stations, and those with traffic
        self.announcing: set[Destination] = set()  # those that have had prefixes
        self.news: dict[Destination, int] = {}  # with the beacons that are still to carry it
        self.has_urgent_news = False  # a route has been won or lost
        self._boots: dict[int, list[Destination]] = {}  # by id, the latest last
        self._id: int = settings.id
        self._counters = counters

    def find(self, address: int, now: float) -> tuple[Destination | None, Route]:
        """The boot that an id stands for, and the route there."""
        best: Destination | None = None
        route = NO_ROUTE
        for each in self._in_use(address):
            its = each.select(now)
            if best is None or (its.hops > 0, each.advanced_at) > (
                route.hops > 0,
                best.advanced_at,
            ):
                best, route = each, its
        return best, route

    def knows(self, node: int) -> bool:
        return node in self._boots

    def reachable(self) -> dict[int, Destination]:
        """The other nodes that had a route when it was last looked at, each with its last boot."""
        found: dict[int, Destination] = {}
        for node in self._boots:
            for each in self._in_use(node):
                if each.via and (node not in found or each.advanced_at > found[node].advanced_at):
                    found[node] = each
        found.pop(self._id, None)
        return found

    def stations(self, least_class: int = 0) -> list[int]:
        """The ground stations among those; with `NO_BACKUP`, the ones that need no backup."""
        found = [each for each in self.flagged if each.flags & RouteFlag.GROUND and each.via]
        return [each.node for each in found if each.backup_class >= least_class]

    def watchers(self) -> list[int]:
        """Those that ask for this router's reports."""
        flagged = (each for each in self.flagged if each.flags & RouteFlag.WATCHING and each.via)
        return sorted({each.node for each in flagged} - {self._id})

    def hear(self, link: Link, report: Report, now: float) -> None:
        hold_s, backups = report.hold_s, dict(report.backup_routes)
        for route in report.routes:
            origin, seqno, airtime_ms, hops = (
                route.origin,
                route.seqno,
                route.airtime_ms,
                route.hops,
            )
            destination = self.destinations.get(origin)
            if not (0 <= airtime_ms < math.inf and hops < MAX_HOPS):
                if destination and destination.adverts.pop(link, None) and destination.via is link:
                    self._reconsider(destination, now)
                continue
            if destination is None and not (destination := self._add(origin, seqno, hops, now)):
                continue
            backup_class = backups.get(destination.node, NO_BACKUP) if backups else NO_BACKUP
            is_news = destination.hear(link, route, backup_class, hold_s, now)
            if is_newer(seqno, destination.newest_seqno):
                self._advance(destination, seqno, route.flags, now)
                if report.prefixes or destination.prefixes:
                    destination.prefixes = _prefixes_of(destination.node, report.prefixes)
                    if destination.prefixes:
                        self.announcing.add(destination)
            has_none = destination.via is None or destination.backup_class < NO_BACKUP
            if has_none or (destination.via is link and is_news):
                self._reconsider(destination, now)
        for node, place in report.places:
            for destination in self._boots.get(node, ()):
                # News of a position travels only away from its node, so it cannot circle.
                if destination.via is link:
                    destination.place = place

    def place_of(self, destination: Destination | None) -> Fix:
        if destination is None:
            return NO_FIX
        via = destination.via
        return via.beacon.fix if via and via.id == destination.node else destination.place

    def link_lost(self, link: Link, now: float, *, for_good: bool = False) -> None:
        for destination in self.destinations.values():
            if for_good:
                destination.adverts.pop(link, None)
            if destination.via is link:
                self._reconsider(destination, now)

    def expire(self, now: float) -> None:
        """A destination outlives every route to it, so that no stale one looks feasible again."""
        since = now - _LEAST_MEMORY_S
        for destination in [k for k in self.destinations.values() if k.keep_until <= since]:
            self.forget(destination)

    def forget(self, destination: Destination) -> None:
        del self.destinations[destination.origin]
        self.flagged.pop(destination, None)
        self.news.pop(destination, None)
        self.announcing.discard(destination)
        self._boots[destination.node].remove(destination)
        if not self._boots[destination.node]:
            del self._boots[destination.node]

    def _add(self, origin: int, seqno: int, hops: int, now: float) -> Destination | None:
        node = node_of(origin)
        if origin == self.origin or not 0 < node <= MAX_NODE_ID:
            return None
        if len(self.destinations) >= MAX_DESTINATIONS:
            self._counters.refused_frames["too_many_routes"] += 1
            self._counters.note("too_many_routes", now, f"id {node}")
            return None
        boots = self._boots.setdefault(node, [])
        for earlier in boots:
            earlier.advances = 0
            self._counters.note("neighbour_restarted", now, f"id {node}")
        destination = self.destinations[origin] = Destination(origin, seqno, now)
        # Numbers start again at each boot, so stale news of an earlier one has a higher number.
        # Between equal numbers, only the node's own word displaces a boot that has a route.
        is_earlier = bool(boots and boots[-1].via) and seqno + (hops > 0) > boots[-1].newest_seqno
        boots.insert(len(boots) - is_earlier, destination)
        return destination

    def _in_use(self, node: int) -> list[Destination]:
        boots = self._boots.get(node, [])
        if len(boots) < 2:
            return boots
        if boots[-1].via is None:  # it may have been a twin, and has no route to oppose theirs
            return [each for each in boots[:-1] if each.advances > _TWIN_ADVANCES] + boots[-1:]
        return [*filter(_goes_on, boots[:-1]), boots[-1]]

    def _advance(self, destination: Destination, seqno: int, flags: int, now: float) -> None:
        destination.newest_seqno, destination.advanced_at = seqno, now
        destination.advances += 1
        if flags != destination.flags:
            destination.flags = flags
            self.flagged.pop(destination, None)
            if flags:
                self.flagged[destination] = None
        if len(self._boots[destination.node]) > 1 or destination.node == self._id:
            self._notice_twins(destination, now)

    def _notice_twins(self, destination: Destination, now: float) -> None:
        """After a restart the earlier boot's numbers stop. Two that both go on are two routers."""
        node = destination.node
        living = [each for each in self._boots[node] if _goes_on(each)]
        is_own = node == self._id
        if destination in living and (is_own or destination is not living[-1]):
            self._counters.note("duplicate_id", now, f"id {node}")

    def _reconsider(self, destination: Destination, now: float) -> None:
        before_ms, airtime_ms = (
            destination.advertised.airtime_ms,
            destination.select(now).airtime_ms,
        )
        has_switched = destination.backup_class != destination.advertised_class
        if has_switched or differs(before_ms, airtime_ms):
            self.news[destination] = _NEWS_REPEATS
            self.has_urgent_news |= has_switched or max(before_ms, airtime_ms) == math.inf


def _goes_on(boot: Destination) -> bool:
    """Whether its numbers have risen since another boot was found, by more than were under way."""
    return boot.advances > _TWIN_ADVANCES + max([each.hops for each in boot.adverts.values()] + [0])


def _prefixes_of(node: int, prefixes: Sequence[tuple[int, Network]]) -> tuple[Network, ...]:
    return tuple(network for owner, network in prefixes if owner == node)[:MAX_PREFIXES]
