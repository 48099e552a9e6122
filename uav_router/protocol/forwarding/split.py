"""The answer that stands toward one destination: each link's share of the packets.

The shares are of what the policy was asked about, and of whatever turns up beyond that. A link
that was given about all that it was thought able to take may take more, if it can.
"""

import math

from uav_router.policy.split import ROUNDING_SLACK
from uav_router.protocol.forwarding.path import ANY, Path
from uav_router.protocol.link.link import Link
from uav_router.protocol.wire.packet import TrafficClass

_NOTHING, _ABOUT_ALL = 0.1, 0.9  # of a packet, and of a capacity


class Split:
    def __init__(
        self, path: Path, shares: dict[Link, float], capacities: dict[Link, float], packets: int
    ) -> None:
        """`shares` are of `packets`. `capacities` are what each link was thought able to take."""
        shares = {link: share for link, share in shares.items() if share * packets >= _NOTHING}
        self.links = list(shares)
        self._shares = list(shares.values())
        self._sent = [0] * len(shares)
        self._packets = packets
        self._largest = max(range(len(shares)), key=self._shares.__getitem__, default=0)
        self._filled = [
            (link, ANY)
            for link, share in shares.items()
            if share * packets >= _ABOUT_ALL * max(capacities[link], 1)
        ]
        self._usable = path.usable
        self._open = set() if shares else _open_links(path)

    def stands(self, path: Path) -> bool:
        """Not once one of its links has died. One without links stands until a way opens."""
        if self._usable is not path.usable:
            if any(link not in path.usable for link in self.links):
                return False
            if not (self.links or _open_links(path) <= self._open):
                return False
            self._usable = path.usable
        return True

    def allowances(self, waiting: int) -> list[tuple[Link, int]]:
        """What each link may still take of the packets that wait, in the order to try them.

        Rounding goes up, and to the largest share, so that a lone packet is not held by it.
        """
        if not self.links:
            return []
        packets = max(self._packets, waiting + sum(self._sent))
        quotas = [int(share * packets + ROUNDING_SLACK) for share in self._shares]
        quotas[self._largest] += math.ceil(sum(self._shares) * packets - ROUNDING_SLACK) - sum(
            quotas
        )
        each = zip(self.links, quotas, self._sent, strict=True)
        return [(link, quota - sent) for link, quota, sent in each if quota > sent] + self._filled

    def spend(self, link: Link, packets: int) -> None:
        if link in self.links:
            self._sent[self.links.index(link)] += packets


def _open_links(path: Path) -> set[Link]:
    return {link for link in path.usable if path.room_at(link, TrafficClass.BULK)}
