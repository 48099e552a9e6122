"""Adds up the demand toward all destinations into each interface's air, and passes it on."""

import math
from collections.abc import Sequence
from typing import Final

from uav_router.protocol.forwarding.buffer import Buffer
from uav_router.protocol.forwarding.demand import IN_USE
from uav_router.protocol.forwarding.path import Path
from uav_router.protocol.forwarding.paths import Paths
from uav_router.protocol.link.air import NEGLIGIBLE, Rival
from uav_router.protocol.link.interface import Interface
from uav_router.protocol.link.link import SILENT, Link
from uav_router.protocol.link.neighbours import Neighbours
from uav_router.protocol.wire.demand import NO_AIR_DEMAND, NO_PRESSURE, Demand, PathDemand

MOST_TOLD: Final = 8  # in one beacon
_REVIEW_S: Final = 0.09
_TOLD_BEACONS: Final = 6
_LONGEST_WAIT_S: Final = 0.3
_OWN_FRAMES: Final = 2  # the time that these take on a slow link is no queue


class _Part:
    """This router's own, on one interface."""

    def __init__(self) -> None:
        self.wanted = self.claimed = self.queue_s = 0.0
        self.demands: list[Demand] = []


class Demands:
    def __init__(self, node: int, buffer: Buffer, paths: Paths, neighbours: Neighbours) -> None:
        self._node = node
        self._buffer = buffer
        self._paths = paths
        self._neighbours = neighbours
        self._parts: dict[Interface, _Part] = {}
        self._reviewed_at = -math.inf

    def to_tell(self, interface: Interface) -> list[Demand]:
        """The largest. A next hop counts any other by the packets that come."""
        part = self._parts.get(interface)
        return sorted(part.demands, key=_wanted_pps)[-MOST_TOLD:] if part else []

    def along(self, paths: list[Path]) -> list[PathDemand]:
        """Of those on whose air any demand weighs."""
        return [
            PathDemand(
                path.address, pressure, self._buffer.waiting_from(self._node, path.address)[1]
            )
            for path in paths
            if (pressure := path.pressure()) is not NO_PRESSURE
        ]

    def hear(self, link: Link, demands: Sequence[Demand], now: float) -> None:
        """Each beacon takes the place of the last."""
        for path in self._paths.known.values():
            path.demand.forget(link)
        for address, next_hop, wanted_pps, claim_pps in demands:
            if next_hop == self._node != address and self._paths.admits(address):
                until = now + _TOLD_BEACONS * link.beacon.interval_s
                self._paths.to(address, now).demand.hear(link, wanted_pps, claim_pps, until)

    def begin_slot(self, now: float) -> None:
        if now - self._reviewed_at < _REVIEW_S:
            return
        elapsed_s, self._reviewed_at = min(now - self._reviewed_at, 1.0), now
        self._parts = {}
        for path in list(self._paths.known.values()):
            if path.demand.is_active or self._buffer.waiting(path.address):
                self._add(self._paths.to(path.address, now), elapsed_s, now)
        for interface in self._neighbours.interfaces.values():
            if interface.is_shared:
                self._weigh(interface, elapsed_s, now)

    def _add(self, path: Path, elapsed_s: float, now: float) -> None:
        demand, ways = path.demand, path.ways()
        own, others = self._buffer.waiting_from(self._node, path.address)
        relayed = demand.standing(others)
        full = ways[0][0].interface.air.full if ways else 1.0
        demand.review(own, path.whole_pps(), full, path.pressure().crowding, elapsed_s, now)
        for link, share in ways:
            if not link.interface.is_one_channel:
                continue
            part = self._parts.get(link.interface) or self._parts.setdefault(
                link.interface, _Part()
            )
            wanted_pps, claim_pps = share * demand.wanted_pps, share * demand.claim_pps
            part.wanted += wanted_pps * link.counted_airtime_s
            part.claimed += claim_pps * link.counted_airtime_s
            if share > IN_USE:
                part.queue_s = max(part.queue_s, _wait_s(link, share * relayed, now))
            is_much = wanted_pps * link.counted_airtime_s > NEGLIGIBLE
            if is_much and link.id != path.address:
                part.demands.append(Demand(path.address, link.id, wanted_pps, claim_pps))

    def _weigh(self, interface: Interface, elapsed_s: float, now: float) -> None:
        rivals = [
            Rival(link.air, link.air_demand, link.audible(now))
            for link in self._neighbours.links.values()
            if link.interface is interface
            and interface.is_one_channel
            and link.state is not SILENT
            and (link.air.heard or link.air_demand is not NO_AIR_DEMAND)
        ]
        interface.air.is_cable = len(rivals) <= 1 and _is_cable(self._neighbours.on(interface))
        part = self._parts.get(interface) or _Part()
        interface.air.weigh(part.wanted, part.claimed, part.queue_s, rivals, elapsed_s, now)


def _is_cable(links: list[Link]) -> bool:
    """Whether two routers have the air to themselves."""
    return len(links) == 1 and len(links[0].neighbours()) <= 1


def _wait_s(link: Link, relayed: float, now: float) -> float:
    """In the radio's queue, and behind relayed packets. Its own may be held, so do not count."""
    wait_s = link.interface.window.delay_s(now) + (relayed - _OWN_FRAMES) / link.rate_pps(now)
    return min(wait_s, _LONGEST_WAIT_S)


def _wanted_pps(demand: Demand) -> float:
    return demand.wanted_pps
