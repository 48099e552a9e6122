"""The head of a message, which says what it holds: a file, or something of ROS, as CDR.

After `_HEAD` come the name and the type in UTF-8. Version 2 adds the length of the extensions, as
one byte, and those, laid out as a frame's. Version 1 has only files, topics and the first flag.

Without a `Sample`, a topic's slot stands for its publisher, and its sequence for its `Place`. A
piece's `Timing` has the file's time left as its lifespan. A reply has its call's name and sequence.
"""

import struct
from enum import IntEnum, IntFlag
from typing import NamedTuple

from uav_router.protocol.wire.extensions import decode_extensions, encode_extensions
from uav_router.protocol.wire.frame import Refused

VERSION = 2
MAX_NAME_BYTES = 255
MAX_SLOTS = 32
TYPE_HASH_BYTES = 4
PIECE_BYTES = 256 << 10
LACKS_PIECES = "it lacks earlier pieces"  # a refusal that ends so makes the sender start again

_HEAD = struct.Struct("!BBBIBB")  # version, content, flags, sequence, sizes of name and type
_TIMING = struct.Struct("!3I?")
_SLOTS = struct.Struct("!BII")
_BOOT = struct.Struct("!I")
_PIECE = struct.Struct("!QIIHH")
_SAMPLE = struct.Struct("!IQBHII")
_PLACE = struct.Struct("!IHH")


class Content(IntEnum):
    FILE = 1
    TOPIC = 2
    OFFER = 3  # the services and actions that a node lets the receiver call
    CALL = 4
    REPLY = 5
    PROGRESS = 6  # an action's feedback or status
    PIECE = 7  # of a file from a spool
    ROSTER = 8  # the publishers of a topic
    OPEN_CALL = 9  # handed back to its caller's node, which has restarted


class Flag(IntFlag):
    LATCHED = 1
    FROM_GROUND = 2
    UNNAMED = 4  # it is published without its sender's name in front
    LATEST = 8  # it waits for no earlier message, and is void once a later one has come


class Trait(IntFlag):
    """Of a topic's message."""

    LATCHED = 1  # its own publisher is transient-local
    LIVE = 2  # volatile subscribers may have it, within its lifetime
    OLDEST = 4  # its publisher holds no earlier one


class _Extension(IntEnum):
    TYPE_HASH = 1
    TIMING = 2
    SLOTS = 3
    BOOT = 4
    PIECE = 5
    SAMPLE = 6
    PLACE = 7
    OWN_TIMING = 8
    CALLER = 9


class Timing(NamedTuple):
    """What a topic's publishers promise, in milliseconds. 0 is no limit."""

    deadline_ms: int = 0
    lifespan_ms: int = 0
    lease_ms: int = 0
    is_asserted: bool = False  # their liveliness is manual


class Slots(NamedTuple):
    """A latched topic keeps a message in each of several slots, one for each publisher."""

    slot: int  # of this message
    in_use: int  # a bit for each slot
    as_of: int  # the topic's latest sequence number, when those were in use


class Piece(NamedTuple):
    file_id: int
    size_bytes: int  # of the whole file, like the checksum
    crc32: int
    number: int  # from 0
    confirmed: int  # how many pieces, from the first on, the receiver has confirmed


class Sample(NamedTuple):
    """Whose message of a topic this is, and how old."""

    publisher: int  # a key that outlasts a restart of the router, as the stamp does
    stamp_ns: int  # when it was published, by its publisher's clock
    traits: int
    depth: int  # how many messages its publisher holds; 0 if that is not known
    age_ms: int  # when it was handed to the mesh
    lifetime_ms: int  # that it was given then


class Place(NamedTuple):
    """Where a message stands among those of its topic that go to one node."""

    number: int
    behind: int  # how many numbers back the earliest is that may still arrive
    boot: int  # the low 16 bits of the destination's, when the message was sent


class Envelope(NamedTuple):
    content: Content
    name: str
    type_name: str = ""
    sequence: int = 0  # counts one topic's messages; or the number of a call
    flags: int = 0
    type_hash: bytes = b""
    timing: Timing = Timing()
    slots: Slots | None = None
    boot: int | None = None  # the only boot of its destination that may act on it
    piece: Piece | None = None
    sample: Sample | None = None
    place: Place | None = None
    own_timing: Timing | None = None  # of this message's publisher, if the others' differs
    caller: bytes = b""  # how DDS knows the client that awaits the reply

    @property
    def latched(self) -> bool:
        return bool(self.flags & Flag.LATCHED)


def piece_count(size_bytes: int) -> int:
    return max(1, -(-size_bytes // PIECE_BYTES))


def lead(sequence: int, other: int) -> int:
    """How far a sequence number is ahead of another; negative if it is behind."""
    return (sequence - other + 2**31) % 2**32 - 2**31


def encode_envelope(envelope: Envelope) -> bytes:
    """The bytes that go before the content."""
    name = envelope.name.encode(errors="replace")[:MAX_NAME_BYTES]
    type_name = envelope.type_name.encode()[:MAX_NAME_BYTES]
    head = _HEAD.pack(
        VERSION, envelope.content, envelope.flags, envelope.sequence, len(name), len(type_name)
    )
    timing, slots, boot = envelope.timing, envelope.slots, envelope.boot
    own_timing = envelope.own_timing
    extensions = encode_extensions(
        (
            (_Extension.TYPE_HASH, envelope.type_hash),
            (_Extension.TIMING, _TIMING.pack(*timing) if any(timing) else b""),
            (_Extension.SLOTS, _SLOTS.pack(*slots) if slots else b""),
            (_Extension.BOOT, b"" if boot is None else _BOOT.pack(boot)),
            (_Extension.PIECE, _PIECE.pack(*envelope.piece) if envelope.piece else b""),
            (_Extension.SAMPLE, _SAMPLE.pack(*envelope.sample) if envelope.sample else b""),
            (_Extension.PLACE, _PLACE.pack(*envelope.place) if envelope.place else b""),
            (_Extension.OWN_TIMING, _TIMING.pack(*own_timing) if own_timing else b""),
            (_Extension.CALLER, envelope.caller),
        )
    )
    return head + name + type_name + bytes([len(extensions)]) + extensions


def decode_envelope(message: bytes) -> tuple[Envelope, memoryview]:
    """The envelope, and the content after it. Version 1 has no extensions."""
    if message and message[0] not in (1, VERSION):
        raise Refused("other_version", f"it reads envelope version {VERSION}, not {message[0]}")
    try:
        version, content, flags, sequence, name_bytes, type_bytes = _HEAD.unpack_from(message)
        name, type_name = struct.unpack_from(f"{name_bytes}s{type_bytes}s", message, _HEAD.size)
        texts = name.decode(errors="replace"), type_name.decode(errors="replace")
        end, values = _HEAD.size + name_bytes + type_bytes, {}
        if version > 1:
            (extensions,) = struct.unpack_from(f"{message[end]}s", message, end + 1)
            end, values = end + 1 + len(extensions), decode_extensions(extensions, 0)
        envelope = _extended(Envelope(Content(content), *texts, sequence, flags), values)
    except (struct.error, ValueError, IndexError, Refused):
        raise Refused("malformed", "the message is of no kind that it knows") from None
    return envelope, memoryview(message)[end:]


def _extended(envelope: Envelope, values: dict[int, bytes]) -> Envelope:
    timing, slots, boot = (values.get(_Extension[name]) for name in ("TIMING", "SLOTS", "BOOT"))
    if slots and slots[0] >= MAX_SLOTS:
        raise ValueError
    return envelope._replace(
        type_hash=values.get(_Extension.TYPE_HASH, b""),
        timing=Timing(*_TIMING.unpack(timing)) if timing else Timing(),
        slots=Slots(*_SLOTS.unpack(slots)) if slots else None,
        boot=_BOOT.unpack(boot)[0] if boot else None,
        piece=Piece(*_PIECE.unpack(piece)) if (piece := values.get(_Extension.PIECE)) else None,
        sample=Sample(*_SAMPLE.unpack(it)) if (it := values.get(_Extension.SAMPLE)) else None,
        place=Place(*_PLACE.unpack(it)) if (it := values.get(_Extension.PLACE)) else None,
        own_timing=Timing(*_TIMING.unpack(it))
        if (it := values.get(_Extension.OWN_TIMING))
        else None,
        caller=values.get(_Extension.CALLER, b""),
    )
