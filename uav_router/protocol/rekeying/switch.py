"""When a router changes from one swarm key to the next, so that no link goes deaf.

It opens with a new key at once, seals with it once its neighbours have had time to learn it, and
drops the older keys once they have had time to switch. Only clocks decide: whoever holds an old key
can pose as any neighbour until then, so nothing that a neighbour says may put the end off.
"""

import math
from typing import Final

from uav_router.protocol.link.beacon_timer import MAX_INTERVAL_S
from uav_router.protocol.link.neighbours import Neighbours
from uav_router.protocol.security.keys import SwarmKey

_LEAST_WAIT_S: Final = 2.0
_OFFERS: Final = 3  # beacons, of which some may be lost
_UNDER_WAY_S: Final = 1.0  # for frames that wait in a driver


class KeySwitch:
    def __init__(self, key: SwarmKey, neighbours: Neighbours) -> None:
        self.newest = key
        self._neighbours = neighbours
        self._sealing = key
        self._older: list[tuple[SwarmKey, float]] = []  # each with its end
        self._switch_at = math.inf

    def keys(self) -> list[SwarmKey]:
        """The first seals."""
        held = [self.newest, *(key for key, _ in self._older)]
        return [self._sealing, *(key for key in held if key != self._sealing)]

    def begin(self, key: SwarmKey, now: float) -> None:
        links = [link for link in self._neighbours.links.values() if link.carries_routes]
        own_s = _wait_s([link.interface.beacons.interval_s for link in links])
        their_s = _wait_s([link.beacon.interval_s for link in links])
        self._switch_at = now + own_s if links else now
        end = self._switch_at + their_s + _UNDER_WAY_S if links else now
        # A key that seals must outlast the switch, which this change has put off.
        self._older = [(k, end if k == self._sealing else at) for k, at in self._older]
        self._older.append((self.newest, end))
        self.newest = key

    def advance(self, now: float) -> bool:
        """Returns whether `keys` has changed."""
        if not self._older:
            return False
        before = self.keys()
        if now >= self._switch_at:
            self._sealing = self.newest
        self._older = [(key, end) for key, end in self._older if now < end]
        return self.keys() != before


def _wait_s(intervals_s: list[float]) -> float:
    """A backup that sleeps is not waited for."""
    longest_s = max([each for each in intervals_s if each <= MAX_INTERVAL_S] + [0.0])
    return max(_LEAST_WAIT_S, _OFFERS * longest_s)
