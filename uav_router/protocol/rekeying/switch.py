"""When a router changes from one swarm key to the next, so that no link goes deaf.

It opens with a new key at once, seals with it once its neighbours have had time to learn it, and
drops the older keys once they have had time to switch. Whoever holds an old key can pose as any
neighbour until then, so nothing that a neighbour says can put the end off.
"""

import math
from typing import Final

from uav_router.protocol.link.beacon_timer import MAX_INTERVAL_S
from uav_router.protocol.link.link import Link
from uav_router.protocol.link.neighbours import Neighbours
from uav_router.protocol.security.keys import SwarmKey

_LEAST_WAIT_S: Final = 2.0
_OFFERS: Final = 3  # beacons, of which some may be lost
_UNDER_WAY_S: Final = 1.0  # for frames that wait in a driver


class KeySwitch:
    def __init__(self, key: SwarmKey, neighbours: Neighbours) -> None:
        self.newest = key
        self.sealing = key
        self.older: list[SwarmKey] = []
        self._neighbours = neighbours
        self._switch_at = self._ends_at = math.inf

    def keys(self) -> list[SwarmKey]:
        """The first seals."""
        return [self.sealing, *[key for key in (self.newest, *self.older) if key != self.sealing]]

    def begin(self, key: SwarmKey, gathered_at: float) -> None:
        """The waits count from when the neighbours will have had time to fetch all grants."""
        self.older.append(self.newest)
        self.newest = key
        links = self._links()
        self._switch_at = gathered_at + _wait_s([k.interface.beacons.interval_s for k in links])
        theirs_s = _wait_s([link.beacon.interval_s for link in links])
        self._ends_at = self._switch_at + theirs_s + _UNDER_WAY_S

    def advance(self, now: float) -> None:
        if now >= self._switch_at:
            self.sealing = self.newest
        if now >= self._ends_at or not self._links():
            self.finish()

    def finish(self) -> None:
        self.sealing, self.older = self.newest, []

    def _links(self) -> list[Link]:
        return [link for link in self._neighbours.links.values() if link.carries_routes]


def _wait_s(intervals_s: list[float]) -> float:
    """A backup that sleeps is not waited for."""
    longest_s = max([each for each in intervals_s if each <= MAX_INTERVAL_S] + [0.0])
    return max(_LEAST_WAIT_S, _OFFERS * longest_s)
