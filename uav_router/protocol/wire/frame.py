"""What all frames have in common: a header in the clear, then a sealed body."""

import struct
from enum import IntEnum
from typing import Final

VERSION: Final = 2
TAG_BYTES: Final = 16

# An address is one node's id, or one of these two.
GROUND: Final = 0  # this UAV's ground station. Its source puts the id in, so no frame has this.
EVERYONE: Final = 0xFFFF
MAX_NODE_ID: Final = EVERYONE - 1


class Refused(Exception):
    """A frame that is not acted on. `reason` is what it is counted under."""

    def __init__(self, reason: str, detail: str = "") -> None:
        self.reason = reason
        self.detail = detail


class Kind(IntEnum):
    BEACON = 1
    DATA = 2
    ACK = 3
    PROBE = 4  # asks for an acknowledgement at once
    FRAGMENT = 5  # a slice of a frame that is too large for the link
    FLOOD = 6  # packets for every node
    KEYS = 7  # asks for the grants of a key change, or brings some
    GRANT = 8  # one grant for a straggler. It is signed, and not sealed.


HEADER: Final = struct.Struct("!BBHHHQQ")  # version, kind, key, sender, receiver, boot, counter
COUNTER: Final = slice(HEADER.size - 8, HEADER.size)
HEADER_BYTES: Final[int] = HEADER.size
NONCE_AT: Final = HEADER_BYTES - 12  # it ends with the header
NONCE: Final = slice(NONCE_AT, HEADER_BYTES)
FRAME_OVERHEAD_BYTES: Final = HEADER.size + TAG_BYTES

_FRAGMENT: Final = struct.Struct("!BB")  # number, count


def kind_of(frame: bytes) -> int:
    return frame[1] if len(frame) > 1 else 0


def encode_fragments(frame: bytes, mtu: int) -> list[bytes]:
    room = mtu - FRAME_OVERHEAD_BYTES - _FRAGMENT.size
    starts = range(0, len(frame), room)
    return [
        _FRAGMENT.pack(number, len(starts)) + frame[start : start + room]
        for number, start in enumerate(starts)
    ]


def decode_fragment(body: bytes) -> tuple[int, int, bytes]:
    """Its number, the count, and its slice of the frame."""
    if len(body) <= _FRAGMENT.size or body[0] >= body[1]:
        raise Refused("malformed")
    return body[0], body[1], body[_FRAGMENT.size :]
