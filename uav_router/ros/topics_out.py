"""Subscribes to the listed topics, whatever their type, and sends each message across the mesh."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Empty

from uav_router.errors import InputError
from uav_router.protocol.counters import LONG_PAUSE_S
from uav_router.protocol.status import WARNING, Problem
from uav_router.ros.node import RouterNode
from uav_router.ros.topic_types import message_class
from uav_router.traffic.dispatcher import MessageDispatcher
from uav_router.traffic.envelope import Content, Envelope, encode_envelope
from uav_router.traffic.topics import Topic, addressed, parse_topic

_LOOK_INTERVAL_S = 0.25
_DEPTH = 100
_DRAIN_S = 0.5  # for DDS to hand over what it kept during a pause
_REPEAT_LATCHED_S = 2.0
_REFRESH_LATCHED_S = 10.0
_REFRESH_BYTES_PER_S = 10_000
_IMAGE_BUFFER_BYTES = 4_194_304


def sent_mark(topic: str) -> str:
    """A hidden topic, never published on, that tells every router in the graph: this is sent."""
    return f"{topic}/_sent_by_uav_router"


def topic_qos(*, reliable: bool, latched: bool, depth: int) -> QoSProfile:
    return QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )


def has_room_for_images() -> bool:
    """A best-effort message comes in one burst, which DDS's socket must hold."""
    try:
        return int(Path("/proc/sys/net/core/rmem_max").read_text()) >= _IMAGE_BUFFER_BYTES
    except OSError:  # older kernels hide it inside a network namespace
        return True


def send_topics(node: RouterNode, dispatcher: MessageDispatcher, entries: Sequence[str]) -> None:
    senders: dict[str, TopicSender] = {}
    for topic in map(parse_topic, entries):
        name = node.resolve_topic_name(topic.name)
        if name in senders:
            raise InputError(f"topics has {name} twice; list each topic once")
        senders[name] = sender = TopicSender(node, dispatcher, topic._replace(name=name))
        node.problem_sources.append(sender.problems)
        node.every(_LOOK_INTERVAL_S, sender.follow_publishers)


class _Offer(NamedTuple):
    """The most that a subscriber can ask and still hear every publisher."""

    type_name: str
    reliable: bool
    latched: bool


class TopicSender:
    def __init__(self, node: RouterNode, dispatcher: MessageDispatcher, topic: Topic) -> None:
        self._node = node
        self._dispatcher = dispatcher
        self._topic = topic
        self._destination, self._name = addressed(
            topic.name, node.get_namespace(), from_ground=node.router.settings.is_ground
        )
        self._offer: _Offer | None = None
        self._subscription: Any = None
        self._problem: Problem | None = None
        self._sequences: Counter[int] = Counter()
        self._latched: bytes | None = None
        self._given: set[int] = set()  # who has the latched message, or has it on the way
        self._numbered: set[int] = set()  # who was ever sent it: a repeat keeps its number
        self._sent_at = self._refreshed_at = -math.inf
        self._awake_at = math.inf
        self._stale_until = -math.inf
        node.create_publisher(Empty, sent_mark(topic.name), 1)

    def problems(self) -> list[Problem]:
        return [self._problem] if self._problem else []

    def follow_publishers(self) -> None:
        self._notice_pause()
        name = self._topic.name
        publishers = self._node.get_publishers_info_by_topic(name)
        types = sorted({each.topic_type for each in publishers})
        if not types:
            self._problem = Problem(WARNING, "no_publisher", f"nothing publishes {name}")
        elif len(types) > 1:
            text = f"{name} is published as {' and as '.join(types)}: give it one type"
            self._problem = Problem(WARNING, "type_conflict", text)
        elif message_class(types[0]) is None:
            text = f"{name} is not sent: install its type, {types[0]}, where the router runs"
            self._problem = Problem(WARNING, "unknown_type", text)
        else:
            self._problem = None
            profiles = [each.qos_profile for each in publishers]
            reliable = all(each.reliability == ReliabilityPolicy.RELIABLE for each in profiles)
            latched = all(each.durability == DurabilityPolicy.TRANSIENT_LOCAL for each in profiles)
            self._subscribe(_Offer(types[0], reliable, reliable and latched))
        if self._latched is not None:
            self._repeat(self._latched, is_published=bool(types))

    def _notice_pause(self) -> None:
        """Humble does not say how long a message waited in DDS, so a pause dates them all."""
        now = self._node.now()
        if now - self._awake_at > max(LONG_PAUSE_S, self._topic.deadline_s):
            self._stale_until = now + _DRAIN_S
        self._awake_at = now

    def _repeat(self, latched: bytes, *, is_published: bool) -> None:
        """Soon for those who lack it, and seldom for all: a far router may have restarted."""
        now = self._node.now()
        refresh_s = max(_REFRESH_LATCHED_S, len(latched) / _REFRESH_BYTES_PER_S)
        if is_published and now - self._refreshed_at >= refresh_s:
            self._given.clear()
            self._refreshed_at = now
        if now - self._sent_at >= _REPEAT_LATCHED_S:
            for destination in self._destinations() - self._given:
                self._send(latched, destination)

    def _subscribe(self, offer: _Offer) -> None:
        if offer == self._offer:
            return
        self._unsubscribe()
        qos = topic_qos(reliable=offer.reliable, latched=offer.latched, depth=_DEPTH)
        self._subscription = self._node.create_subscription(
            message_class(offer.type_name), self._topic.name, self._receive, qos, raw=True
        )
        self._offer = offer
        if not offer.reliable and not has_room_for_images():
            self._node.get_logger().warning(
                f"{self._topic.name} is best-effort: if its messages are large, DDS drops them "
                f"unless you run 'sysctl net.core.rmem_max={_IMAGE_BUFFER_BYTES}' before the router"
            )

    def _unsubscribe(self) -> None:
        if self._subscription:
            self._node.destroy_subscription(self._subscription)
        self._subscription = self._offer = self._latched = None

    def _receive(self, serialised: bytes) -> None:
        self._notice_pause()
        destinations, self._numbered = self._destinations(), set()
        if self._offer and self._offer.latched:
            self._latched, self._given = serialised, set()
            self._refreshed_at = self._node.now()
        elif self._awake_at < self._stale_until:
            self._dispatcher.fail(
                "paused", f"{self._topic.name} went stale while the router was paused"
            )
            return
        elif not destinations:
            self._dispatcher.fail("no_uav", f"no UAV is in reach of {self._topic.name}")
        for destination in destinations:
            self._send(serialised, destination)

    def _destinations(self) -> set[int]:
        if self._destination is None:
            return self._dispatcher.uavs_in_reach()
        return {self._destination}

    def _send(self, serialised: bytes, destination: int) -> None:
        assert self._offer
        type_name, _, latched = self._offer
        if destination not in self._numbered:
            self._numbered.add(destination)
            self._sequences[destination] += 1
        sequence = (self._sequences[destination] - 1) % 2**32
        self._given.add(destination)
        self._sent_at = self._node.now()
        envelope = Envelope(Content.TOPIC, self._name, type_name, sequence, latched)
        self._dispatcher.send(
            encode_envelope(envelope) + serialised,
            self._topic.deadline_s,
            destination,
            self._topic.traffic_class,
            partial(_forget_if_failed, self._given, destination),
        )


def _forget_if_failed(given: set[int], destination: int, failure: str) -> None:
    if failure:
        given.discard(destination)
