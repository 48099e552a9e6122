"""The router's publishers of other nodes' topics.

A transient-local publisher gives each message to its volatile subscribers too, unless it publishes
before it has met them. The router's own participant meets them as the publisher is made. So what
only late joiners may have is published by a newcomer: a participant that has met nobody yet.
"""

import math
import secrets
from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.context import Context
from rclpy.node import Node

from uav_router.protocol.wire.frame import Refused
from uav_router.ros.node import RouterNode
from uav_router.ros.qos import terms_of, writer_qos
from uav_router.traffic.roster import Form

MAX_WRITERS = 2048  # a node may have as many as stay free
MAX_NEWCOMERS = 16  # each takes one of the few ports on which DDS looks for participants
_MEET_S = 0.3  # at most, for DDS to introduce a new publisher to the subscribers that are waiting
_NEWCOMER_MEET_S = 4.0  # Fast DDS's participants announce themselves every 3 s
_BEST_EFFORT_S = 0.04  # such a subscriber drops what comes before it has met the publisher in turn
_LEAST_ASSERT_INTERVAL_S = 0.005


class Topic(NamedTuple):
    source: int
    name: str
    type_name: str
    kind: Any


class Writer:
    def __init__(self, node: Node, publisher: Any, depth: int, *, is_newcomer: bool, now: float):
        self.node = node
        self.publisher = publisher
        self.depth = depth
        self.is_newcomer = is_newcomer
        self.published = 0
        self.published_bytes = 0
        self.is_asserting = False
        self.timer: Any = None
        self._met_at = now + (_NEWCOMER_MEET_S if is_newcomer else _MEET_S)
        self._is_matched = False

    @property
    def holds(self) -> int:
        return min(self.published, self.depth)

    def has_met(self, subscribers: Callable[[], list[Any]], now: float) -> bool:
        if now < self._met_at and not self._is_matched:
            waiting = [terms_of(each.qos_profile) for each in subscribers()]
            if self.publisher.get_subscription_count() >= len(waiting):
                is_certain = all(each.reliable for each in waiting)
                self._met_at, self._is_matched = now + (0 if is_certain else _BEST_EFFORT_S), True
        return now >= self._met_at

    def publish(self, data: bytes, most_subscribers: float = math.inf) -> bool:
        """Returns false, and publishes nothing, if it has met more subscribers than that."""
        try:
            if self.publisher.get_subscription_count() > most_subscribers:
                return False
            self.publisher.publish(data)
        except RuntimeError:
            detail = f"ROS would not publish {self.publisher.topic_name}"
            raise Refused("publish_failed", detail) from None
        self.published += 1
        self.published_bytes += len(data)
        return True

    def assert_liveliness(self) -> None:
        if self.is_asserting:
            self.publisher.assert_liveliness()


class Writers:
    def __init__(self, node: RouterNode) -> None:
        self._node = node
        self._open: dict[Writer, int] = {}  # each with its topic's source

    @property
    def has_room_for_newcomer(self) -> bool:
        return sum(each.is_newcomer for each in self._open) < MAX_NEWCOMERS

    def open(self, topic: Topic, form: Form, depth: int, *, is_newcomer: bool = False) -> Writer:
        own = sum(source == topic.source for source in self._open.values())
        if own >= MAX_WRITERS - len(self._open):
            raise Refused("too_many_topics", f"it has no room for a publisher of {topic.name}")
        qos, node = writer_qos(form, depth), self._newcomer() if is_newcomer else self._node
        try:
            publisher = node.create_publisher(topic.kind, topic.name, qos)
        except RuntimeError:
            self._dismiss(node)
            detail = f"{topic.name} has another type there than {topic.type_name}"
            raise Refused("type_conflict", detail) from None
        writer = Writer(node, publisher, depth, is_newcomer=is_newcomer, now=self._node.now())
        if form.timing.is_asserted and form.timing.lease_ms:
            interval_s = max(form.timing.lease_ms / 4000, _LEAST_ASSERT_INTERVAL_S)
            writer.timer = self._node.every(interval_s, writer.assert_liveliness)
        self._open[writer] = topic.source
        return writer

    def close(self, writer: Writer) -> None:
        del self._open[writer]
        if writer.timer:
            self._node.destroy_timer(writer.timer)
        writer.node.destroy_publisher(writer.publisher)
        self._dismiss(writer.node)

    def _newcomer(self) -> Node:
        context = Context()
        context.init([], initialize_logging=False, domain_id=self._node.context.get_domain_id())
        return Node(
            f"_uav_router_latched_{secrets.token_hex(4)}",
            context=context,
            enable_rosout=False,
            start_parameter_services=False,
        )

    def _dismiss(self, node: Node) -> None:
        if node is not self._node:
            node.destroy_node()
            node.context.try_shutdown()
