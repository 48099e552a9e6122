"""Keeps each sent packet until its next hop has it, and takes back those that did not get there."""

import math

from uav_router.protocol.counters import Counters
from uav_router.protocol.events import PacketBatch
from uav_router.protocol.forwarding.buffer import Buffer
from uav_router.protocol.forwarding.paths import Paths
from uav_router.protocol.link.link import RESTING, UP, Link
from uav_router.protocol.link.recovery import AckResult
from uav_router.protocol.routing.table import RouteTable
from uav_router.protocol.security.builder import FrameBuilder


class Custody:
    def __init__(
        self,
        buffer: Buffer,
        paths: Paths,
        table: RouteTable,
        builder: FrameBuilder,
        counters: Counters,
    ) -> None:
        self.timeout_at = math.inf  # no later than the first of the watched links' timeouts
        self._watched: dict[Link, None] = {}  # a set, in an order that repeats
        self._buffer = buffer
        self._paths = paths
        self._table = table
        self._builder = builder
        self._counters = counters

    def watch(self, link: Link) -> None:
        """It owes an answer."""
        self._watched[link] = None
        self.timeout_at = min(self.timeout_at, link.timeout_at())

    def acknowledged(self, link: Link, result: AckResult, was_up: bool, now: float) -> None:
        self._buffer.release(result.taken_packets)
        self._counters.forwarded += result.taken_packets
        for batch in result.refused:
            self._paths.to(batch.stream.destination, now).count_refusal(link)
        self._requeue(result.refused)
        self._resend_lost(link, result.lost, now)
        if not was_up:
            self._paths.outdate()
        self.watch(link)

    def link_lost(self, link: Link, now: float, *, for_good: bool = False) -> None:
        """Take back what it has not acknowledged, to go by any path."""
        link.interface.window.forget(link, now)
        self._table.link_lost(link, now, for_good=for_good)
        self._paths.outdate()
        self._requeue(link.recovery.recall(lambda sent: True))
        if for_good:
            self._watched.pop(link, None)

    def check_timeouts(self, now: float) -> None:
        if now < self.timeout_at:
            return
        for link in list(self._watched):
            if now >= link.timeout_at():
                self._on_timeout(link, now)
            if link.timeout_at() == math.inf:
                del self._watched[link]
        self.timeout_at = math.inf
        for link in self._watched:
            self.timeout_at = min(self.timeout_at, link.timeout_at())

    def _on_timeout(self, link: Link, now: float) -> None:
        was_up, carried_routes = link.state is UP, link.carries_routes
        self._resend_lost(link, link.on_timeout(self._builder, now), now)
        if carried_routes and not link.carries_routes:
            self.link_lost(link, now)
        elif was_up and link.state is RESTING:
            link.interface.window.forget(link, now)
            self._paths.outdate()
            # The link layer may yet deliver them, so only those with another way are sent twice.
            to = self._paths.to
            self._requeue(
                link.recovery.recall(lambda k: bool(to(k.batch.stream.destination, now).carriers))
            )

    def _resend_lost(self, link: Link, batches: list[PacketBatch], now: float) -> None:
        if batches:
            self._counters.note("lossy_link", now, f"id {link.id}")
            self._requeue(batches)

    def _requeue(self, batches: list[PacketBatch]) -> None:
        for batch in batches:
            self._buffer.requeue(batch)
