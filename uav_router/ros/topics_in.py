"""Publishes the topic messages that arrive from the mesh.

What always holds:
- Publishers keep only their last messages, so a stalled subscriber loses some and blocks nothing.
- Nothing is published on a topic that a router in this ROS graph sends, so nothing can echo.
- A message waits for those before it, but no longer than `reorder_wait_s`.
- A repeat of the message last published is confirmed, and not published again.
"""

import math
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any

from uav_router.protocol.wire.frame import Refused
from uav_router.ros.node import RouterNode
from uav_router.ros.topic_types import message_class
from uav_router.ros.topics_out import sent_mark, topic_qos
from uav_router.traffic.dispatcher import Message, MessageDispatcher
from uav_router.traffic.envelope import Content
from uav_router.traffic.topics import MAX_TOPICS, is_relative_name

MAX_PUBLISHERS = 1024
_DEPTH = 100
_KEPT_BYTES = 16_000_000  # by one publisher, judging from its first message
_MEET_S = 0.3  # for DDS to introduce a new publisher to the subscribers that are waiting
_RELEASE_INTERVAL_S = 0.02


@dataclass(slots=True)
class _Outlet:
    publisher: Any
    source: int
    form: tuple[str, bool]  # the type, and whether it is latched
    ready_at: float
    boot: int | None = None
    expected: int = 0
    last: tuple[int, int] | None = None  # the boot and sequence of what was published
    held: list[tuple[Message, float]] = field(default_factory=list)  # each with when it is due

    def lead(self, message: Message) -> float:
        """How far a message is ahead of the one that is next; negative if it was overtaken."""
        if message.stream.boot != self.boot:
            return -math.inf
        return (message.envelope.sequence - self.expected + 2**31) % 2**32 - 2**31


class TopicPublishers:
    def __init__(self, node: RouterNode, dispatcher: MessageDispatcher) -> None:
        self._node = node
        self._dispatcher = dispatcher
        self._outlets: dict[str, _Outlet] = {}
        self._holding: dict[str, _Outlet] = {}
        self._topics_from: Counter[int] = Counter()
        self._arrived: deque[Message] = deque()
        self._wakeup = node.create_guard_condition(self._take_arrived)
        self._timer = node.every(_RELEASE_INTERVAL_S, self._release)
        dispatcher.accept(Content.TOPIC, self._hand_over)

    def _hand_over(self, message: Message) -> None:
        self._arrived.append(message)
        self._wakeup.trigger()

    def _take_arrived(self) -> None:
        settings = self._node.router.settings
        for _ in range(len(self._arrived)):
            message = self._arrived.popleft()
            topic = f"uav{message.stream.source}/" * settings.is_ground + message.envelope.name
            try:
                outlet = self._holding[topic] = self._outlet(topic, message)
            except Refused as refusal:
                self._dispatcher.answer(message, refusal)
                continue
            if outlet.boot != message.stream.boot:
                outlet.boot, outlet.expected = message.stream.boot, 0
            outlet.held.append((message, self._node.now() + settings.reorder_wait_s))
        self._release()

    def _release(self) -> None:
        now = self._node.now()
        for topic, outlet in list(self._holding.items()):
            if now >= outlet.ready_at:
                self._publish_due(outlet, now)
            if not outlet.held:
                del self._holding[topic]
        if not self._holding:
            self._timer.cancel()
        elif self._timer.is_canceled():
            self._timer.reset()

    def _publish_due(self, outlet: _Outlet, now: float) -> None:
        held = outlet.held
        held.sort(key=lambda each: outlet.lead(each[0]))
        overdue = max((place + 1 for place, (_, due) in enumerate(held) if due <= now), default=0)
        while held and (overdue > 0 or outlet.lead(held[0][0]) <= 0):
            message, overdue = held.pop(0)[0], overdue - 1
            if outlet.lead(message) >= 0:
                outlet.expected = (message.envelope.sequence + 1) % 2**32
            identity = message.stream.boot, message.envelope.sequence
            try:
                if identity != outlet.last:
                    outlet.publisher.publish(bytes(message.content))
                    outlet.last = identity
            except RuntimeError:
                detail = f"ROS would not publish {outlet.publisher.topic_name}"
                self._dispatcher.answer(message, Refused("publish_failed", detail))
            else:
                self._dispatcher.answer(message)

    def _outlet(self, topic: str, message: Message) -> _Outlet:
        node, envelope, source = self._node, message.envelope, message.stream.source
        try:
            if not is_relative_name(envelope.name):
                raise ValueError
            name = node.resolve_topic_name(topic)
            is_sent = node.count_publishers(sent_mark(name))
        except Exception:  # rclpy's name errors differ between releases
            raise Refused("malformed", f"{envelope.name!r} is not a topic's name") from None
        if is_sent:
            raise Refused("would_echo", f"{name} is itself sent by a router in its ROS graph")
        form = envelope.type_name, envelope.latched
        outlet = self._outlets.get(topic)
        if outlet and outlet.form != form:
            self._publish_due(outlet, math.inf)
            node.destroy_publisher(self._outlets.pop(topic).publisher)
            self._topics_from[outlet.source] -= 1
            outlet = None
        if outlet is None:
            if len(self._outlets) >= MAX_PUBLISHERS or self._topics_from[source] >= MAX_TOPICS:
                raise Refused("too_many_topics", f"it has no room for a publisher of {name}")
            publisher = self._create_publisher(topic, message)
            self._topics_from[source] += 1
            outlet = self._outlets[topic] = _Outlet(publisher, source, form, node.now() + _MEET_S)
        return outlet

    def _create_publisher(self, topic: str, message: Message) -> Any:
        type_name, latched = message.envelope.type_name, message.envelope.latched
        kind = message_class(type_name)
        if kind is None:
            raise Refused("unknown_type", f"it lacks the type {type_name}, of {topic}")
        depth = max(2, min(_DEPTH, _KEPT_BYTES // (len(message.content) + 1)))
        qos = topic_qos(reliable=True, latched=latched, depth=1 if latched else depth)
        try:
            return self._node.create_publisher(kind, topic, qos)
        except RuntimeError:
            detail = f"ROS would not publish {topic} as {type_name}: has it another type there?"
            raise Refused("type_conflict", detail) from None
