"""Checks each `--params-file`, and hands ROS a copy that its parser can read.

ROS reads UTF-8 only, stumbles over `[]`, `010` and `[47, 8.5]`, and says nothing of a file that is
addressed to another node or that sets a parameter twice. Where a later value has another type than
an earlier one, as 0.5 after 1, ROS may keep the earlier. So it is handed only the last.
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from copy import deepcopy
from pathlib import Path

import yaml

from uav_router.errors import InputError
from uav_router.text import compose_yaml

Entries = list[tuple[str, yaml.Node]]

PADDED = re.compile(r"[-+]?0[0-9]{1,18}")  # ROS reads it as octal, so it is handed over as text
RULE = re.compile(r"(?:(\w+):)?([^:=\s]+):=(.+)", re.DOTALL)  # a node, a name and its value
_MAX_BYTES = 1_000_000
_PARAMETERS = "ros__parameters"
_TAG = "tag:yaml.org,2002:"
_LAYOUT = f"it must start with '/**:', then '{_PARAMETERS}:', then the parameters"


class ParameterFiles(ExitStack):
    """`arguments` name the copies, which last as long as this context."""

    def __init__(self, arguments: Sequence[str]) -> None:
        super().__init__()
        self.arguments = list(arguments)
        self._addressees: dict[str, list[str]] = {}
        self._last: dict[tuple[str, str], yaml.Node | None] = {}  # by addressee and name
        for place in range(len(arguments) - 1, 0, -1):
            flag, word = arguments[place - 1 : place + 1]
            if flag == "--params-file":
                self.arguments[place] = self._copy(word)
            elif flag in ("-p", "--param") and (rule := RULE.fullmatch(word)):
                node, name, text = rule.groups()
                if (key := (f"/{node or '**'}", name)) in self._last:
                    del self.arguments[place - 1 : place + 1]
                else:
                    raw = text.encode(errors="replace")
                    self._last[key] = compose_yaml(raw, f"the value of {name}")

    def check_addressed_to(self, node: str) -> None:
        check_addressed(self._addressees, node)

    def _copy(self, path: str) -> str:
        """In memory, since the disk may be full."""
        document, sections = read_sections(path)
        self._addressees[path] = [addressee for addressee, _ in sections]
        for addressee, section in _sections(document, "", path):
            section.value = [
                (key, deepcopy(self._last.setdefault((addressee, key.value), value)) or value)
                for key, value in section.value
            ]
        copy = self.enter_context(open(os.memfd_create("parameters"), "wb"))  # noqa: SIM115
        copy.write(yaml.serialize(document, encoding="utf-8", allow_unicode=True, width=2**20))
        copy.flush()
        return f"/proc/self/fd/{copy.fileno()}"


def read_sections(path: str) -> tuple[yaml.Node, list[tuple[str, Entries]]]:
    """The file's tree, and each node's name, or pattern of names, with its parameters."""
    document = compose_yaml(_read(path), path)
    if document is None:
        raise InputError(f"{path} is not laid out as a parameter file: {_LAYOUT}")
    sections = [(name, list(_entries(each, path))) for name, each in _sections(document, "", path)]
    for _, entries in sections:
        for name, value in entries:
            _mend(value, f"{path}, line {value.start_mark.line + 1}: {name}")
    return document, sections


def check_addressed(addressees_by_path: Mapping[str, Sequence[str]], node: str) -> None:
    for path, addressees in addressees_by_path.items():
        if not any(matches(each, node) for each in addressees):
            raise InputError(
                f"{path} has parameters for {', '.join(addressees)}, but this node is "
                f"{node}: write that name there, or /** for any"
            )


def _read(path: str) -> bytes:
    try:
        with Path(os.path.expanduser(path)).open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the parameter file {path}: {error.strerror}") from None
    if len(content) > _MAX_BYTES:
        raise InputError(f"{path} has over {_MAX_BYTES} bytes: is it a parameter file?")
    return content


def _sections(node: yaml.Node, name: str, path: str) -> Iterator[tuple[str, yaml.Node]]:
    for key, value in _entries(node, path):
        if key == _PARAMETERS and name:
            yield name, value
        else:
            yield from _sections(value, f"{name}/{key.strip('/')}", path)


def _entries(node: yaml.Node, path: str) -> Iterator[tuple[str, yaml.Node]]:
    if not (isinstance(node, yaml.MappingNode) and node.value):
        where = f"{path}, line {node.start_mark.line + 1},"
        raise InputError(f"{where} is not laid out as a parameter file: {_LAYOUT}")
    seen = set()
    for key, value in node.value:
        if (name := str(key.value)) in seen:
            raise InputError(f"{path}, line {key.start_mark.line + 1}, sets {name} again: keep one")
        seen.add(name)
        yield name, value


def _mend(value: yaml.Node, where: str) -> None:
    if value.tag == f"{_TAG}null":
        raise InputError(f"{where} has no value: give it one, or remove the line")
    if isinstance(value, yaml.ScalarNode) and not value.style and PADDED.fullmatch(value.value):
        value.tag, value.style = f"{_TAG}str", '"'
    if not isinstance(value, yaml.SequenceNode):
        return
    for item in value.value:
        if isinstance(item, yaml.ScalarNode) and not item.style and PADDED.fullmatch(item.value):
            item.tag, item.value = f"{_TAG}int", str(int(item.value))
    if not value.value:
        value.value.append(yaml.ScalarNode(f"{_TAG}str", "", style='"'))
    if {item.tag for item in value.value} == {f"{_TAG}int", f"{_TAG}float"}:
        for item in value.value:
            if item.tag == f"{_TAG}int":
                item.tag, item.value = f"{_TAG}float", f"{item.value}.0"


def matches(pattern: str, node: str) -> bool:
    wildcards = {"*": r"/\w+", "**": r"(/\w+)*"}
    parts = (wildcards.get(part, f"/{re.escape(part)}") for part in pattern.split("/")[1:])
    return re.fullmatch("".join(parts), node) is not None
