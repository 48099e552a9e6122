"""Wakes a backup when it is needed, and keeps it asleep otherwise.

It is needed while it carries packets, and while it is this router's best way to its ground station
or the only one. Routes across it must then be fresh, since neighbours take only a newer sequence
number. It also wakes once when its far end has no other way, to see whether that is still there.
"""

from typing import Final

from uav_router.protocol.link.interface import Interface
from uav_router.protocol.link.link import SILENT, Link
from uav_router.protocol.link.neighbours import Neighbours
from uav_router.protocol.link.standby import AWAKE_INTERVAL_S, SEEKING_INTERVAL_S
from uav_router.protocol.routing.ground import GroundChoice
from uav_router.protocol.routing.table import RouteTable
from uav_router.protocol.wire.backup import NO_BACKUP

_GREETING_S: Final = 0.05


class Backups:
    def __init__(
        self, is_ground: bool, neighbours: Neighbours, table: RouteTable, ground: GroundChoice
    ) -> None:
        self._is_ground = is_ground
        self._neighbours = neighbours
        self._table = table
        self._ground = ground

    def hear(self, link: Link, is_new: bool, now: float) -> None:
        """Of a beacon on a backup, or from a peer."""
        interface = link.interface
        interface.standby.is_on = all(
            each.backup_class < NO_BACKUP for each in self._neighbours.on(interface)
        )
        if link.beacon.terms.wakes:
            interface.standby.be_asked(now)
        if is_new:
            self.greet(interface, now)
        self._wake_if_due(interface, now)

    def greet(self, interface: Interface, now: float) -> None:
        """A router that has just been heard waits for an echo."""
        interface.beacons.wake(_GREETING_S, now)

    def begin_slot(self, now: float) -> bool:
        """Returns whether a beacon may have become due."""
        interfaces = [k for k in self._neighbours.interfaces.values() if k.is_last_resort]
        if not interfaces:
            return False
        route = self._table.find(self._ground.id, now)[1]
        if route.backup_class < NO_BACKUP or not route.hops:
            ways = [k for k in route.next_hops if k.link.backup_class < NO_BACKUP]
            if ways:
                min(ways, key=lambda each: each.airtime_ms).link.interface.standby.need(now)
        for interface in interfaces:
            links = [each for each in self._neighbours.on(interface) if each.state is not SILENT]
            was_only_way = interface.is_only_way
            interface.is_only_way = any(self._is_only_way(each, now) for each in links)
            if interface.is_only_way and not was_only_way and interface.standby.is_on:
                interface.standby.need(now)
            if not (links or route.hops or self._is_ground):
                interface.beacons.wake(SEEKING_INTERVAL_S, now)
            self._wake_if_due(interface, now)
        return True

    def _is_only_way(self, link: Link, now: float) -> bool:
        route = self._table.find(link.id, now)[1]
        return route.hops > 0 and route.next_hops[0].link is link

    def _wake_if_due(self, interface: Interface, now: float) -> None:
        if interface.standby.is_on and not interface.standby.is_asleep(now):
            interface.beacons.wake(AWAKE_INTERVAL_S, now)
