"""Gives each topic that arrives from the mesh an outlet, if it may have one."""

from collections import Counter

from uav_router.protocol.wire.frame import Refused
from uav_router.ros.graph import accept_in_ros, check_not_sent
from uav_router.ros.interfaces import message_class, type_hash
from uav_router.ros.node import RouterNode
from uav_router.ros.outlet import Outlet, form_of
from uav_router.traffic.dispatcher import Message, MessageDispatcher
from uav_router.traffic.envelope import Content, Flag
from uav_router.traffic.topics import MAX_TOPICS, is_relative_name

MAX_PUBLISHERS = 1024
_RELEASE_INTERVAL_S = 0.01


class TopicPublishers:
    def __init__(self, node: RouterNode, dispatcher: MessageDispatcher) -> None:
        self._node = node
        self._dispatcher = dispatcher
        self._outlets: dict[tuple[int, str], Outlet] = {}  # by source and name
        self._holding: set[Outlet] = set()
        self._topics_from: Counter[int] = Counter()
        self._timer = node.every(_RELEASE_INTERVAL_S, self._release)
        accept_in_ros(node, dispatcher, Content.TOPIC, self._take, answers=False)

    def _take(self, message: Message) -> None:
        key = message.stream.source, self._name(message)
        outlet = self._outlet(key, message)
        try:
            outlet.hold(message, self._node.now())
        finally:
            if not outlet.slots:
                self._remove(key)
        self._holding.add(outlet)
        self._release()

    def _release(self) -> None:
        now = self._node.now()
        for outlet in self._holding:
            outlet.publish_due(now)
        self._holding = {outlet for outlet in self._holding if outlet.held}
        if not self._holding:
            self._timer.cancel()
        elif self._timer.is_canceled():
            self._timer.reset()

    def _name(self, message: Message) -> str:
        envelope = message.envelope
        sender = "" if envelope.flags & Flag.UNNAMED else f"{message.sender}/"
        try:
            if not is_relative_name(envelope.name):
                raise ValueError
            name = self._node.resolve_topic_name(sender + envelope.name)
        except Exception:  # rclpy's name errors differ between releases
            raise Refused("malformed", f"{envelope.name!r} is not a topic's name") from None
        check_not_sent(self._node, name)
        return name

    def _outlet(self, key: tuple[int, str], message: Message) -> Outlet:
        (source, name), envelope = key, message.envelope
        kind = message_class(envelope.type_name)
        if kind is None:
            raise Refused("unknown_type", f"it lacks the type {envelope.type_name}, of {name}")
        if envelope.type_hash not in (b"", type_hash(kind)):
            detail = f"the type {envelope.type_name}, of {name}, has other fields at the two ends"
            raise Refused("type_mismatch", detail)
        if key in self._outlets and self._outlets[key].form != form_of(envelope):
            self._remove(key)
        if key not in self._outlets:
            if self._topics_from[source] >= MAX_TOPICS:
                raise Refused("too_many_topics", f"it has no room for a publisher of {name}")
            self._topics_from[source] += 1
            self._outlets[key] = Outlet(
                self._node, self._dispatcher, name, kind, envelope, self._has_room
            )
        return self._outlets[key]

    def _remove(self, key: tuple[int, str]) -> None:
        outlet = self._outlets.pop(key)
        outlet.close()
        self._holding.discard(outlet)
        self._topics_from[key[0]] -= 1

    def _has_room(self) -> bool:
        return sum(len(outlet.slots) for outlet in self._outlets.values()) < MAX_PUBLISHERS
