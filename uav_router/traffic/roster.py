"""The content of a roster: which publishers a topic has at its source, and what each offers."""

import struct
from collections.abc import Collection, Mapping
from typing import NamedTuple

from uav_router.protocol.wire.frame import Refused
from uav_router.traffic.envelope import Timing

MAX_PUBLISHERS = 256  # of one topic
MAX_DEPTH = 1000
UNKNOWN_DEPTH = 0

_HEAD = struct.Struct("!II")
_RECORD = struct.Struct("!I?H3I??")


class Form(NamedTuple):
    latched: bool = False
    depth: int = UNKNOWN_DEPTH
    timing: Timing = Timing()
    is_alive: bool = True


class Roster(NamedTuple):
    as_of: int  # the topic's latest sequence number
    first_open: int  # no message with an earlier place will arrive
    publishers: Mapping[int, Form]  # by key


def common_form(forms: Collection[Form]) -> Form:
    """What all of them promise."""
    *durations_ms, asserted = zip(*(each.timing for each in forms), strict=True)
    deadline_ms, lifespan_ms, lease_ms = (max(each) * all(each) for each in durations_ms)
    timing = Timing(deadline_ms, lifespan_ms, lease_ms, all(asserted))
    return Form(all(each.latched for each in forms), timing=timing)


def encode_roster(roster: Roster) -> bytes:
    return _HEAD.pack(roster.as_of, roster.first_open) + b"".join(
        _RECORD.pack(key, form.latched, form.depth, *form.timing, form.is_alive)
        for key, form in roster.publishers.items()
    )


def decode_roster(content: bytes | memoryview) -> Roster:
    try:
        as_of, first_open = _HEAD.unpack_from(content)
        publishers = {
            key: Form(latched, depth, Timing(*timing), is_alive)
            for key, latched, depth, *timing, is_alive in _RECORD.iter_unpack(content[_HEAD.size :])
        }
    except struct.error:
        raise Refused("malformed", "its list of publishers cannot be read") from None
    if len(publishers) > MAX_PUBLISHERS:
        raise Refused("malformed", f"it lists more than {MAX_PUBLISHERS} publishers of a topic")
    return Roster(as_of, first_open, publishers)
