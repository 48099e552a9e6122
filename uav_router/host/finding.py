"""What the checks of `uav-router doctor` take and give. `OK` is said only of what was seen."""

from typing import Any, NamedTuple

OK = "ok"

Settings = dict[type, Any]
Status = dict[str, Any] | None  # of the router, if it runs


class Finding(NamedTuple):
    check: str
    level: str  # `OK`, or that of a problem
    text: str
    remedy: str = ""
