"""The demand toward one destination: this router's own, and that of those who route through it.

Rates are in full frames a second. What is *wanted* is what would be sent if no source held
anything back. A source's *claim* is the rate at which its path would take a whole channel, times
its class's weight. Where the claims add up to several channels, that *crowding* divides each one
into a fair rate. So sources get equal air, and a flood gains nothing by wanting more.

A source that wants less than its fair rate claims only as much as gives it what it wants. So
telemetry leaves its share to others, and TCP, which offers only what it gets, can still grow.
"""

import math
from typing import Final

from uav_router.policy.view import SMOOTHING
from uav_router.protocol.link.air import smoothed
from uav_router.protocol.link.link import Link

IN_USE: Final = 0.1  # a link with this share of the packets
_WEIGHTS: Final = [4.0, 4.0, 1.0, 0.25]  # by class; an urgent packet goes beyond its share too
_CLASSES: Final = len(_WEIGHTS)
_LEAST_CROWDING: Final = 0.5
_MOST_WANTED: Final = 2.0  # times the rate that would take a whole channel
_DRAIN_S: Final = 0.3  # a backlog wants to be sent within this time
_LEAST_PPS: Final = 0.2
_LEAST_SHARE: Final = 0.01


class Demand:
    def __init__(self) -> None:
        self.wanted_pps = self.claim_pps = 0.0  # with the neighbours'
        self.own_part = 1.0  # of that claim
        self.own_pps = self.relayed_pps = 0.0  # what has been sent, smoothed
        self.packet_frames = 1.0  # the size of this router's own packets
        self.shares: dict[Link, float] = {}  # of what the policy lets go, smoothed
        self.is_active = False
        self.is_heavy = [False] * _CLASSES  # its own packets come at over half their fair rate
        self._own = self._relayed = 0.0  # sent since the last review
        self._relayed_by_class = [0.0] * _CLASSES  # fading
        self._offered = [0.0] * _CLASSES  # of its own, sent or refused since then
        self._offered_pps = [0.0] * _CLASSES
        self._wanted_pps = [0.0] * _CLASSES
        self._told: dict[Link, tuple[float, float, float]] = {}  # wanted, claim, and until when

    def count_own(self, traffic_class: int, packets: int, frames: float) -> None:
        self._own += frames
        self._offered[traffic_class] += frames
        self.packet_frames += (frames / packets - self.packet_frames) * packets / (packets + 16)
        self.is_active = True

    def count_refused(self, traffic_class: int, packets: int) -> None:
        self._offered[traffic_class] += packets * self.packet_frames

    def count_relayed(self, traffic_class: int, frames: float) -> None:
        self._relayed += frames
        self._relayed_by_class[traffic_class] += frames
        self.is_active = True

    def hear(self, link: Link, wanted_pps: float, claim_pps: float, until: float) -> None:
        self._told[link] = wanted_pps, claim_pps, until
        self.is_active = True

    def forget(self, link: Link) -> None:
        self._told.pop(link, None)

    def follow(self, links: list[Link], shares: list[float]) -> None:
        """The policy has answered."""
        total = sum(shares)
        if total > 0:
            gain = SMOOTHING if any(link in self.shares for link in links) else 1.0
            before, self.shares = self.shares, {}
            for link, share in zip(links, shares):
                kept = (1 - gain) * before.get(link, 0.0) + gain * share / total
                if kept > _LEAST_SHARE:
                    self.shares[link] = kept

    def review(
        self,
        backlog: list[int],
        whole_pps: float,
        full: float,
        crowding: float,
        elapsed_s: float,
        now: float,
    ) -> None:
        """`backlog` is its own, by class. `whole_pps` would take all air at a `full` of 1."""
        self.own_pps = smoothed(self.own_pps, self._own / elapsed_s, elapsed_s)
        self.relayed_pps = smoothed(self.relayed_pps, self._relayed / elapsed_s, elapsed_s)
        self._own = self._relayed = 0.0
        self._relayed_by_class = [smoothed(k, 0.0, elapsed_s) for k in self._relayed_by_class]
        crowding = max(crowding, _LEAST_CROWDING / full) if crowding else 1 / full
        own_pps = claim_pps = told_pps = 0.0
        for each in range(_CLASSES):
            rate_pps = smoothed(self._offered_pps[each], self._offered[each] / elapsed_s, elapsed_s)
            self._offered[each], self._offered_pps[each] = 0.0, rate_pps
            self._wanted_pps[each] = rate_pps + backlog[each] * self.packet_frames / _DRAIN_S
            self.is_heavy[each] = each > 0 and 2 * rate_pps * crowding > _WEIGHTS[each] * whole_pps
            own_pps += self._wanted_pps[each]
            claim_pps += min(self._wanted_pps[each] * crowding, _WEIGHTS[each] * whole_pps)
        own_claim_pps = claim_pps
        for link, (its_pps, its_claim_pps, until) in list(self._told.items()):
            if now < until:
                told_pps, claim_pps = told_pps + its_pps, claim_pps + its_claim_pps
            else:
                del self._told[link]
        untold_pps = max(self.relayed_pps - told_pps, 0.0)
        own_pps = min(own_pps, max(_MOST_WANTED * whole_pps * full, self.own_pps))
        self.wanted_pps = own_pps + told_pps + untold_pps
        self.claim_pps = claim_pps + untold_pps * crowding
        self.own_part = own_claim_pps / self.claim_pps if self.claim_pps else 1.0
        self.is_active = self.wanted_pps > _LEAST_PPS

    def standing(self, backlog: list[int]) -> int:
        """Of relayed packets, by class. Those below the class that fills the link delay none."""
        most = max(self._relayed_by_class)
        return sum(backlog[: self._relayed_by_class.index(most) + 1] if most > 1 else backlog)

    def fair_pps(self, whole_pps: float, crowding: float) -> float:
        """Of its own packets: its heaviest class's whole share, and what the others want."""
        if not crowding:
            return math.inf
        wanted_pps, rate_pps = self._wanted_pps, 0.0
        most_pps = max(wanted_pps[1:])
        heaviest = wanted_pps.index(most_pps, 1) if most_pps > _LEAST_PPS else 2
        for each in range(1, _CLASSES):
            its_pps = _WEIGHTS[each] * whole_pps / crowding
            rate_pps += its_pps if each == heaviest else min(its_pps, wanted_pps[each])
        return rate_pps
