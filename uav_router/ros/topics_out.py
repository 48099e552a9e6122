"""Follows the listed topics in the graph, whatever their type, and has each sent."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from uav_router.protocol.status import WARNING, Problem
from uav_router.ros.buffers import IMAGE_BUFFER_BYTES, has_room_for_images
from uav_router.ros.graph import listed
from uav_router.ros.inlet import Inlet
from uav_router.ros.interfaces import message_class, type_hash
from uav_router.ros.node import RouterNode
from uav_router.ros.qos import Terms, terms_of
from uav_router.traffic.dispatcher import MessageDispatcher
from uav_router.traffic.roster import MAX_PUBLISHERS
from uav_router.traffic.topic_sender import WAITING_BYTES, TopicSender
from uav_router.traffic.topics import Entry, relative, uav_in_front

_LOOK_INTERVAL_S = 0.25
_RELEASE_INTERVAL_S = 0.025
_LEAST_ROOM_BYTES = 32_000_000


class ListedTopics:
    """One timer serves all, and the quick one runs only while something waits."""

    def __init__(
        self, node: RouterNode, dispatcher: MessageDispatcher, lines: Sequence[str]
    ) -> None:
        entries = listed(node, lines, "topics")
        self._dispatcher = dispatcher
        self._topics: list[_Topic] = []
        for entry in entries:
            room_bytes = max(_LEAST_ROOM_BYTES, WAITING_BYTES // len(entries))
            sender = TopicSender(dispatcher, entry, node.get_namespace(), room_bytes)
            self._topics.append(_Topic(node, dispatcher, entry, sender, self._hurry))
            node.problem_sources.append(self._topics[-1].problems)
        if entries:
            node.every(_LOOK_INTERVAL_S, self._look)
            self._quick = node.every(_RELEASE_INTERVAL_S, self._release)

    def _look(self) -> None:
        reach = self._dispatcher.reach()
        for topic in self._topics:
            topic.look()
            topic.take()
            topic.sender.repeat(reach)

    def _hurry(self) -> None:
        if self._quick.is_canceled():
            self._quick.reset()

    def _release(self) -> None:
        self._quick.cancel()
        reach = self._dispatcher.reach()
        for topic in self._topics:
            if topic.is_waiting:
                topic.sender.release(reach)
                topic.take()


class _Topic:
    def __init__(
        self,
        node: RouterNode,
        dispatcher: MessageDispatcher,
        entry: Entry,
        sender: TopicSender,
        on_waiting: Callable[[], None],
    ) -> None:
        self.sender = sender
        self._node = node
        self._dispatcher = dispatcher
        self._entry = entry
        self._on_waiting = on_waiting
        self._started_ns = time.time_ns()
        self._inlet: Inlet | None = None
        self._problem: Problem | None = None
        self._advice = self._misaddressed()
        self._has_warned = False
        if self._advice:
            node.get_logger().warning(self._advice.text)

    @property
    def is_waiting(self) -> bool:
        return bool(self._inlet and self._inlet.is_waiting) or self.sender.is_waiting

    def problems(self) -> list[Problem]:
        return [each for each in (self._problem, self._advice) if each]

    def look(self) -> None:
        endpoints = self._node.get_publishers_info_by_topic(self._entry.name)
        types = sorted({each.topic_type for each in endpoints})
        self._problem = self._find_problem(types, len(endpoints))
        if len(types) == 1:
            self._open(types[0])
        elif not types and not self._inlet:
            self._await_publishers()
        if inlet := self._inlet:
            inlet.follow([e for e in endpoints if message_class(e.topic_type) is inlet.kind])
        if not self._has_warned and not all(terms_of(e.qos_profile).reliable for e in endpoints):
            self._warn_of_small_buffer()

    def take(self) -> None:
        if self._inlet and self._inlet.hear():
            self.look()
        if self._inlet:
            self._inlet.pass_on()
        if self.is_waiting:
            self._on_waiting()

    def _open(self, type_name: str) -> None:
        kind: Any = message_class(type_name)
        if kind is None or (self._inlet and self._inlet.kind is kind):
            return
        if self._inlet:
            self._inlet.close()
        self.sender.describe(type_name, type_hash(kind))
        self._inlet = Inlet(
            self._node,
            self._dispatcher,
            self._entry,
            self.sender,
            kind,
            self.take,
            self._started_ns,
        )

    def _await_publishers(self) -> None:
        """A publisher may speak as soon as it has met a subscriber, so listen as that one does."""
        for subscriber in self._node.get_subscriptions_info_by_topic(self._entry.name)[:1]:
            self._open(subscriber.topic_type)
            if self._inlet:
                self._inlet.listen(Terms(terms_of(subscriber.qos_profile).reliable))

    def _find_problem(self, types: list[str], publishers: int) -> Problem | None:
        name = self._entry.name
        if not types:
            return Problem(WARNING, "no_publisher", f"nothing publishes {name}")
        if len(types) > 1:
            text = f"{name} is published as {' and as '.join(types)}: give it one type"
            return Problem(WARNING, "type_conflict", text)
        if message_class(types[0]) is None:
            text = f"{name} is not sent: install its type, {types[0]}, where the router runs"
            return Problem(WARNING, "unknown_type", text)
        if publishers > MAX_PUBLISHERS:
            text = f"{name} has too many publishers: only {MAX_PUBLISHERS} keep messages latched"
            return Problem(WARNING, "too_many_publishers", text)
        return None

    def _misaddressed(self) -> Problem | None:
        settings, name = self._node.router.settings, self._entry.name
        named = uav_in_front(relative(name, self._node.get_namespace()))
        if settings.is_ground or self._entry.to or not named or named[0] == settings.id:
            return None
        text = (
            f"{name} goes to the ground station, whatever its name: "
            f"to send it to that UAV, add the option to:uav{named[0]}"
        )
        return Problem(WARNING, "misaddressed_topic", text)

    def _warn_of_small_buffer(self) -> None:
        self._has_warned = True
        if not has_room_for_images():
            self._node.get_logger().warning(
                f"{self._entry.name} is best-effort: if its messages are large, DDS drops them "
                f"unless you run 'sysctl net.core.rmem_max={IMAGE_BUFFER_BYTES}' before the router"
            )
