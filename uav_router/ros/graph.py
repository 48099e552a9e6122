"""What the bridges of topics, services and actions share."""

from collections import deque
from collections.abc import Callable, Sequence

from std_msgs.msg import Empty

from uav_router.errors import InputError
from uav_router.protocol.wire.frame import GROUND, Refused
from uav_router.ros.node import RouterNode
from uav_router.traffic.dispatcher import Message, MessageDispatcher
from uav_router.traffic.envelope import Content
from uav_router.traffic.topics import Entry, parse_entry


def listed(node: RouterNode, lines: Sequence[str], setting: str) -> list[Entry]:
    """The entries of a setting, with absolute names. Each is marked as sent."""
    entries: dict[str, Entry] = {}
    for line in lines:
        entry = parse_entry(line, setting)
        name = node.resolve_topic_name(entry.name)
        if name in entries:
            advice = "list each once; several nodes are written to:ground,uav2"
            raise InputError(f"{setting} has {name} twice; {advice}")
        if setting == "topics" and GROUND in entry.to and node.router.settings.is_ground:
            advice = "name another by its id, as in to:ground4"
            raise InputError(f"topics has {line!r}, but this is a ground station: {advice}")
        entries[name] = entry._replace(name=name)
        node.create_publisher(Empty, _sent_mark(name), 1)
    return list(entries.values())


def check_not_sent(node: RouterNode, name: str) -> None:
    """Nothing is brought into a graph under a name that a router sends from it, lest it echo."""
    if node.count_publishers(_sent_mark(name)):
        raise Refused("would_echo", f"{name} is itself sent by a router in its ROS graph")


def _sent_mark(name: str) -> str:
    """A hidden topic, never published on."""
    return f"{name}/_sent_by_uav_router"


def accept_in_ros(
    node: RouterNode,
    dispatcher: MessageDispatcher,
    content: Content,
    take: Callable[[Message], object],
    *,
    answers: bool = True,
) -> None:
    """Have `take` called in the node's thread. It may raise `Refused`.

    Without `answers`, it is left to answer the messages that it does not refuse.
    """
    arrived: deque[Message] = deque()

    def take_arrived() -> None:
        while arrived:
            message = arrived.popleft()
            try:
                take(message)
            except Refused as refusal:
                dispatcher.answer(message, refusal)
            except Exception as error:  # every message is answered, whatever ROS raises
                node.report_fault(error)
                dispatcher.answer(message, Refused("internal_error", "it met a fault of its own"))
            else:
                if answers:
                    dispatcher.answer(message)

    def hand_over(message: Message) -> None:
        arrived.append(message)
        wakeup.trigger()

    wakeup = node.create_guard_condition(take_arrived)
    dispatcher.accept(content, hand_over)
