"""One task: where each of its packets went, waited and ended.

A packet may have copies, when an acknowledgement was lost. It ends once: by its arrival, or else
where its last copy was dropped.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

ARRIVED, LATE = "arrived", "late"
DATAGRAMS_S = 1.0  # a source's datagrams of this time are told as one task

Route = tuple[int, ...]


@dataclass
class Hop:
    sent: int = 0
    refused: int = 0
    unanswered: int = 0

    @property
    def taken(self) -> int:
        return max(0, self.sent - self.refused - self.unanswered)


class End(NamedTuple):
    slot: int
    route: Route  # from the source to the node where it ended
    fate: str  # `ARRIVED`, `LATE`, or why it was dropped


class Story:
    """The counters hold packets. `ends` is filled by `close`."""

    def __init__(self, source: int, born_slot: int, packets: int, deadline_slots: int) -> None:
        self.source = source
        self.born_slot = born_slot
        self.packets = packets
        self.deadline_slots = deadline_slots
        self.last_slot = born_slot + deadline_slots - 1
        self.on_time = False
        # By slot, node and cause. A packet that waits for part of a slot counts as that part.
        self.waits: dict[tuple[int, int, str], float] = defaultdict(int)
        self.hops: dict[tuple[int, int, int], Hop] = defaultdict(Hop)  # slot, sender, receiver
        self.ends: Counter[End] = Counter()
        # These are known only of a flight in continuous time.
        self.destination: int | None = None  # the ground, unless it is set
        self.size_bytes = 0
        self.is_datagrams = False  # each packet then has `deadline_s` from its own birth
        self.making_slots = 1  # over which its packets were born
        self.deadline_s = 0.0
        self.delays_s: list[float] = []
        self.whole_after_s = math.inf
        # By node and index: how the packet came there, or would have if it was lost on the way.
        self._routes: dict[int, dict[int, Route]] = defaultdict(dict)
        self._ends: dict[int, End] = {}

    def send(self, slot: int, sender: int, receiver: int, index: int, packets: int) -> None:
        self.hops[slot, sender, receiver].sent += packets
        here, there = self._routes[sender], self._routes[receiver]
        for packet in range(index, index + packets):
            there[packet] = (*here.get(packet, (sender,)), receiver)

    def end(self, slot: int, node: int, index: int, packets: int, fate: str) -> None:
        for packet in range(index, index + packets):
            if packet not in self._ends or self._ends[packet].fate != ARRIVED:
                self._ends[packet] = End(slot, self._routes[node].get(packet, (node,)), fate)

    def close(self) -> None:
        """Keep only the counts, so that a long flight fits in memory."""
        self.ends.update(self._ends.values())
        self._ends.clear()
        self._routes.clear()

    @property
    def arrivals(self) -> Counter[int]:
        """By slot."""
        arrivals: Counter[int] = Counter()
        for end, packets in self.ends.items():
            if end.fate in (ARRIVED, LATE):
                arrivals[end.slot] += packets
        return arrivals

    @property
    def drops(self) -> Counter[tuple[int, int, str]]:
        """By slot, node and reason."""
        drops: Counter[tuple[int, int, str]] = Counter()
        for end, packets in self.ends.items():
            if end.fate not in (ARRIVED, LATE):
                drops[end.slot, end.route[-1], end.fate] += packets
        return drops

    @property
    def paths(self) -> Counter[tuple[Route, str]]:
        """By route and fate, which is `LATE` for an arrival after the deadline."""
        paths: Counter[tuple[Route, str]] = Counter()
        for (slot, route, fate), packets in self.ends.items():
            paths[route, LATE if fate == ARRIVED and slot > self.last_slot else fate] += packets
        return paths

    @property
    def packets_on_time(self) -> int:
        return sum(packets for (_, fate), packets in self.paths.items() if fate == ARRIVED)
