"""Turns bodies into frames. Every frame of a boot takes the next number of one counter."""

from collections.abc import Hashable
from typing import Final

from uav_router.protocol.security.keys import Key
from uav_router.protocol.wire.frame import (
    COUNTER,
    HEADER,
    HEADER_BYTES,
    NONCE_AT,
    VERSION,
    Kind,
    encode_fragments,
)
from uav_router.protocol.wire.packet import DATA_HEAD

# What one send with UDP segmentation offload may hold.
_BURST_FRAMES: Final = 64
_BURST_BYTES: Final = 65_000
# A probe is not among them: it must wait in the link's queue behind the data that it asks about.
_SENT_FIRST: Final = (Kind.BEACON, Kind.ACK)


class Burst:
    """Frames to send back to back: `data`, cut every `frame_bytes`."""

    def __init__(
        self, interface: str, address: Hashable | None, data: bytes, frame_bytes: int, control: bool
    ) -> None:
        self.interface = interface
        self.address = address  # None: broadcast
        self.data = data
        self.frame_bytes = frame_bytes
        self.control = control  # beacons and acknowledgements, which a link should send first


class Hop:
    """Where a frame goes."""

    def __init__(self, interface: str, address: Hashable | None, receiver: int, mtu: int) -> None:
        self.interface = interface
        self.address = address
        self.receiver = receiver
        self.mtu = mtu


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
        frame = head + self._encrypt(head[NONCE_AT:HEADER_BYTES], body, head)
        control = kind in _SENT_FIRST
        self._bursts.append(Burst(hop.interface, hop.address, frame, len(frame), control))
        return counter

    def send_unsealed(self, interface: str, address: Hashable | None, frame: bytes) -> None:
        self._bursts.append(Burst(interface, address, frame, len(frame), True))

    def send_whole(self, kind: Kind, hop: Hop, body: bytes) -> None:
        """Seal one frame, and cut it into fragments if it is too large."""
        self.send(kind, hop, body)
        frame = self._bursts.pop().data
        self._emit(hop, frame, len(frame))

    def send_data(self, hop: Hop, header: bytes, index: int, payloads: list[bytes]) -> int:
        """Seal a frame for each payload, and return the first of their consecutive counters."""
        first, prefix = self._counter, self._header(Kind.DATA, hop)[: COUNTER.start]
        self._counter += len(payloads)
        pack, encrypt = DATA_HEAD.pack, self._encrypt
        pieces: list[bytes] = []
        frame_bytes = most_pieces = 0
        for offset, payload in enumerate(payloads):
            head: bytes = pack(prefix, first + offset, index + offset, header)
            sealed: bytes = encrypt(head[NONCE_AT:HEADER_BYTES], payload, head)
            if len(head) + len(sealed) != frame_bytes or len(pieces) == most_pieces:
                if pieces:
                    self._emit(hop, b"".join(pieces), frame_bytes)
                pieces, frame_bytes = [], len(head) + len(sealed)
                most_frames = min(_BURST_FRAMES, _BURST_BYTES // frame_bytes)
                most_pieces = 2 * most_frames if frame_bytes <= hop.mtu else 2
            pieces.append(head)
            pieces.append(sealed)
        self._emit(hop, b"".join(pieces), frame_bytes)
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
