"""One packet, as it was seen from outside the routers: handed to a radio, and heard by the next.

It is taken to be wherever it was last seen. The time between two sightings is a wait there. A lost
packet ends where a router says that it dropped it, or else at its last sighting.
"""

from collections.abc import Iterator
from typing import NamedTuple

from sim_bridge.report.story import Route


class Sighting(NamedTuple):
    at_s: float
    sender: int
    receiver: int
    is_heard: bool  # or else only sent


class Drop(NamedTuple):
    at_s: float
    node: int
    reason: str


class Wait(NamedTuple):
    from_s: float
    until_s: float
    node: int
    cause: str


class Journey:
    __slots__ = ("born_s", "delivered_s", "sightings", "source")

    def __init__(self, source: int, born_s: float) -> None:
        self.source = source
        self.born_s = born_s
        self.sightings: list[Sighting] = []
        self.delivered_s: float | None = None  # to the application; of a datagram only

    def until_heard_by(self, destination: int) -> list[Sighting]:
        """Copies that travel on after that are no part of its journey."""
        for count, each in enumerate(self.sightings, 1):
            if each.is_heard and each.receiver == destination:
                return self.sightings[:count]
        return self.sightings

    def waits(self, destination: int, drop: Drop | None) -> Iterator[Wait]:
        last = Sighting(self.born_s, self.source, self.source, is_heard=True)
        for each in self.until_heard_by(destination):
            if last.is_heard:
                node, cause = (each.sender, "air") if each.is_heard else (last.receiver, "router")
            else:
                node, cause = last.sender, "air" if each.is_heard else "unanswered"
            yield Wait(last.at_s, each.at_s, node, cause)
            last = each
        if self.delivered_s is not None and last.receiver == destination:
            yield Wait(last.at_s, self.delivered_s, destination, "order")
        elif drop and drop.at_s > last.at_s:
            yield Wait(last.at_s, drop.at_s, drop.node, "router" if last.is_heard else "unanswered")

    def end(self, destination: int, drop: Drop | None) -> tuple[float, Route, str]:
        """When it was last seen, its route so far, and what its loss there would be called."""
        routes: dict[int, Route] = {self.source: (self.source,)}
        at_s, node, reason = self.born_s, self.source, "not_sent"
        for at_s, sender, receiver, is_heard in self.until_heard_by(destination):  # noqa: B007
            routes.setdefault(sender, (self.source, sender))
            node, reason = (receiver, "not_relayed") if is_heard else (sender, "not_heard")
            if is_heard and receiver != self.source:
                routes[receiver] = (*routes[sender], receiver)
        if drop and drop.node in routes and node != destination:
            return drop.at_s, routes[drop.node], drop.reason
        return at_s, routes[node], "not_delivered" if node == destination else reason
