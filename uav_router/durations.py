"""Durations as people write them."""

import re

from uav_router.errors import InputError
from uav_router.protocol.wire.packet import MAX_LIFETIME_S

_SECONDS = {"": 1.0, "s": 1.0, "ms": 0.001, "m": 60.0, "min": 60.0, "h": 3600.0}


def parse_deadline_s(text: str, where: str) -> float:
    """Read `250ms`, `3s`, `2min`, `1h` or bare seconds. `where` names the setting in an error."""
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*([a-z]*)\s*", text.lower())
    if match and match[2] in _SECONDS:
        seconds = float(match[1]) * _SECONDS[match[2]]
        if 0.001 <= seconds <= MAX_LIFETIME_S:
            return seconds
    raise InputError(f"{where} is {text!r}; it must be a time from 1ms to 24h, such as 250ms or 3s")
