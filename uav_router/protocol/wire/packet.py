"""The packet header, which follows the frame header of a data frame."""

import struct
from collections.abc import Iterator
from enum import IntEnum
from itertools import count, repeat
from typing import NamedTuple

from uav_router.protocol.wire.frame import COUNTER, TAG_BYTES, Refused

MAX_PAYLOAD_BYTES = 9000
MAX_LIFETIME_S = 86_400.0
MAX_DETOURS = 8  # what a source gives a packet
MAX_ACK_DELAY_S = 0.15


class Service(IntEnum):
    MESSAGE = 1  # reassembled, repaired and confirmed: files and topics
    DATAGRAM = 2  # put back in order within a flow: IP
    RECEIPT = 3
    STATUS = 4  # for those who watch the swarm


TRAFFIC = (int(Service.MESSAGE), int(Service.DATAGRAM))  # the services that carry users' data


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


_PACKET = struct.Struct("!HIHBBIIBBIBB")
# The frames of one batch differ only in their counter and index.
DATA_HEAD = struct.Struct(f"!{COUNTER.start}sQI{_PACKET.size}s")
DATA_OVERHEAD_BYTES = DATA_HEAD.size + TAG_BYTES
_CLASSES = len(TrafficClass)


def ack_delay_s(lifetime_s: float) -> float:
    """The longest that a receiver waits to acknowledge a packet with so much time left."""
    return min(MAX_ACK_DELAY_S, lifetime_s / 4)


def batch_heads(prefix: bytes, counter: int, index: int, packet_header: bytes) -> Iterator[bytes]:
    """The heads of a batch's frames, up to the last index. No Python runs for each frame."""
    indices = range(index, 2**32)
    return map(DATA_HEAD.pack, repeat(prefix), count(counter), indices, repeat(packet_header))


def encode_packet_header(header: PacketHeader) -> bytes:
    stream, hop_limit, detours, lifetime_s, ack_every, extension_bytes = header
    lifetime_ms = max(0, int(lifetime_s * 1000 + 1e-3))
    return _PACKET.pack(*stream, hop_limit, detours, lifetime_ms, ack_every, extension_bytes)


def decode_packet_header(packed: bytes) -> PacketHeader:
    """Any service is taken, so that relays carry those that a later release adds."""
    fields = _PACKET.unpack(packed)
    if fields[4] >= _CLASSES:
        raise Refused("malformed")
    lifetime_s = min(fields[9] / 1000, MAX_LIFETIME_S)
    return PacketHeader(StreamId(*fields[:7]), fields[7], fields[8], lifetime_s, *fields[10:])
