"""Turns bodies into frames. Every frame of a boot takes the next number of one counter."""

from collections.abc import Hashable, Sequence
from itertools import groupby, islice
from typing import NamedTuple

from uav_router.protocol.security.keys import Key
from uav_router.protocol.wire.frame import (
    COUNTER,
    HEADER,
    NONCE,
    VERSION,
    Kind,
    encode_fragments,
    nonce_of,
)
from uav_router.protocol.wire.packet import DATA_HEAD, batch_heads

# What one send with UDP segmentation offload may hold.
_BURST_FRAMES = 64
_BURST_BYTES = 65_000
# A probe is not among them: it must wait in the link's queue behind the data that it asks about.
_SENT_FIRST = (Kind.BEACON, Kind.ACK)


class Burst(NamedTuple):
    """Frames to send back to back: `data`, cut every `frame_bytes`."""

    interface: str
    address: Hashable | None  # None: broadcast
    data: bytes
    frame_bytes: int
    control: bool  # beacons and acknowledgements, which a link should send first


class Hop(NamedTuple):
    """Where a frame goes."""

    interface: str
    address: Hashable | None
    receiver: int
    mtu: int


class FrameBuilder:
    def __init__(self, sender: int, boot: int, key: Key) -> None:
        self._sender = sender
        self._boot = boot
        self._counter = 0
        self._bursts: list[Burst] = []
        self.use_key(key)

    def use_key(self, key: Key) -> None:
        self._key_id = key.id
        self._encrypt = key.cipher(self._sender, self._boot).encrypt

    def take_bursts(self) -> list[Burst]:
        bursts, self._bursts = self._bursts, []
        return bursts

    def send(self, kind: Kind, hop: Hop, body: bytes) -> int:
        """Seal one frame, and return its counter."""
        counter = self._counter
        head = self._header(kind, hop)
        self._counter += 1
        frame = head + self._encrypt(head[NONCE], body, head)
        control = kind in _SENT_FIRST
        self._bursts.append(Burst(hop.interface, hop.address, frame, len(frame), control))
        return counter

    def send_whole(self, kind: Kind, hop: Hop, body: bytes) -> None:
        """Seal one frame, and cut it into fragments if it is too large."""
        self.send(kind, hop, body)
        frame = self._bursts.pop().data
        self._emit(hop, frame, len(frame))

    def send_data(self, hop: Hop, header: bytes, index: int, payloads: Sequence[bytes]) -> int:
        """Seal a frame for each payload, and return the first of their consecutive counters."""
        first, prefix = self._counter, self._header(Kind.DATA, hop)[: COUNTER.start]
        self._counter += len(payloads)
        if len(payloads) == 1:  # the usual case at low rates, where each call counts
            head = DATA_HEAD.pack(prefix, first, index, header)
            frame = head + self._encrypt(head[NONCE], payloads[0], head)
            self._emit(hop, frame, len(frame))
            return first
        coming = batch_heads(prefix, first, index, header)
        for _, group in groupby(payloads, len):
            alike = list(group)
            heads = list(islice(coming, len(alike)))
            pieces = heads * 2
            pieces[::2] = heads
            pieces[1::2] = map(self._encrypt, map(nonce_of, heads), alike, heads)
            size = len(pieces[0]) + len(pieces[1])
            step = 2 * (min(_BURST_FRAMES, _BURST_BYTES // size) if size <= hop.mtu else 1)
            for start in range(0, len(pieces), step):
                self._emit(hop, b"".join(pieces[start : start + step]), size)
        return first

    def _emit(self, hop: Hop, frames: bytes, frame_bytes: int) -> None:
        if frame_bytes <= hop.mtu:
            self._bursts.append(Burst(hop.interface, hop.address, frames, frame_bytes, False))
        else:
            for fragment in encode_fragments(frames, hop.mtu):
                self.send(Kind.FRAGMENT, hop, fragment)

    def _header(self, kind: Kind, hop: Hop) -> bytes:
        return HEADER.pack(
            VERSION, kind, self._key_id, self._sender, hop.receiver, self._boot, self._counter
        )
