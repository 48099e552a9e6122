"""What a message holds: a file, or one message of a ROS topic. See docs/protocol.md."""

import struct
from enum import IntEnum
from typing import NamedTuple

from uav_router.protocol.wire.frame import Refused

VERSION = 1
MAX_NAME_BYTES = 255
_HEAD = struct.Struct("!BB?IBB")  # version, content, latched, sequence, sizes of name and type


class Content(IntEnum):
    FILE = 1
    TOPIC = 2


class Envelope(NamedTuple):
    content: Content
    name: str
    type_name: str = ""
    sequence: int = 0  # counts one topic's messages to one destination
    latched: bool = False


def encode_envelope(envelope: Envelope) -> bytes:
    """The bytes that go before the content."""
    name = envelope.name.encode(errors="replace")[:MAX_NAME_BYTES]
    type_name = envelope.type_name.encode()[:MAX_NAME_BYTES]
    head = _HEAD.pack(
        VERSION, envelope.content, envelope.latched, envelope.sequence, len(name), len(type_name)
    )
    return head + name + type_name


def decode_envelope(message: bytes) -> tuple[Envelope, memoryview]:
    """The envelope, and the content after it."""
    if message and message[0] != VERSION:
        raise Refused("other_version", f"it reads envelope version {VERSION}, not {message[0]}")
    try:
        _, content, latched, sequence, name_bytes, type_bytes = _HEAD.unpack_from(message)
        name, type_name = struct.unpack_from(f"{name_bytes}s{type_bytes}s", message, _HEAD.size)
        texts = name.decode(errors="replace"), type_name.decode(errors="replace")
        envelope = Envelope(Content(content), *texts, sequence, latched)
    except (struct.error, ValueError):
        raise Refused("malformed", "the message is neither a file nor a topic") from None
    return envelope, memoryview(message)[_HEAD.size + name_bytes + type_bytes :]
