"""Tells which packet of the scenario's traffic a frame of our router carries.

A head names a stream and an index, but a flow's numbering skips what its source refused. So a
datagram, and a message's first fragment, are opened with the flight's key.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from cryptography.exceptions import InvalidTag

from uav_router.protocol.security.keys import Cipher, Key
from uav_router.protocol.wire.frame import HEADER, NONCE, Kind, Refused, kind_of
from uav_router.protocol.wire.packet import (
    DATA_HEAD,
    DATA_OVERHEAD_BYTES,
    PacketHeader,
    Service,
    StreamId,
    decode_packet_header,
)
from uav_router.traffic.envelope import decode_envelope

_REMEMBERED_CIPHERS = 4096

Keys = Sequence[Key]


class Datagram(NamedTuple):
    payload: bytes


class Fragment(NamedTuple):
    name: str  # of its message
    place: int
    fragments: int


class FrameReader:
    def __init__(self, keys: Keys) -> None:
        self._keys = {key.id: key for key in keys}
        self._cipher = lru_cache(_REMEMBERED_CIPHERS)(self._derive)
        self._names: dict[StreamId, str] = {}

    def read(self, frame: bytes) -> Datagram | Fragment | None:
        """None for a frame that is no data, or that belongs to nothing known."""
        if len(frame) < DATA_OVERHEAD_BYTES or kind_of(frame) != Kind.DATA:
            return None
        *_, place, packed = DATA_HEAD.unpack_from(frame)
        try:
            header = decode_packet_header(packed)
            stream = header.stream
            if stream.service == Service.DATAGRAM:
                return Datagram(self._payload(frame, header))
            if stream.service == Service.MESSAGE:
                if place == 0 and stream not in self._names:
                    self._names[stream] = decode_envelope(self._payload(frame, header))[0].name
                return Fragment(self._names[stream], place, stream.packets)
        except (Refused, InvalidTag, KeyError):
            pass
        return None

    def _payload(self, frame: bytes, header: PacketHeader) -> bytes:
        _, _, key_id, sender, _, boot, _ = HEADER.unpack_from(frame)
        head, body = frame[: DATA_HEAD.size], frame[DATA_HEAD.size :]
        opened = self._cipher(key_id, sender, boot).decrypt(frame[NONCE], body, head)
        return opened[header.extension_bytes :]

    def _derive(self, key_id: int, sender: int, boot: int) -> Cipher:
        return self._keys[key_id].cipher(sender, boot)
