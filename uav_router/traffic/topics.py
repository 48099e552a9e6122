"""The lists of topics, services and actions that cross the mesh, and the names that they get."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from uav_router.durations import parse_deadline_s
from uav_router.errors import InputError
from uav_router.protocol.settings import setting
from uav_router.protocol.wire.frame import EVERYONE, GROUND, MAX_NODE_ID
from uav_router.protocol.wire.packet import TrafficClass
from uav_router.traffic.classes import traffic_class
from uav_router.traffic.names import parse_node

MAX_TOPICS = 128
MAX_SERVICES = 64  # and as many actions
_MAX_NAME = 160  # DDS allows 255, and a namespace is put in front
_MOST_RATE_HZ = 10_000
_NAME = re.compile(r"[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_FOR_ONE_UAV = re.compile(r"uav([1-9]\d{0,4})/(.+)")
_RATE = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)(?:hz)?")
_OPTIONS = {"topics": ("to", "rate", "latest"), "services": ("to",), "actions": ("to",)}
_FORMS = {"to": "to:NODE", "rate": "rate:HZ", "latest": "latest"}
_EXAMPLES = {
    "topics": "'camera/image 2s', 'cmd_vel urgent 200ms' or 'pose 1s to:all latest'",
    "services": "'camera/trigger 2s' or 'arm urgent 1s to:ground'",
    "actions": "'survey 2s' or 'land urgent 1s to:ground'",
}


class Entry(NamedTuple):
    name: str
    traffic_class: TrafficClass
    deadline_s: float
    to: frozenset[int] = frozenset()  # addresses; none if the entry does not say
    rate_hz: float = 0.0  # 0: every message
    latest: bool = False


@dataclass(frozen=True)
class TopicSettings:
    topics: tuple[str, ...] = setting(
        (), "Entries of 'TOPIC [CLASS] DEADLINE [OPTIONS]' to send across the mesh."
    )
    services: tuple[str, ...] = setting(
        (), "Entries of 'SERVICE [CLASS] DEADLINE [to:NODES]' that other nodes may call."
    )
    actions: tuple[str, ...] = setting(
        (), "Entries of 'ACTION [CLASS] DEADLINE [to:NODES]' that other nodes may send goals to."
    )

    def __post_init__(self) -> None:
        for name in _OPTIONS:
            entries, most = getattr(self, name), MAX_TOPICS if name == "topics" else MAX_SERVICES
            if len(entries) > most:
                raise InputError(f"{name} has {len(entries)} entries; it may have {most}")
            for entry in entries:
                parse_entry(entry, name)


def parse_entry(entry: str, setting_name: str = "topics") -> Entry:
    about = f"{setting_name} entry {entry!r}"
    name, *words = re.sub(r"\s*([:,])\s*", r"\1", entry).split() or [""]
    given = [word.lower() for word in words if ":" in word or word.lower() in _FORMS]
    rest = " ".join(word for word in words if word.lower() not in given)
    match = re.fullmatch(r"(?:([A-Za-z]+) )?(\S+(?: (?:ms|s|m|min|h))?)", rest, re.IGNORECASE)
    if match is None or not is_relative_name(name.removeprefix("/")):
        raise InputError(
            f"{setting_name} has {entry!r}; an entry is a name, a class if you like, a deadline "
            f"and any options, such as {_EXAMPLES[setting_name]}"
        )
    options: dict[str, str] = {}
    for word in given:
        option, colon, value = word.partition(":")
        if option not in _OPTIONS[setting_name] or bool(colon) != (":" in _FORMS[option]):
            known = ", ".join(_FORMS[each] for each in _OPTIONS[setting_name])
            raise InputError(f"{about} has {word!r}; its options are {known}")
        if option in options:
            raise InputError(f"{about} has {option} twice; several nodes are written to:uav2,uav3")
        options[option] = value
    nodes = options["to"].split(",") if "to" in options else ()
    return Entry(
        name,
        traffic_class(match[1] or "normal", f"the class in {about}"),
        parse_deadline_s(match[2], f"the deadline in {about}"),
        frozenset(parse_node(each, f"to: in {about}", or_all=True) for each in nodes),
        _rate_hz(options["rate"], about) if "rate" in options else 0.0,
        "latest" in options,
    )


def _rate_hz(text: str, about: str) -> float:
    match = _RATE.fullmatch(text)
    if match and 0 < float(match[1]) <= _MOST_RATE_HZ:
        return float(match[1])
    raise InputError(
        f"rate: in {about} is {text!r}; it must be messages a second, above 0 and up to "
        f"{_MOST_RATE_HZ}, such as rate:5"
    )


def is_relative_name(name: str) -> bool:
    return len(name) <= _MAX_NAME and _NAME.fullmatch(name) is not None


def relative(name: str, namespace: str) -> str:
    """What an absolute name travels as."""
    return name.removeprefix(f"{namespace}/").removeprefix("/")


def uav_in_front(name: str) -> tuple[int, str] | None:
    """The id that a name such as uav2/order starts with, and the rest."""
    match = _FOR_ONE_UAV.fullmatch(name)
    return (int(match[1]), match[2]) if match and int(match[1]) <= MAX_NODE_ID else None


def addressed(topic: str, namespace: str, *, from_ground: bool) -> tuple[int, str]:
    """Where a topic without `to:` goes, `EVERYONE` for every UAV, and what it travels as."""
    name = relative(topic, namespace)
    return (uav_in_front(name) or (EVERYONE, name)) if from_ground else (GROUND, name)
