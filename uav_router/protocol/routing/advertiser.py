"""Chooses the routes that each beacon carries, so that beacons stay small in a large swarm.

Ground stations, and nodes that receive traffic, are in every beacon. Routes that have changed
come next. The rest take turns.
"""

import math
from collections import deque
from collections.abc import Iterable
from itertools import islice
from typing import Final

from uav_router.protocol.link.link import Link
from uav_router.protocol.position import Fix
from uav_router.protocol.routing.destination import Destination
from uav_router.protocol.routing.table import RouteTable
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire import extensions
from uav_router.protocol.wire.extensions import Network, RouteFlag, RouteRecord, Subnets, node_of

_MOST_FLAGGED: Final = 12
_MOST_NEWS: Final = 24
LEAST_TURNS: Final = 4
_MOST_ROUNDS: Final = 16  # the beacons that it should take to name every node
HOLD_ROUNDS: Final = 6
_ACTIVE_S: Final = 10.0
_MOST_PLACES: Final = 2
_MOST_SUBNETS: Final = 2  # whatever a node has, it differs from one of two


class Advertisement:
    def __init__(
        self,
        routes: list[RouteRecord],
        places: list[tuple[int, Fix]],
        prefixes: list[tuple[int, Network]],
    ) -> None:
        self.routes = routes
        self.places = places
        self.prefixes = prefixes


class Advertiser:
    def __init__(self, settings: RouterSettings, table: RouteTable) -> None:
        self.received_at = -math.inf  # when traffic last came for this node
        self.rounds = 1
        self._settings = settings
        self._table = table
        self._seqno = 0
        self._turns: dict[str, deque[int]] = {}  # for each interface, the origins still to come
        self._told: dict[str, dict[Destination, None]] = {}  # news that others' beacons carried
        self._left_out: dict[str, list[Destination]] = {}  # for lack of room; they go first next

    def hold_s(self, interval_s: float) -> float:
        return max(1.0, HOLD_ROUNDS * self.rounds * interval_s)

    def for_beacon(self, interface: str, room_bytes: int, now: float) -> Advertisement:
        table = self._table
        self._seqno = (self._seqno + 1) % 2**16
        flags = RouteFlag.GROUND * self._settings.is_ground
        flags |= RouteFlag.ACTIVE * (now - self.received_at < _ACTIVE_S)
        flags |= RouteFlag.WATCHING * table.is_watching
        flags |= RouteFlag.WITHHOLDS * table.withholds_prefixes
        counts = [len(each.prefixes) for each in table.destinations.values()] or [0]
        # Routes matter more than prefixes, so a beacon that is too small for both has only routes.
        has_prefixes = _size_bytes(len(table.prefixes)) + _size_bytes(max(counts)) <= room_bytes
        own_prefixes = [(self._settings.id, each) for each in table.prefixes if has_prefixes]
        chosen = Advertisement(
            [RouteRecord(table.origin, self._seqno, 0, 0, flags)], [], own_prefixes
        )
        room_bytes -= _size_bytes(len(own_prefixes))
        most = room_bytes // _size_bytes(has_prefixes * sum(counts) // len(counts))
        due = self._left_out.pop(interface, []) + self._take_due(interface, most)
        for destination in dict.fromkeys(due):
            size_bytes = _size_bytes(has_prefixes * len(destination.prefixes))
            if size_bytes > room_bytes:
                self._left_out.setdefault(interface, []).append(destination)
                continue
            room_bytes -= size_bytes
            self.add(destination, chosen, now)
            place = table.place_of(destination)
            is_wanted = destination.flags & RouteFlag.GROUND and len(chosen.places) < _MOST_PLACES
            if is_wanted and place.datum and destination.via:
                destination.place = place
                chosen.places.append((destination.node, place))
        if has_prefixes:
            return chosen
        owners = {node for node, _ in chosen.prefixes} | {self._settings.id for _ in table.prefixes}
        routes = [
            each._replace(flags=each.flags | RouteFlag.WITHHOLDS * (node_of(each.origin) in owners))
            for each in chosen.routes
        ]
        return Advertisement(routes, chosen.places, [])

    def subnets(self, links: Iterable[Link]) -> list[Subnets]:
        """A router without addresses passes others' on, so that the nodes around it can compare."""
        if self._table.subnets:
            return [self._table.subnets]
        return heard_subnets(self._table, links)[:_MOST_SUBNETS]

    def add(self, destination: Destination, chosen: Advertisement, now: float) -> None:
        chosen.routes.append(destination.advertise(now))
        chosen.prefixes.extend((destination.node, network) for network in destination.prefixes)

    def _take_due(self, interface: str, most: int) -> list[Destination]:
        table = self._table
        flagged = [each for each in table.flagged if each.flags != RouteFlag.WITHHOLDS]
        flagged.sort(key=lambda each: not each.flags & RouteFlag.GROUND)
        due = dict.fromkeys(flagged[: min(_MOST_FLAGGED, most // 3)])
        due |= self._take_news(interface, min(_MOST_NEWS, most // 3))
        known = len(table.destinations)
        turns = max(1, min(max(LEAST_TURNS, math.ceil(known / _MOST_ROUNDS)), most - len(due)))
        self.rounds = max(1, math.ceil(known / turns))
        waiting = self._turns.setdefault(interface, deque())
        for _ in range(min(turns, known)):
            if not waiting:
                waiting.extend(table.destinations)
            if destination := table.destinations.get(waiting.popleft()):
                due[destination] = None
        return [each for each in due if each.node != self._settings.id]

    def _take_news(self, interface: str, most: int) -> dict[Destination, None]:
        """Whichever interface's beacon takes an item of news leaves it for the others too."""
        news, told = self._table.news, self._told.setdefault(interface, {})
        for destination in list(islice(news, max(0, most - len(told)))):
            repeats = news.pop(destination) - 1
            if repeats:
                news[destination] = repeats
            for each in self._told.values():
                each[destination] = None
        taken = dict.fromkeys(islice(told, most))
        for destination in taken:
            del told[destination]
        return taken

    def forget(self, interface: str) -> None:
        self._told.pop(interface, None)
        self._turns.pop(interface, None)
        self._left_out.pop(interface, None)


def heard_subnets(table: RouteTable, links: Iterable[Link]) -> list[Subnets]:
    """The different ones that neighbours name, of boots that are in reach. So none circles on."""
    found: dict[tuple, Subnets] = {}
    for link in links:
        for each in link.beacon.subnets:
            if (destination := table.destinations.get(each.origin)) and destination.via:
                found.setdefault(each[1:], each)
    return list(found.values())


def _size_bytes(prefixes: int) -> int:
    return extensions.ROUTE.size + prefixes * extensions.PREFIX.size
