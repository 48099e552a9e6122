"""The list of topics that cross the mesh, and the names that they get on the other side."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from uav_router.durations import parse_deadline_s
from uav_router.errors import InputError
from uav_router.protocol.settings import setting
from uav_router.protocol.wire.frame import GROUND, MAX_NODE_ID
from uav_router.protocol.wire.packet import TrafficClass
from uav_router.traffic.classes import traffic_class

MAX_TOPICS = 128
_MAX_NAME = 160  # DDS allows 255, and a namespace is put in front
_NAME = re.compile(r"[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_FOR_ONE_UAV = re.compile(r"uav([1-9]\d{0,4})/(.+)")


class Topic(NamedTuple):
    name: str
    traffic_class: TrafficClass
    deadline_s: float


@dataclass(frozen=True)
class TopicSettings:
    topics: tuple[str, ...] = setting(
        (), "Entries of 'TOPIC DEADLINE' or 'TOPIC CLASS DEADLINE' to send across the mesh."
    )

    def __post_init__(self) -> None:
        if len(self.topics) > MAX_TOPICS:
            raise InputError(f"topics has {len(self.topics)} entries; it may have {MAX_TOPICS}")
        for entry in self.topics:
            parse_topic(entry)


def parse_topic(entry: str) -> Topic:
    match = re.fullmatch(r"\s*(\S+)\s+(?:([A-Za-z]+)\s+)?(\S.*)", entry)
    if match is None or not is_relative_name(match[1].removeprefix("/")):
        raise InputError(
            f"topics has {entry!r}; an entry is a topic's name, a class if you like, and a "
            "deadline, such as 'camera/image 2s' or 'cmd_vel urgent 200ms'"
        )
    return Topic(
        match[1],
        traffic_class(match[2] or "normal", f"the class in topics entry {entry!r}"),
        parse_deadline_s(match[3], f"the deadline in topics entry {entry!r}"),
    )


def is_relative_name(name: str) -> bool:
    return len(name) <= _MAX_NAME and _NAME.fullmatch(name) is not None


def addressed(topic: str, namespace: str, *, from_ground: bool) -> tuple[int | None, str]:
    """Where an absolute topic goes, None for every UAV, and the name that it travels under."""
    name = topic.removeprefix(f"{namespace}/").removeprefix("/")
    if not from_ground:
        return GROUND, name
    match = _FOR_ONE_UAV.fullmatch(name)
    return (int(match[1]), match[2]) if match and int(match[1]) <= MAX_NODE_ID else (None, name)
