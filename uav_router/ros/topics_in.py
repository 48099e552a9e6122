"""Gives each topic that arrives from the mesh an outlet, if it may have one."""

from collections import Counter
from contextlib import suppress

from uav_router.protocol.status import WARNING, Problem
from uav_router.protocol.wire.frame import Refused
from uav_router.ros.graph import accept_in_ros, check_not_sent
from uav_router.ros.interfaces import message_class, type_hash
from uav_router.ros.node import RouterNode
from uav_router.ros.outlet import Outlet
from uav_router.ros.writers import Topic, Writers
from uav_router.traffic.dispatcher import Message, MessageDispatcher
from uav_router.traffic.envelope import Content, Flag
from uav_router.traffic.roster import decode_roster
from uav_router.traffic.topics import MAX_TOPICS, is_relative_name

_RELEASE_INTERVAL_S = 0.01
_TEND_INTERVAL_S = 0.25


class TopicPublishers:
    """Its timers run only while they have work, since each wake-up of ROS is dear."""

    def __init__(self, node: RouterNode, dispatcher: MessageDispatcher) -> None:
        self._node = node
        self._dispatcher = dispatcher
        self._writers = Writers(node)
        self._started_at = node.now()
        self._outlets: dict[tuple[int, str], Outlet] = {}  # by source and name
        self._holding: set[Outlet] = set()
        self._topics_from: Counter[int] = Counter()
        self._release_timer = node.every(_RELEASE_INTERVAL_S, self._release)
        self._tend_timer = node.every(_TEND_INTERVAL_S, self._tend)
        self._problems: list[Problem] = []
        node.problem_sources.append(lambda: self._problems)
        accept_in_ros(node, dispatcher, Content.TOPIC, self._take, answers=False)
        accept_in_ros(node, dispatcher, Content.ROSTER, self._take_roster)

    def close(self) -> None:
        for key in list(self._outlets):
            self._remove(key)

    def _take(self, message: Message) -> None:
        outlet = self._outlet(message)
        outlet.hold(message, self._node.now())
        self._holding.add(outlet)
        self._release()

    def _take_roster(self, message: Message) -> None:
        """What is wrong with a topic is told when one of its messages is refused."""
        roster, stream = decode_roster(message.content), message.stream
        with suppress(Refused):
            outlet = self._outlet(message)
            outlet.follow(roster, stream.boot, message.envelope.sequence)
            outlet.tend(self._dispatcher.reach().origins.get(stream.source), self._node.now())

    def _release(self) -> None:
        now = self._node.now()
        for outlet in self._holding:
            outlet.publish_due(now)
        self._holding = {outlet for outlet in self._holding if outlet.arrivals.held}
        if not self._holding:
            self._release_timer.cancel()
        elif self._release_timer.is_canceled():
            self._release_timer.reset()

    def _tend(self) -> None:
        now, origins = self._node.now(), self._dispatcher.reach().origins
        for key, outlet in list(self._outlets.items()):
            outlet.tend(origins.get(key[0]), now)
            if outlet.is_empty:
                self._remove(key)
        names = [name for (_, name), outlet in self._outlets.items() if outlet.is_withholding]
        text = "is kept from late joiners, since its volatile subscribers would get it too"
        self._problems = [
            Problem(WARNING, "latched_withheld", f"an old message of {name} {text}")
            for name in names[:1]
        ]
        if not self._outlets:
            self._tend_timer.cancel()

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

    def _outlet(self, message: Message) -> Outlet:
        source, name, type_name = (
            message.stream.source,
            self._name(message),
            message.envelope.type_name,
        )
        key, kind = (source, name), message_class(type_name)
        if kind is None:
            raise Refused("unknown_type", f"it lacks the type {type_name}, of {name}")
        if message.envelope.type_hash not in (b"", type_hash(kind)):
            detail = f"the type {type_name}, of {name}, has other fields at the two ends"
            raise Refused("type_mismatch", detail)
        if key in self._outlets and self._outlets[key].topic.type_name != type_name:
            self._remove(key)
        if key not in self._outlets:
            if self._topics_from[source] >= MAX_TOPICS:
                raise Refused("too_many_topics", f"it has no room for a publisher of {name}")
            self._topics_from[source] += 1
            topic = Topic(source, name, type_name, kind)
            self._outlets[key] = Outlet(
                self._node, self._dispatcher, self._writers, topic, self._started_at
            )
            if self._tend_timer.is_canceled():
                self._tend_timer.reset()
        return self._outlets[key]

    def _remove(self, key: tuple[int, str]) -> None:
        outlet = self._outlets.pop(key)
        outlet.close()
        self._holding.discard(outlet)
        self._topics_from[key[0]] -= 1
