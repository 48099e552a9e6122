"""Forgets what a holder of an old key may have planted, once a fleet's router has dropped that key.

A router that changes along with its swarm has traffic to carry, so it forgets only the neighbours
that never spoke under the new key, and the destinations that then stay without a route. A router
that was left behind has heard nothing that it can trust, and forgets all.

To forget a destination is to forget what keeps its route free of loops. So that waits until the
neighbours' routes through here have run out, or else their routes are ignored for as long.
"""

import math
from collections.abc import Callable
from typing import Final

from uav_router.protocol.forwarding.buffer import Buffer
from uav_router.protocol.link.link import Link
from uav_router.protocol.link.neighbours import Neighbours
from uav_router.protocol.routing.advertiser import Advertiser
from uav_router.protocol.routing.destination import Destination
from uav_router.protocol.routing.table import RouteTable
from uav_router.protocol.security.authenticator import Authenticator

_WATCHED_S: Final = 15.0  # after the old key has gone: neighbours drop it at other times
_LONGEST_WAIT_S: Final = 10.0  # false neighbours and routes would lengthen it


class Clearance:
    def __init__(
        self,
        own_id: int,
        authenticator: Authenticator,
        neighbours: Neighbours,
        table: RouteTable,
        advertiser: Advertiser,
        buffer: Buffer,
        forget_link: Callable[[Link, float], None],
    ) -> None:
        self.is_posed_as = False  # a neighbour has handed in packets with this router as source
        self._id = own_id
        self._authenticator = authenticator
        self._neighbours = neighbours
        self._table = table
        self._advertiser = advertiser
        self._buffer = buffer
        self._forget_link = forget_link
        self._former: set[int] = set()  # the neighbours before it forgot all
        self._watched_until = self._ignored_until = -math.inf
        self._routeless: dict[Destination, float] = {}  # since when
        self._stranded: dict[int, float] = {}  # addresses that packets wait for

    def begin(self, was_left_behind: bool, now: float) -> None:
        heard = list(self._authenticator.sessions)
        self._authenticator.forget_old_sessions()
        links, sessions = self._neighbours.links, self._authenticator.sessions
        former, wait_s = {link.id for link in links.values()}, self._wait_s()
        # One that is not yet proven here may already route through here, if it can read beacons.
        former |= {each[0] for each in heard if not (was_left_behind and each in sessions)}
        for key in [k for k in links if was_left_behind or k[1:] not in sessions]:
            link = links.pop(key)
            link.fall_silent()
            self._forget_link(link, now)
        self._watched_until = now + _WATCHED_S
        if not links:
            self._former = former | (self._former if now < self._ignored_until else set())
            self._ignored_until = now + wait_s
            for destination in list(self._table.destinations.values()):
                self._table.forget(destination)
            for address in self._buffer.destinations():
                self._drop(address, now)

    def ignores_routes_of(self, node: int, now: float) -> bool:
        return now < self._ignored_until and node in self._former

    def sweep(self, now: float) -> None:
        if now >= self._watched_until:
            if self._routeless or self._stranded:
                self._routeless, self._stranded = {}, {}
            return
        table, buffer, wait_s = self._table, self._buffer, self._wait_s()
        routeless = [k for k in table.destinations.values() if not k.select(now).hops]
        self._routeless = {k: self._routeless.get(k, now) for k in routeless}
        for destination, since in self._routeless.items():
            if now - since >= wait_s:
                table.forget(destination)
        stranded = [k for k in buffer.destinations() if not table.find(k, now)[1].hops]
        self._stranded = {k: self._stranded.get(k, now) for k in stranded}
        for address, since in self._stranded.items():
            if now - since >= wait_s:
                self._drop(address, now)

    def _wait_s(self) -> float:
        interfaces = self._neighbours.interfaces.values()
        interval_s = max([0.0] + [each.beacons.interval_s for each in interfaces])
        return min(2 * self._advertiser.hold_s(interval_s), _LONGEST_WAIT_S)

    def _drop(self, address: int, now: float) -> None:
        for queue in list(self._buffer.queues.values()):
            if queue.destination == address and (self.is_posed_as or queue.source != self._id):
                self._buffer.drop_due(queue, math.inf, "old_key", now)
