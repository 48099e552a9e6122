"""What nodes are called: in `to:` and `--to`, in ROS names, and in the folders of files."""

import re

from uav_router.errors import InputError
from uav_router.protocol.wire.frame import EVERYONE, GROUND, MAX_NODE_ID

_NUMBERED = re.compile(r"(?:uav|ground)?([0-9]{1,5})")
_WORDS = {"ground": GROUND, "all": EVERYONE}


def node_name(node: int, *, is_ground: bool) -> str:
    return f"{'ground' if is_ground else 'uav'}{node}"


def parse_node(text: str, where: str, *, or_all: bool = False) -> int:
    """An address. `where` names the setting in an error."""
    word = text.strip().lower()
    match = _NUMBERED.fullmatch(word)
    if match and 0 < int(match[1]) <= MAX_NODE_ID:
        return int(match[1])
    if word in _WORDS and (or_all or _WORDS[word] != EVERYONE):
        return _WORDS[word]
    choices = "uav2, ground4, ground or all" if or_all else "uav2, ground4 or ground"
    raise InputError(f"{where} is {text!r}; it must name a node, such as {choices}")
