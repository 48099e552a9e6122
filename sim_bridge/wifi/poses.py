"""The poses that every UAV sends to all nodes, and their score.

A pose is owed to each node that `informed` has a path to at the moment of sending. Times are from
the start of traffic.
"""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from sim_bridge.ratios import ratio
from sim_bridge.wifi.calibration import link_rates_bps, rate_table
from sim_bridge.wifi.course import Moment
from sim_bridge.wifi.draws import Draw, generator
from sim_bridge.wifi.offers import HEAD
from sim_bridge.world.scenario import Scenario

_MARK = 2**32 - 1  # stands where other packets have their offer's number
_FORGET_AFTER_S = 5.0


def is_pose(payload: bytes) -> bool:
    return len(payload) >= HEAD.size and HEAD.unpack_from(payload)[0] == _MARK


class Poses:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        """Make it before the channel is opened: it may have to measure the radio's links."""
        self._traffic = scenario.traffic
        self._duration_s = scenario.duration_s
        self._tables = [rate_table(each) for each in scenario.radios if scenario.traffic.pose_hz]
        senders = range(scenario.flying if self._traffic.pose_hz else 0)
        self._times = heapq.merge(*(self._times_of(node, seed) for node in senders))
        self.next_at_s, self._next_node = next(self._times, (math.inf, 0))
        self._numbers = itertools.count()
        self._open: dict[int, tuple[float, set[int], set[int]]] = {}  # sent at, owed to, has come
        self._counts = Counter(dict.fromkeys(("sent", "owed", "on_time", "late", "duplicates"), 0))
        self._moment: Moment | None = None
        self._parts = np.zeros(0, int)

    def take_next(self, moment: Moment) -> tuple[int, bytes] | None:
        """The sender and payload of the pose that is due. None if its sender has failed."""
        at_s, node = self.next_at_s, self._next_node
        self.next_at_s, self._next_node = next(self._times, (math.inf, 0))
        if node in moment.failed:
            return None
        if moment is not self._moment:
            linked = link_rates_bps(self._tables, moment.distances_m()).any(0)
            self._moment, self._parts = moment, connected_components(linked, directed=False)[1]
        forget_s = at_s - self._traffic.pose_deadline_s - _FORGET_AFTER_S
        while self._open and self._open[oldest := next(iter(self._open))][0] < forget_s:
            del self._open[oldest]
        number = next(self._numbers) % _MARK
        owed = set(np.flatnonzero(self._parts == self._parts[node]).tolist()) - {node}
        self._open[number] = at_s, owed, set()
        self._counts.update(sent=1, owed=len(owed))
        return node, HEAD.pack(_MARK, number).ljust(self._traffic.pose_bytes, b"\0")

    def arrived(self, node: int, payload: bytes, now_s: float) -> None:
        if pose := self._open.get(HEAD.unpack_from(payload)[1]):
            at_s, owed, come = pose
            if node in come:
                self._counts["duplicates"] += 1
            elif node in owed:
                is_late = now_s - at_s > self._traffic.pose_deadline_s
                self._counts["late" if is_late else "on_time"] += 1
            come.add(node)

    def result(self) -> dict[str, Any]:
        if not self._traffic.pose_hz:
            return {}
        counts = self._counts
        share = ratio(counts["on_time"], counts["owed"])
        return {"poses_on_time": share, "poses": dict(counts)}

    def _times_of(self, node: int, seed: int) -> Iterator[tuple[float, int]]:
        for periods in itertools.count(generator(seed, Draw.POSES, node).random()):
            if (at_s := periods / self._traffic.pose_hz) >= self._duration_s:
                return
            yield at_s, node
