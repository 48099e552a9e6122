"""The answer that stands toward one destination: each link's share of the packets.

The shares are of what the policy was asked about, and of whatever turns up beyond that. A link
that was given about all that it was thought able to take may take more, if it can.
"""

import math
from typing import Final

from uav_router.policy.single import Rows
from uav_router.policy.view import ROUNDING_SLACK, Own, Peer
from uav_router.protocol.forwarding.path import ANY, Path
from uav_router.protocol.link.link import Link
from uav_router.protocol.wire.packet import TrafficClass

_NOTHING: Final = 0.1  # of a packet
_HELD: Final = 0.5  # of a packet
_UNASKED: Final = 2.0  # times what was asked about, or the fair rate
_ABOUT_ALL: Final = 0.9  # of a capacity


class Split:
    def __init__(self, path: Path, links: list[Link], shares: list[float], rows: Rows) -> None:
        """`shares` are the answer to `rows`, but for what is held back."""
        packets = int(rows.own[Own.TO_SPLIT])
        self.links: list[Link] = []
        self.is_borrowed = False  # from the packet before; it is then good for one packet only
        self._shares: list[float] = []
        self._sent: list[int] = []
        self._filled: list[Link] = []
        self._packets = packets
        self._total_share = 0.0
        self._total_sent = self._largest = 0
        for link, share, peer in zip(links, shares, rows.peers):
            if share * packets >= _NOTHING:
                if self.links and share > self._shares[self._largest]:
                    self._largest = len(self.links)
                self.links.append(link)
                self._shares.append(share)
                self._sent.append(0)
                self._total_share += share
                if share * packets >= _ABOUT_ALL * max(min(peer[Peer.RATE], peer[Peer.FREE]), 1.0):
                    self._filled.append(link)
        self._usable = path.usable
        self._open = [] if self.links else _open_links(path)
        self._is_limited = rows.own[Own.FAIR_SLOTS] > 0

    def hold_at_source(self, path: Path, rows: Rows, now: float) -> None:
        """On limited air, this router's own packets are the first to be held: they took none yet.

        They are then `Hold`'s to count. They keep their part of what is sent, up to half. A burst
        that the policy was not asked about is slowed, so that it is asked in the next slot.
        """
        relayed, sent = rows.own[Own.RELAYED], self._total_share * self._packets
        holds, own_pps = self._is_limited and self._packets - sent >= _HELD, math.inf
        if holds and not self._filled and relayed < self._packets:
            own_pps = max(sent - relayed, sent * min(path.demand.own_part, 0.5)) / rows.slot_s
            if sent >= max(relayed, _NOTHING):
                self._shares = [share / self._total_share for share in self._shares]
                self._total_share = 1.0
        elif self._is_limited and not holds:
            own_pps = _UNASKED * max(sent, 1 / rows.own[Own.FAIR_SLOTS]) / rows.slot_s
        path.hold.set(holds, own_pps, now)

    def stands(self, path: Path) -> bool:
        """Not once one of its links has died. One without links stands until a way opens."""
        if self.is_borrowed and self._total_sent:
            return False
        if self._usable is not path.usable:
            if any(link not in path.usable for link in self.links):
                return False
            if not self.links and any(link not in self._open for link in _open_links(path)):
                return False
            self._usable = path.usable
        return True

    def allowances(self, waiting: int) -> list[tuple[Link, int]]:
        """What each link may still take of the packets that wait, in the order to try them.

        Rounding goes up, and to the largest share, so that a lone packet is not held by it.
        """
        packets = max(self._packets, waiting + self._total_sent)
        rounding = math.ceil(self._total_share * packets - ROUNDING_SLACK)
        for share in self._shares:
            rounding -= round(share * packets)
        allowed = []
        for place, link in enumerate(self.links):
            quota = round(self._shares[place] * packets) - self._sent[place]
            if place == self._largest:
                quota += rounding
            if quota > 0:
                allowed.append((link, quota))
        if self._is_limited and len(allowed) > 1:  # so that no radio gets its part in a burst
            allowed.sort(key=self._progress)
        for link in self._filled:
            allowed.append((link, ANY))
        return allowed

    def spend(self, link: Link, packets: int) -> None:
        if link in self.links:
            self._sent[self.links.index(link)] += packets
            self._total_sent += packets

    def _progress(self, allowed: tuple[Link, int]) -> float:
        place = self.links.index(allowed[0])
        return self._sent[place] / self._shares[place]


def _open_links(path: Path) -> list[Link]:
    return [link for link in path.usable if path.room_at(link, TrafficClass.BULK)]
