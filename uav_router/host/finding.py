"""One result of `uav-router doctor`."""

from typing import NamedTuple

OK = "ok"


class Finding(NamedTuple):
    check: str
    level: str  # `OK`, or that of a problem
    text: str
    remedy: str = ""
