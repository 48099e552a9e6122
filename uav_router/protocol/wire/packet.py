"""The packet header, which follows the frame header of a data frame."""

import struct
from enum import IntEnum
from typing import Final, NamedTuple

from uav_router.protocol.tuples import made
from uav_router.protocol.wire.frame import COUNTER, TAG_BYTES, Refused

MAX_PAYLOAD_BYTES: Final = 9000
MAX_LIFETIME_S: Final = 86_400.0
MAX_DETOURS: Final = 8  # what a source gives a packet
MAX_ACK_DELAY_S: Final = 0.15


class Service(IntEnum):
    MESSAGE = 1  # reassembled, repaired and confirmed: files and topics
    DATAGRAM = 2  # put back in order within a flow: IP
    RECEIPT = 3
    STATUS = 4  # for those who watch the swarm


# The services that carry users' data.
TRAFFIC: Final = (int(Service.MESSAGE), int(Service.DATAGRAM))


class TrafficClass(IntEnum):
    URGENT = 0
    HIGH = 1
    NORMAL = 2
    BULK = 3


class StreamId(NamedTuple):
    """What all packets of one message or flow have in common."""

    source: int
    boot: int  # the low 32 bits of the source's
    destination: int
    service: int
    traffic_class: int
    number: int
    packets: int  # of a message; 0 for a flow


class PacketHeader(NamedTuple):
    stream: StreamId
    hop_limit: int
    detours: int  # what it may still spend on hops that are not the shortest way; see `Path`
    lifetime_s: float
    ack_every: int  # the receiver acknowledges once so many frames have come
    extension_bytes: int = 0  # of extensions for this hop, which the body starts with


_PACKET: Final = struct.Struct("!HIHBBIIBBIBB")
# The frames of one batch differ only in their counter and index.
DATA_HEAD: Final = struct.Struct(f"!{COUNTER.start}sQI{_PACKET.size}s")
DATA_HEAD_BYTES: Final[int] = DATA_HEAD.size
DATA_OVERHEAD_BYTES: Final = DATA_HEAD_BYTES + TAG_BYTES
_CLASSES: Final = len(TrafficClass)


def ack_delay_s(lifetime_s: float) -> float:
    """The longest that a receiver waits to acknowledge a packet with so much time left."""
    return min(MAX_ACK_DELAY_S, lifetime_s / 4)


def encode_packet_header(header: PacketHeader) -> bytes:
    lifetime_ms = max(0, int(header.lifetime_s * 1000 + 1e-3))
    of_hop = header.hop_limit, header.detours, lifetime_ms, header.ack_every, header.extension_bytes
    return _PACKET.pack(*header.stream, *of_hop)


def decode_packet_header(packed: bytes) -> PacketHeader:
    """Any service is taken, so that relays carry those that a later release adds."""
    fields = _PACKET.unpack(packed)
    if fields[4] >= _CLASSES:
        raise Refused("malformed")
    lifetime_s = min(fields[9] / 1000, MAX_LIFETIME_S)
    stream = made(StreamId, fields[:7])
    return made(PacketHeader, (stream, fields[7], fields[8], lifetime_s, fields[10], fields[11]))
