"""Subscribes to the listed topics, whatever their type, and hands each message to its sender."""

import math
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import rclpy.subscription

from uav_router.protocol.counters import LONG_PAUSE_S
from uav_router.protocol.status import WARNING, Problem
from uav_router.ros.graph import listed
from uav_router.ros.interfaces import message_class, type_hash
from uav_router.ros.node import RouterNode
from uav_router.ros.qos import is_latched, is_reliable, timing_of, topic_qos
from uav_router.traffic.dispatcher import MessageDispatcher
from uav_router.traffic.envelope import MAX_SLOTS, Content, Envelope, Flag, Timing
from uav_router.traffic.topic_sender import TopicSender
from uav_router.traffic.topics import Entry, relative, uav_in_front

_LOOK_INTERVAL_S = 0.25
_DEPTH = 100
_DRAIN_S = 0.5  # for DDS to hand over what it kept during a pause
_CENSUS_S = 2.0
_IMAGE_BUFFER_BYTES = 4_194_304
_INFO = getattr(rclpy.subscription, "MessageInfo", None)
NAMES_PUBLISHERS = "publisher_gid" in getattr(_INFO, "__annotations__", ())  # not before Kilted


def has_room_for_images() -> bool:
    """A best-effort message comes in one burst, which DDS's socket must hold."""
    try:
        return int(Path("/proc/sys/net/core/rmem_max").read_text()) >= _IMAGE_BUFFER_BYTES
    except OSError:  # older kernels hide it inside a network namespace
        return True


def send_topics(node: RouterNode, dispatcher: MessageDispatcher, lines: Sequence[str]) -> None:
    for entry in listed(node, lines, "topics"):
        inlet = TopicInlet(node, dispatcher, entry)
        node.problem_sources.append(inlet.problems)
        node.every(_LOOK_INTERVAL_S, inlet.follow_publishers)


class _Offer(NamedTuple):
    """The most that a subscriber can ask and still hear every publisher."""

    type_name: str
    reliable: bool
    latched: bool
    timing: Timing


class _Census(NamedTuple):
    """A new subscription, to which each publisher of a latched topic replays what it holds."""

    subscription: Any
    began_at: float
    held: set[Hashable]


class TopicInlet:
    def __init__(self, node: RouterNode, dispatcher: MessageDispatcher, entry: Entry) -> None:
        self._node = node
        self._dispatcher = dispatcher
        self._entry = entry
        self._sender = TopicSender(dispatcher, entry, node.get_namespace())
        self._offer: _Offer | None = None
        self._subscription: Any = None
        self._publishers: list[bytes] = []
        self._census: _Census | None = None
        self._needs_census = False
        self._problem: Problem | None = None
        self._advice = self._misaddressed()
        self._awake_at = math.inf
        self._stale_until = -math.inf
        if self._advice:
            node.get_logger().warning(self._advice.text)

    def problems(self) -> list[Problem]:
        return [each for each in (self._problem, self._advice) if each]

    def follow_publishers(self) -> None:
        self._notice_pause()
        name, now = self._entry.name, self._node.now()
        publishers = self._node.get_publishers_info_by_topic(name)
        before, self._publishers = self._publishers, [bytes(e.endpoint_gid) for e in publishers]
        self._needs_census |= not set(before) <= set(self._publishers)
        types = sorted({each.topic_type for each in publishers})
        self._problem = self._find_problem(types)
        if len(types) == 1 and message_class(types[0]):
            profiles = [each.qos_profile for each in publishers]
            offered = all(map(is_reliable, profiles)), all(map(is_latched, profiles))
            self._subscribe(_Offer(types[0], *offered, timing_of(profiles)))
        if NAMES_PUBLISHERS:
            self._sender.latch.retain(self._publishers, now - _LOOK_INTERVAL_S)
        else:
            self._take_census(now)
        self._sender.repeat(now)

    def _find_problem(self, types: list[str]) -> Problem | None:
        name = self._entry.name
        if not types:
            return Problem(WARNING, "no_publisher", f"nothing publishes {name}")
        if len(types) > 1:
            text = f"{name} is published as {' and as '.join(types)}: give it one type"
            return Problem(WARNING, "type_conflict", text)
        if message_class(types[0]) is None:
            text = f"{name} is not sent: install its type, {types[0]}, where the router runs"
            return Problem(WARNING, "unknown_type", text)
        if self._sender.latch.displaced and len(self._publishers) > MAX_SLOTS:
            text = f"{name} has too many publishers: only {MAX_SLOTS} messages stay latched"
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

    def _notice_pause(self) -> None:
        """Humble does not say how long a message waited in DDS, so a pause dates them all."""
        now = self._node.now()
        if now - self._awake_at > max(LONG_PAUSE_S, self._entry.deadline_s):
            self._stale_until = now + _DRAIN_S
        self._awake_at = now

    def _subscribe(self, offer: _Offer) -> None:
        before, self._offer = self._offer, offer
        if offer == before:
            return
        kind = message_class(offer.type_name)
        form = Envelope(Content.TOPIC, "", offer.type_name, 0, Flag.LATCHED * offer.latched)
        self._sender.describe(form._replace(type_hash=type_hash(kind), timing=offer.timing))
        if before and before[:3] == offer[:3] and not offer.latched:
            return
        if self._subscription:
            self._node.destroy_subscription(self._subscription)
        self._subscription = self._listen(self._take_named if NAMES_PUBLISHERS else self._take)
        if not offer.reliable and not has_room_for_images():
            self._node.get_logger().warning(
                f"{self._entry.name} is best-effort: if its messages are large, DDS drops them "
                f"unless you run 'sysctl net.core.rmem_max={_IMAGE_BUFFER_BYTES}' before the router"
            )

    def _listen(self, callback: Any) -> Any:
        assert self._offer
        type_name, reliable, latched, _ = self._offer
        qos = topic_qos(reliable=reliable, latched=latched, depth=_DEPTH)
        return self._node.create_subscription(
            message_class(type_name), self._entry.name, callback, qos, raw=True
        )

    def _take_named(self, serialised: bytes, info: dict[str, Any]) -> None:
        self._send(serialised, bytes((info["publisher_gid"] or {}).get("data", b"")))

    def _take(self, serialised: bytes) -> None:
        """With several publishers, each message is kept until a census shows it to be gone."""
        latch = self._sender.latch
        if len(latch.kept) == 1 and self._node.count_publishers(self._entry.name) == 1:
            latch.kept.clear()
        self._needs_census = True
        self._send(serialised, serialised)

    def _send(self, serialised: bytes, publisher: Hashable) -> None:
        self._notice_pause()
        if self._awake_at < self._stale_until and not (self._offer and self._offer.latched):
            text = f"{self._entry.name} went stale while the router was paused"
            self._dispatcher.fail("paused", text)
        else:
            self._sender.send(serialised, publisher, self._awake_at)

    def _take_census(self, now: float) -> None:
        census, latch = self._census, self._sender.latch
        if census and now - census.began_at >= _CENSUS_S:
            self._node.destroy_subscription(census.subscription)
            latch.retain(census.held, census.began_at)
            self._census = None
        elif not census and self._needs_census and len(latch.kept) > 1:
            held: set[Hashable] = set()

            def count(serialised: bytes) -> None:
                if serialised in latch.kept:
                    held.add(serialised)

            self._census, self._needs_census = _Census(self._listen(count), now, held), False
