"""Finds out what a topic's transient-local publishers hold, by joining late.

DDS tells neither how deep another process's publisher is, nor that it has dropped a message.
"""

import math
import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from uav_router.ros.publishers import Publisher
from uav_router.ros.qos import Terms
from uav_router.ros.reader import Reader
from uav_router.traffic.roster import MAX_DEPTH

LONGEST_CENSUS_S = 2.0


class Census:
    def __init__(
        self, node: Node, kind: Any, name: str, on_news: Callable[[], None], now: float
    ) -> None:
        self.began_at = now
        self.heard: set[int] = set()  # stamps
        self._answered_ns = math.inf
        self._reader = Reader(node, kind, name, Terms(reliable=True, latched=True), on_news)

    def close(self) -> None:
        self._reader.close()

    def listen(self) -> None:
        for taken in self._reader.take():
            self.heard.add(taken.stamp_ns)
            self._answered_ns = min(self._answered_ns, taken.received_ns)

    def measure(self, publisher: Publisher, last_stamp_ns: int) -> bool:
        """Learn of its depth. Returns whether it has replayed all up to that message."""
        stamps = publisher.stamps
        if last_stamp_ns not in stamps:
            return True
        if self.heard.isdisjoint(stamps[stamps.index(last_stamp_ns) :]):
            return False
        first = next(place for place, stamp in enumerate(stamps) if stamp in self.heard)
        held = max(1, sum(stamp <= self._answered_ns for stamp in stamps[first:]))
        lifespan_ns = 10**6 * publisher.form.timing.lifespan_ms or math.inf
        if first and time.time_ns() - stamps[first - 1] < lifespan_ns:
            publisher.form = publisher.form._replace(depth=min(held, MAX_DEPTH))
        elif held >= MAX_DEPTH:
            publisher.form = publisher.form._replace(depth=MAX_DEPTH)
        publisher.holds_several |= held > 1
        publisher.stamps = [] if publisher.form.depth else stamps[first:]
        return True
