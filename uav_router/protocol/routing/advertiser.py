"""Chooses the routes that each beacon carries, so that beacons stay small in a large swarm.

Ground stations, and nodes that receive traffic, are in every beacon. Routes that have just been
won come next, as many as fit, and then a few that have changed. The rest take turns.
A backup that sleeps carries only ground stations, and one that is awake all that fit.
"""

import math
from collections import deque
from collections.abc import Iterable
from itertools import islice
from typing import Final

from uav_router.protocol.link.link import Link
from uav_router.protocol.link.standby import Standby
from uav_router.protocol.position import Fix
from uav_router.protocol.routing.destination import Destination
from uav_router.protocol.routing.table import RouteTable
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire import extensions
from uav_router.protocol.wire.backup import BACKUP_ROUTE, NO_BACKUP
from uav_router.protocol.wire.extensions import Network, RouteFlag, RouteRecord, Subnets, node_of

_ROUTE_BYTES: Final[int] = extensions.ROUTE.size
_PREFIX_BYTES: Final[int] = extensions.PREFIX.size
_BACKUP_ROUTE_BYTES: Final[int] = BACKUP_ROUTE.size + extensions.HEAD.size
_MOST_FLAGGED: Final = 12
_MOST_NEWS: Final = 24
LEAST_TURNS: Final = 4
# Naming every node should take so many beacons, or so long if that is longer.
_MOST_ROUNDS: Final = 16
_ROUND_S: Final = 4.0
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
        self.backup_routes: list[tuple[int, int]] = []


class Advertiser:
    def __init__(self, settings: RouterSettings, table: RouteTable) -> None:
        self.received_at = -math.inf  # when traffic last came for this node
        self.rounds = 1
        self._id: int = settings.id
        self._is_ground: bool = settings.is_ground
        self._table = table
        self._seqno = 0
        self._turns: dict[str, deque[int]] = {}  # for each interface, the origins still to come
        self._told: dict[str, dict[Destination, None]] = {}  # news that others' beacons carried
        self._left_out: dict[str, list[Destination]] = {}  # for lack of room; they go first next

    def hold_s(self, interval_s: float) -> float:
        return max(1.0, HOLD_ROUNDS * self.rounds * interval_s)

    def for_beacon(
        self,
        interface: str,
        room_bytes: int,
        interval_s: float,
        now: float,
        standby: Standby | None = None,
    ) -> Advertisement:
        table = self._table
        self._seqno = (self._seqno + 1) % 2**16
        flags = RouteFlag.GROUND * self._is_ground
        flags |= RouteFlag.ACTIVE * (now - self.received_at < _ACTIVE_S)
        flags |= RouteFlag.WATCHING * table.is_watching
        flags |= RouteFlag.WITHHOLDS * table.withholds_prefixes
        most_prefixes = all_prefixes = 0
        for each in table.announcing:
            most_prefixes = max(most_prefixes, len(each.prefixes))
            all_prefixes += len(each.prefixes)
        # Routes matter more than prefixes, so a beacon that is too small for both has only routes.
        has_prefixes = _size_bytes(len(table.prefixes)) + _size_bytes(most_prefixes) <= room_bytes
        own_prefixes = [(self._id, each) for each in table.prefixes if has_prefixes]
        chosen = Advertisement(
            [RouteRecord(table.origin, self._seqno, 0, 0, flags)], [], own_prefixes
        )
        room_bytes -= _size_bytes(len(own_prefixes))
        most = room_bytes // _size_bytes(
            has_prefixes * all_prefixes // max(len(table.destinations), 1)
        )
        if standby and standby.is_asleep(now):
            self.forget(interface)
            due = [each for each in table.flagged if each.flags & RouteFlag.GROUND]
        else:
            due = self._left_out.pop(interface, []) + self._take_due(interface, most, interval_s)
            if standby and standby.is_on:
                due += [each for each in table.destinations.values() if each.node != self._id]
        for destination in dict.fromkeys(due):
            size_bytes = _size_bytes(has_prefixes * len(destination.prefixes))
            if destination.backup_class < NO_BACKUP:
                size_bytes += _BACKUP_ROUTE_BYTES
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
        owners = {node for node, _ in chosen.prefixes} | {self._id for _ in table.prefixes}
        chosen.routes = [
            k._replace(flags=k.flags | RouteFlag.WITHHOLDS * (node_of(k.origin) in owners))
            for k in chosen.routes
        ]
        chosen.prefixes = []
        return chosen

    def subnets(self, links: Iterable[Link]) -> list[Subnets]:
        """A router without addresses passes others' on, so that the nodes around it can compare."""
        if self._table.subnets:
            return [self._table.subnets]
        return heard_subnets(self._table, links)[:_MOST_SUBNETS]

    def add(self, destination: Destination, chosen: Advertisement, now: float) -> None:
        chosen.routes.append(destination.advertise(now))
        if destination.advertised_class < NO_BACKUP:
            chosen.backup_routes.append((destination.node, destination.advertised_class))
        for network in destination.prefixes:
            chosen.prefixes.append((destination.node, network))

    def _take_due(self, interface: str, most: int, interval_s: float) -> list[Destination]:
        table = self._table
        flagged = [each for each in table.flagged if each.flags != RouteFlag.WITHHOLDS]
        flagged.sort(key=lambda each: not each.flags & RouteFlag.GROUND)
        due = dict.fromkeys(flagged[: min(_MOST_FLAGGED, most // 3)])
        known = len(table.destinations)
        turns = max(LEAST_TURNS, math.ceil(known / max(float(_MOST_ROUNDS), _ROUND_S / interval_s)))
        most_news = min(_MOST_NEWS, most // 3)
        news = self._take_news(interface, most_news, most - len(due) - LEAST_TURNS)
        turns = max(1, min(turns, most - len(due) - min(len(news), most_news)))
        self.rounds = max(1, math.ceil(known / turns))
        due |= news
        if (
            len(news) > most_news
        ):  # they take the turns' place, since a larger beacon is a rarer one
            turns = max(turns + most_news - len(news), min(turns, LEAST_TURNS))
        waiting = self._turns.setdefault(interface, deque())
        for _ in range(min(turns, known)):
            if not waiting:
                waiting.extend(table.destinations)
            if destination := table.destinations.get(waiting.popleft()):
                due[destination] = None
        return [each for each in due if each.node != self._id]

    def _take_news(self, interface: str, most: int, most_won: int) -> dict[Destination, None]:
        """Whichever interface's beacon takes an item of news leaves it for the others too."""
        news, told = self._table.news, self._told.setdefault(interface, {})
        won = [each for each in news if each.via and each.advertised.airtime_ms == math.inf]
        most = max(most, min(len(told) + len(won), most_won))
        for destination in islice(dict.fromkeys([*won, *news]), max(0, most - len(told))):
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
    return _ROUTE_BYTES + prefixes * _PREFIX_BYTES
