"""The standing split toward one destination: which links may take its packets, and how many.

Once a slot the policy gives each candidate a quota. A packet that turns up between two decisions
does not wait for the next: it earns one *credit*, good on any link that has a quota.

A hop to a neighbour that is not feasible is a *detour*. A packet may take only a few, so no
policy can make it circle for long.
"""

import math
from dataclasses import dataclass, field

from uav_router.policy.view import Floats
from uav_router.protocol.events import PacketBatch
from uav_router.protocol.link.link import Link
from uav_router.protocol.routing.destination import NO_ROUTE, Destination, Route
from uav_router.protocol.wire.extensions import Lifetimes, Load
from uav_router.protocol.wire.packet import TrafficClass

ANY = 2**31
NO_WAITS_S = (0.0,) * len(TrafficClass)
_NO_LOAD = Load(0, 0, 0, 0.0, 0.0, 0.0, 0.0, NO_WAITS_S)
_NO_END = Lifetimes(0)


@dataclass(slots=True)
class HeardLoad:
    """What a neighbour last said of its queue."""

    load: Load
    at: float
    expires_at: float
    room_packets: int  # of what it offered, less what has been sent to it since
    lifetimes: Lifetimes | None = None


@dataclass(slots=True, eq=False)
class Split:
    address: int
    policy_state: Floats
    used_at: float
    target: Destination | None = None
    route: Route = NO_ROUTE
    hops: int = 0  # of the route, or of the way round it while its first link is too slow
    direct: list[Link] = field(default_factory=list)  # to the destination itself; used first
    downhill: list[Link] = field(default_factory=list)  # next hops worth using, the best first
    feasible: set[Link] = field(default_factory=set)
    quotas: dict[Link, int] = field(default_factory=dict)  # what each may still take in this slot
    loads: dict[Link, HeardLoad] = field(default_factory=dict)
    credits: int = 0
    credits_earned: int = 0  # in this slot
    sent_in_passing: int = 0  # in this slot, after its first moment
    sent_in_slot: int = 0
    sent_a_slot: float = 0.0  # smoothed
    is_contended: bool = False  # the policy decides on the direct links too
    is_holding: bool = False  # it has held packets back, so those that turn up must wait as well
    is_outdated: bool = True
    planned_at: float = -math.inf
    outflow_pps: float = 0.0
    direct_rate_pps: float = 0.0
    path_rate_pps: float = 0.0  # the outflow, as far as the slowest hops behind it can take it
    latency_s: float = 0.0
    delay_slots: float = 0.0
    waits_s: tuple[float, ...] = NO_WAITS_S  # for each class, here and further on
    onward_waits_s: tuple[float, ...] = NO_WAITS_S  # further on only

    def is_apart(self, link: Link) -> bool:
        """Whether a link can be used beside the best next hop without taking its air."""
        interface, route = link.interface, self.route
        return interface.slotted or bool(
            route.hops and interface is not route.next_hops[0].link.interface
        )

    def load_at(self, link: Link) -> Load:
        heard = self.loads.get(link)
        return heard.load if heard else _NO_LOAD

    def lifetimes_at(self, link: Link, now: float) -> Lifetimes:
        """Those of the neighbour's own paths, as of now."""
        heard = self.loads.get(link)
        if not (heard and heard.lifetimes):
            return _NO_END
        _, route_s, last_path_s = heard.lifetimes
        age_s = now - heard.at
        return Lifetimes(self.address, max(route_s - age_s, 0.0), max(last_path_s - age_s, 0.0))

    def lifetimes(self, now: float) -> Lifetimes:
        """Of the route in use, and of the safe next hop whose path holds longest."""
        route_s = last_path_s = 0.0
        for each in reversed(self.route.next_hops):
            if each.is_safe:
                behind, link_s = self.lifetimes_at(each.link, now), each.link.lasts_s
                route_s = min(link_s, behind.route_s)
                last_path_s = max(last_path_s, min(link_s, behind.last_path_s))
        return Lifetimes(self.address, route_s, last_path_s)

    def room_at(self, link: Link) -> int:
        heard = self.loads.get(link)
        return heard.room_packets if heard else link.free_packets

    def unreported_packets(self) -> int:
        """Those that are on their way to next hops, or came there after their last report."""
        return sum(each.load.room_packets - each.room_packets for each in self.loads.values())

    def onward_s(self, link: Link, traffic_class: int) -> float:
        """The time from that neighbour on. Its queues may well be shorter by then."""
        heard = self.loads.get(link)
        return heard.load.latency_s + heard.load.waits_s[traffic_class] / 2 if heard else 0.0

    def allowances(self, head: PacketBatch) -> list[tuple[Link, int]]:
        """The links that may take this batch, the best first, each with how many packets."""
        is_unmetered = not (self.is_contended and head.stream.traffic_class)
        allowed = [(link, ANY) for link in self.direct if is_unmetered]
        if self.quotas:
            usable = [link for link in self.quotas if head.detours or link in self.feasible]
            allowed += [(link, min(self.quotas[link], self.room_at(link))) for link in usable]
            if self.credits and not self.is_holding:
                allowed += [(link, min(self.credits, self.room_at(link))) for link in usable]
        if not self.direct:
            # The policy knows nothing of classes, and a full neighbour makes room for a higher one.
            traffic_class = head.stream.traffic_class
            allowed += [
                (link, ANY)
                for link in self.downhill
                if traffic_class < link.lowest_class and (head.detours or link in self.feasible)
            ]
        return allowed

    def spend(self, link: Link, packets: int) -> None:
        self.sent_in_slot += packets
        if heard := self.loads.get(link):
            heard.room_packets -= packets
        quota = self.quotas.get(link)
        if quota:
            self.quotas[link] = max(0, quota - packets)
        elif quota is not None:
            self.credits = max(0, self.credits - packets)
