"""The content of an offer: the services and actions that its sender lets the receiver call."""

import struct
from collections.abc import Iterable
from typing import NamedTuple

from uav_router.protocol.wire.frame import Refused
from uav_router.protocol.wire.packet import TrafficClass
from uav_router.traffic.envelope import TYPE_HASH_BYTES
from uav_router.traffic.topics import MAX_SERVICES, is_relative_name

# Is an action, class, deadline in milliseconds, the type's hash, sizes of name and type.
_HEAD = struct.Struct(f"!?BI{TYPE_HASH_BYTES}sBB")


class Offered(NamedTuple):
    name: str
    type_name: str
    type_hash: bytes
    is_action: bool
    traffic_class: TrafficClass
    deadline_s: float


def encode_offer(offer: Iterable[Offered]) -> bytes:
    pieces: list[bytes] = []
    for each in offer:
        name, type_name = each.name.encode(), each.type_name.encode()
        head = each.is_action, each.traffic_class, round(1000 * each.deadline_s), each.type_hash
        pieces += _HEAD.pack(*head, len(name), len(type_name)), name, type_name
    return b"".join(pieces)


def decode_offer(content: bytes | memoryview) -> list[Offered]:
    offer: list[Offered] = []
    start = 0
    try:
        while start < len(content):
            is_action, urgency, deadline_ms, type_hash, *sizes = _HEAD.unpack_from(content, start)
            texts = struct.unpack_from("{}s{}s".format(*sizes), content, start + _HEAD.size)
            name, type_name = (each.decode() for each in texts)
            if not is_relative_name(name) or len(offer) >= 2 * MAX_SERVICES:
                raise ValueError
            terms = TrafficClass(urgency), deadline_ms / 1000
            offer.append(Offered(name, type_name, type_hash, is_action, *terms))
            start += _HEAD.size + sum(sizes)
    except (struct.error, ValueError):
        raise Refused("malformed", "its list of services cannot be read") from None
    return offer
