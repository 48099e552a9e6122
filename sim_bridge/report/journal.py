"""Keeps what happened in a flight: the world slot by slot, and the story of each task.

Routers tell what they did. Only the world knows whether a node could have reached the ground at
all, so the causes of waiting are refined here.
"""

import base64
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim_bridge.report.story import ARRIVED, Story
from sim_bridge.world.scenario import Scenario

_MOST_FRAMES = 1200  # a longer flight is drawn from every second slot, and so on

Flags = NDArray[np.bool_]
Key = tuple[int, int]  # source id, stream number
Report = dict[str, Any]


@dataclass
class Stretch:
    """A time in which a node has no path to the ground."""

    node: int
    first_slot: int
    end_slot: int = 0
    farthest_m: float = 0.0


class Journal:
    def __init__(self, scenario: Scenario, stride: int = 0) -> None:
        """For a flight of unknown length, give a `stride`. It grows as the flight does."""
        self.stride = stride or -(-scenario.total_slots // _MOST_FRAMES)
        self.slots = 0
        self.frames: list[dict[str, Any]] = []
        self.stories: dict[Key, Story] = {}
        self.cut_off_slots = np.zeros(scenario.uavs + 1, int)
        self.failed_slots = np.zeros(scenario.uavs + 1, int)
        self.stretches: list[Stretch] = []
        self._latest: dict[int, Stretch] = {}
        self._ground = scenario.uavs
        self._ground_m = scenario.ground_position_m
        self._cut_off = np.zeros(scenario.uavs + 1, bool)
        self._failed: list[int] = []

    def world(
        self,
        slot: int,
        position_m: NDArray[np.float64],
        capacity: NDArray[np.int32],
        failed: list[int],
    ) -> None:
        """Call this before `record` in each slot."""
        linked = two_way(capacity)
        self._failed = failed
        was_cut_off, self._cut_off = self._cut_off, ~_reaches_last(linked)
        self._cut_off[failed] = False
        self._follow_stretches(slot, position_m, was_cut_off)
        self.cut_off_slots += self._cut_off
        self.failed_slots[failed] += 1
        self.slots = slot + 1
        if slot == self.stride * _MOST_FRAMES:
            self.stride, self.frames = 2 * self.stride, self.frames[::2]
        if slot % self.stride == 0:
            pairs = np.packbits(linked[np.triu_indices(len(linked), 1)])
            self.frames.append(
                {
                    "position_m": np.round(position_m, 1).tolist(),
                    "links": base64.b64encode(pairs.tobytes()).decode(),
                    "cut_off": np.flatnonzero(self._cut_off).tolist(),
                    "failed": failed,
                }
            )

    def _follow_stretches(self, slot: int, position_m: NDArray[np.float64], before: Flags) -> None:
        for node in np.flatnonzero(self._cut_off).tolist():
            if not before[node]:
                self._latest[node] = Stretch(node, slot)
                self.stretches.append(self._latest[node])
            stretch = self._latest[node]
            stretch.end_slot = slot + 1
            stretch.farthest_m = max(
                stretch.farthest_m, math.dist(position_m[node], self._ground_m)
            )

    def troubles(self) -> dict[int, str]:
        """Why no router could have helped a packet at these nodes, in the newest slot."""
        cut_off = dict.fromkeys(np.flatnonzero(self._cut_off).tolist(), "cut_off")
        return cut_off | dict.fromkeys(self._failed, "failed")

    def born(self, key: Key, slot: int, packets: int, deadline_slots: int) -> None:
        self.stories[key] = Story(key[0] - 1, slot, packets, deadline_slots)

    def record(self, reports: Iterable[Report], slot: int) -> None:
        """Take what the processes of routers reported in a slot, in the order of their turns."""
        for report in reports:
            self._record_ends(report, slot)
            self._record_moves(report, slot)

    def settle(self, keys: Iterable[Key]) -> None:
        for key in keys:
            self.stories[key].close()

    def _record_moves(self, report: Report, slot: int) -> None:
        stories = self.stories
        for source, number, node, receiver, packets in report.get("refused", ()):
            stories[source, number].hops[slot - 1, node, receiver].refused += packets
        for source, number, node, receiver, packets in report.get("unanswered", ()):
            stories[source, number].hops[slot - 1, node, receiver].unanswered += packets
        served = defaultdict(set)
        for source, number, node, receiver, index, packets in report.get("sent", ()):
            stories[source, number].send(slot, node, receiver, index, packets)
            served[node].add((source, number))
        for source, number, node, cause, packets in report.get("waiting", ()):
            if node in self._failed:
                cause = "failed"
            elif self._cut_off[node]:
                cause = "cut_off"
            elif cause != "unanswered" and served[node] and (source, number) not in served[node]:
                cause = "behind"
            stories[source, number].waits[slot, node, cause] += packets

    def _record_ends(self, report: Report, slot: int) -> None:
        stories = self.stories
        for source, number, index, packets, intact in report.get("arrived", ()):
            fate = ARRIVED if intact else "corrupted"
            stories[source, number].end(slot, self._ground, index, packets, fate)
        for source, number in report.get("whole", ()):
            stories[source, number].on_time = slot <= stories[source, number].last_slot
        drops = zip(report.get("dropped", ()), report.get("dropped_at", ()), strict=True)
        for (source, number, index, packets, reason), node in drops:
            stories[source, number].end(slot, node, index, packets, reason)
        held = zip(report.get("held", ()), report.get("held_at", ()), strict=True)
        for (source, number, index, packets), node in held:
            stories[source, number].end(slot, node, index, packets, "queued")


def two_way(capacity: NDArray[np.int32]) -> Flags:
    """Routers use only the links that work in both directions."""
    return (capacity > 0) & (capacity.T > 0)


def _reaches_last(linked: Flags) -> Flags:
    reached = np.arange(len(linked)) == len(linked) - 1
    while (wider := reached | linked[reached].any(0)).sum() > reached.sum():
        reached = wider
    return reached
