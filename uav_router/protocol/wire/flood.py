"""The body of a flood frame: packets for every node, and the neighbours that are to relay them."""

import struct
from collections.abc import Sequence
from typing import Final, NamedTuple

from uav_router.protocol.wire import extensions as ext
from uav_router.protocol.wire.extensions import Extension
from uav_router.protocol.wire.frame import EVERYONE, FRAME_OVERHEAD_BYTES, Refused
from uav_router.protocol.wire.packet import StreamId, TrafficClass

MAX_FLOOD_LIFETIME_S: Final = 60.0

# Source, boot, number, service, class, hop limit, lifetime in milliseconds, payload's length.
_PACKET: Final = struct.Struct("!HIIBBBHH")
_RELAY: Final = struct.Struct("!H")
PACKET_OVERHEAD_BYTES: Final = _PACKET.size


class FloodedPacket(NamedTuple):
    stream: StreamId  # of this packet alone
    hop_limit: int
    lifetime_s: float
    payload: bytes


class Flood(NamedTuple):
    relays: Sequence[int]
    packets: Sequence[FloodedPacket]


def flood_overhead_bytes(relays: int) -> int:
    """Of a frame, apart from its packets."""
    return FRAME_OVERHEAD_BYTES + 2 * ext.HEAD.size + relays * _RELAY.size


def encode_flood(flood: Flood) -> bytes:
    pieces: list[bytes] = []
    for stream, hop_limit, lifetime_s, payload in flood.packets:
        source, boot, _, service, traffic_class, number, _ = stream
        lifetime_ms = max(0, int(1000 * min(lifetime_s, MAX_FLOOD_LIFETIME_S)))
        head = source, boot, number, service, traffic_class, hop_limit, lifetime_ms, len(payload)
        pieces += _PACKET.pack(*head), payload
    relays = b"".join(map(_RELAY.pack, flood.relays))
    return ext.encode_extensions(
        [(Extension.RELAYS, relays), (Extension.PACKETS, b"".join(pieces))]
    )


def decode_flood(body: bytes) -> Flood:
    values = ext.decode_extensions(body, 0)
    relays = [relay for (relay,) in ext.records(_RELAY, values.get(Extension.RELAYS, b""))]
    value, packets, start = values.get(Extension.PACKETS, b""), [], 0
    while start + _PACKET.size <= len(value):
        head = _PACKET.unpack_from(value, start)
        source, boot, number, service, traffic_class, hop_limit, lifetime_ms, length = head
        if traffic_class >= len(TrafficClass):
            raise Refused("malformed")
        start += _PACKET.size + length
        stream = StreamId(source, boot, EVERYONE, service, traffic_class, number, 1)
        payload = value[start - length : start]
        packets.append(FloodedPacket(stream, hop_limit, lifetime_ms / 1000, payload))
    if start != len(value):
        raise Refused("malformed")
    return Flood(relays, packets)
