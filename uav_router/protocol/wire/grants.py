"""How a fleet's key changes travel: a grant for each node, and the frames that carry grants.

A change's *serial* is its number in the upper 32 bits, and random bits below. Those give two
changes an order even if two copies of a fleet's folder have numbered them alike.
"""

import struct
from collections.abc import Sequence
from typing import Final, NamedTuple

from uav_router.protocol.wire import extensions as ext
from uav_router.protocol.wire.extensions import Extension
from uav_router.protocol.wire.frame import (
    FRAME_OVERHEAD_BYTES,
    HEADER,
    HEADER_BYTES,
    VERSION,
    Kind,
    Refused,
)

MAX_MEMBERS: Final = 1024
SEALED_KEY_BYTES: Final = 80
SIGNATURE_BYTES: Final = 64
GRANT_HEAD: Final = struct.Struct("!QHHHI")
GRANT: Final = struct.Struct(f"{GRANT_HEAD.format}{SEALED_KEY_BYTES}s{SIGNATURE_BYTES}s")
OFFER: Final = struct.Struct("!Q")
_ASK: Final = struct.Struct("!QH")


class Grant(NamedTuple):
    """A swarm key, sealed to one node and signed by the fleet."""

    serial: int
    place: int  # among the grants of its change
    total: int  # of those
    node: int
    joined: int  # the number of the key with which its key pair was made
    sealed_key: bytes
    signature: bytes


class Ask(NamedTuple):
    """For the grants of this change from this place on, or for those of any later change."""

    serial: int
    place: int


def key_number(serial: int) -> int:
    return serial >> 32


def encode_grants(grants: Sequence[Grant]) -> bytes:
    return b"".join([GRANT.pack(*each) for each in grants])


def decode_grants(value: bytes) -> list[Grant]:
    grants = [Grant(*each) for each in ext.records(GRANT, value)]
    if not all(each.place < each.total <= MAX_MEMBERS for each in grants):
        raise Refused("malformed")
    return grants


def encode_offer(serial: int) -> bytes:
    return OFFER.pack(serial) if serial else b""


def decode_offer(value: bytes) -> int:
    if len(value) != OFFER.size:
        raise Refused("malformed")
    return int.from_bytes(value, "big")


def grants_in_a_frame(mtu: int) -> int:
    return (mtu - FRAME_OVERHEAD_BYTES - ext.HEAD.size) // GRANT.size


def encode_keys(ask: Ask | None, grants: Sequence[Grant]) -> bytes:
    asked = _ASK.pack(*ask) if ask else b""
    return ext.encode_extensions(
        [(Extension.ASK, asked), (Extension.GRANTS, encode_grants(grants))]
    )


def decode_keys(body: bytes) -> tuple[Ask | None, list[Grant]]:
    values = ext.decode_extensions(body, 0)
    asks = ext.records(_ASK, values.get(Extension.ASK, b""))
    return Ask(*asks[0]) if asks else None, decode_grants(values.get(Extension.GRANTS, b""))


def encode_grant_frame(sender: int, grant: Grant) -> bytes:
    """The one frame that no swarm key seals."""
    return HEADER.pack(VERSION, Kind.GRANT, 0, sender, grant.node, 0, 0) + GRANT.pack(*grant)


def decode_grant_frame(frame: bytes) -> Grant:
    if len(frame) != HEADER_BYTES + GRANT.size or frame[0] != VERSION:
        raise Refused("malformed")
    return decode_grants(frame[HEADER_BYTES:])[0]
