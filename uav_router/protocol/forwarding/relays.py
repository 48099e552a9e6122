"""Multipoint relays (RFC 6621, S-MPR): the neighbours that carry a flood to all two hops away.

Broadcasts are not retried, so no node counts as simply covered. Each has a chance of missing a
packet, which every sender within its earshot lowers. The *worth* of a transmission is how much it
lowers the squares of those chances: 1 for each node that it alone reaches for sure, and next to
nothing for those that most likely have the packet.
"""

from collections.abc import Iterable, Mapping
from typing import Final

from uav_router.protocol.link.link import Link

LEAST_RELAY_WORTH: Final = 0.02

Chances = Mapping[int, float]  # by id


def worth(missing: Chances, reaching: Chances, arrival: float = 1.0) -> float:
    """Of a transmission by a node that has the packet with the chance `arrival`."""
    return sum(
        missing.get(node, 0.0) ** 2 * (1 - (1 - arrival * chance) ** 2)
        for node, chance in reaching.items()
    )


class Neighbourhood:
    """Who hears whom, within two hops on one interface."""

    def __init__(self, own_id: int, reach: Chances, onward: Mapping[int, Chances]) -> None:
        """`reach` is the chance that each neighbour hears this router, and `onward` has the same
        for each neighbour's own neighbours.
        """
        self.reach = reach
        self._onward = onward
        self._nodes = {*reach, *(node for each in onward.values() for node in each)} - {own_id}
        self.relays = self._select()

    @classmethod
    def of(cls, own_id: int, links: Iterable[Link], now: float) -> "Neighbourhood":
        """Of two routers with one id, the one that was heard last counts."""
        latest: dict[int, Link] = {}
        for link in links:
            if link.carries_routes and link.heard_at >= latest.get(link.id, link).heard_at:
                latest[link.id] = link
        usable = latest.values()
        reach = {k.id: k.quality.two_way_delivery(max(0, k.overdue_beacons(now))) for k in usable}
        return cls(own_id, reach, {link.id: link.neighbours() for link in usable})

    def worth_of_relaying(self, senders: Iterable[int]) -> float:
        """Of a packet that was heard from `senders`, whose own relays serve the nodes beyond."""
        return worth(self._missing(self.reach, senders), self.reach)

    def worth_of_repeating(self, senders: Iterable[int]) -> float:
        """Of a packet that this router has sent too. A relay that is silent may have missed it."""
        senders = set(senders)
        missing = self._missing(self._nodes, senders)
        _lower(missing, self.reach)
        total = worth(missing, self.reach)
        for relay in set(self.relays) - senders:
            unheard = missing[relay]
            total += unheard * worth(missing, self._onward[relay], self.reach[relay])
        return total

    def _missing(self, nodes: Iterable[int], senders: Iterable[int]) -> dict[int, float]:
        missing = dict.fromkeys(nodes, 1.0)
        for sender in senders:
            missing[sender] = 0.0
            _lower(missing, self._onward.get(sender, {}))
        return missing

    def _select(self) -> list[int]:
        """Greedily, as in RFC 7181."""
        missing, relays = dict.fromkeys(self._nodes, 1.0), []
        _lower(missing, self.reach)
        candidates = dict(self.reach)
        while candidates:
            worths = {n: worth(missing, self._onward[n], p) for n, p in candidates.items()}
            best = max(worths, key=lambda node: (worths[node], node))
            if worths[best] < LEAST_RELAY_WORTH:
                break
            relays.append(best)
            _lower(missing, self._onward[best], candidates.pop(best))
            candidates = {n: p for n, p in candidates.items() if worths[n] >= LEAST_RELAY_WORTH}
        return relays


def _lower(missing: dict[int, float], reaching: Chances, arrival: float = 1.0) -> None:
    for node, chance in reaching.items():
        if node in missing:
            missing[node] *= 1 - arrival * chance
