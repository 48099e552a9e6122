"""Reads `--ros-args` where there is no ROS. A test holds the result equal to that of rclpy."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import yaml

from uav_router.daemon.parameter_files import PADDED, RULE, check_addressed, matches, read_sections
from uav_router.daemon.settings import ROS_OWN
from uav_router.errors import InputError
from uav_router.text import compose_yaml

_WITH_VALUE = {
    *("-p", "--param", "--params-file", "-r", "--remap", "-e", "--enclave"),
    *("--log-level", "--log-config-file", "--log-file-name"),
}
_LOG_SWITCH = re.compile(r"--(en|dis)able-(rosout|stdout|external-lib)-logs")
_TRUE = ("Y", "y", "yes", "Yes", "YES", "true", "True", "TRUE", "on", "On", "ON")
_FALSE = ("N", "n", "no", "No", "NO", "false", "False", "FALSE", "off", "Off", "OFF")


def read_overrides(arguments: Sequence[str]) -> dict[str, Any]:
    """The parameters for this node. Remappings of topics and flags for the log are passed over."""
    by_addressee: dict[str, dict[str, Any]] = {}
    files: dict[str, list[str]] = {}
    renamed: dict[str, str] = {}
    for flag, word in _flags(arguments):
        if flag == "--params-file":
            sections = read_sections(word)[1]
            files[word] = [addressee for addressee, _ in sections]
            for addressee, entries in sections:
                by_addressee.setdefault(addressee, {}).update(_values(entries))
        elif flag in ("-p", "--param", "-r", "--remap"):
            rule = RULE.fullmatch(word)
            if rule is None:
                raise InputError(f"{flag} has {word!r}; it must be NAME:=VALUE")
            node, name, text = rule.groups()
            if flag in ("-r", "--remap"):
                renamed.setdefault(name.replace("__name", "__node"), text)
            elif value := compose_yaml(text.encode(errors="replace"), f"the value of {name}"):
                by_addressee.setdefault(f"/{node or '**'}", {}).update(_values([(name, value)]))
    full_name = f"{renamed.get('__ns', '').rstrip('/')}/{renamed.get('__node', 'uav_router')}"
    check_addressed(files, full_name)
    own = [values for addressee, values in by_addressee.items() if matches(addressee, full_name)]
    given = {name: value for values in own for name, value in values.items()}
    return {name: value for name, value in given.items() if not name.startswith(ROS_OWN)}


def _flags(arguments: Sequence[str]) -> Iterator[tuple[str, str]]:
    words = iter(arguments)
    for word in words:
        if word in _WITH_VALUE:
            if (value := next(words, None)) is None:
                raise InputError(f"{word} needs a value after it")
            yield word, value
        elif word not in ("--ros-args", "--") and not _LOG_SWITCH.fullmatch(word):
            raise InputError(f"{word!r} is not known: a parameter is given as -p NAME:=VALUE")


def _values(entries: Sequence[tuple[str, yaml.Node]]) -> Iterator[tuple[str, Any]]:
    for name, node in entries:
        if isinstance(node, yaml.MappingNode):  # such as qos_overrides
            yield from ((f"{name}.{key.value}", None) for key, _ in node.value)
        elif isinstance(node, yaml.SequenceNode):
            yield name, [_scalar(name, item) for item in node.value]
        else:
            yield name, _scalar(name, node)


def _scalar(name: str, node: yaml.Node) -> Any:
    """ROS types a value by its spelling, and has other rules for it than YAML."""
    if not isinstance(node, yaml.ScalarNode):
        raise InputError(f"{name} has a list or a mapping within its list; it must be plain values")
    text = node.value
    if node.style or "_" in text or PADDED.fullmatch(text):
        return text
    if text in _TRUE or text in _FALSE:
        return text in _TRUE
    with suppress(ValueError):
        return int(text, 0)
    with suppress(ValueError):
        return float(text)
    return text
