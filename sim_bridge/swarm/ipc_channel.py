"""Loopback UDP between the bridge and a process of routers.

The two ends take turns. A sender never has more datagrams under way than the receiver's socket
buffer holds, so a busy machine delays messages but cannot lose them.
They say where frames lie in `frame_store.py`.
"""

import json
import os
import socket
import struct
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

LOOPBACK = "127.0.0.1"
BROADCAST = 0xFFFF

_DATAGRAM_BYTES = 65_000
_DATAGRAM = struct.Struct("!QQ")  # offset in the message, the message's length
HEARER = np.dtype([("node", "=i4"), ("rate_pps", "=f4")])
_LENGTH = struct.Struct("!I")
_RECORD = struct.Struct("!HHH?fIII")


class Orphaned(Exception):
    """The other end, or the process that started the swarm, is gone."""


class Frames(NamedTuple):
    """A burst of frames, with what a link layer knows about it."""

    sender: int
    receiver: int
    frame_bytes: int
    control: bool  # it needs a link, but none of its capacity
    rate_pps: float  # on delivery: the rate from the receiver back to the sender
    data: Sequence[int]  # the bytes; between processes, the range that they have in their store
    hearers: bytes | memoryview = b""  # of a broadcast, on delivery: an array of `HEARER`


def hearers_of(frames: Frames) -> Iterable[tuple[int, float]]:
    """Who gets delivered frames, each with its rate back to the sender."""
    if frames.receiver == BROADCAST:
        return struct.iter_unpack("=if", frames.hearers)
    return ((frames.receiver, frames.rate_pps),)


class IpcChannel:
    def __init__(self, owner: int) -> None:
        self._owner = owner
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self._socket.bind((LOOPBACK, 0))
        self._socket.settimeout(0.5)
        # The kernel may charge a datagram twice its size.
        granted = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        self._window = max(1, granted // (2 * 2**16))
        self._datagram = memoryview(bytearray(_DATAGRAM.size + _DATAGRAM_BYTES))
        self._message = memoryview(b"")

    @property
    def port(self) -> int:
        return self._socket.getsockname()[1]

    def close(self) -> None:
        self._socket.close()

    def check_owner(self) -> None:
        if os.getppid() != self._owner:
            raise Orphaned

    def dial(self, port: int, password: str) -> None:
        self._socket.connect((LOOPBACK, port))
        self._socket.send(password.encode())
        self._read()

    def answer(self, password: str) -> None:
        """Wait for the caller who knows the password, and from then on hear nobody else."""
        while True:
            size, address = self._read()
            if self._datagram[:size] == password.encode():
                break
        self._socket.connect(address)
        self._socket.send(b".")

    def send(self, note: dict[str, Any], bursts: Iterable[Frames] = ()) -> None:
        text = json.dumps(note).encode()
        pieces: list[bytes | memoryview] = [_LENGTH.pack(len(text)), text]
        for *link_layer, data, hearers in bursts:
            pieces += _RECORD.pack(*link_layer, data[0], len(data), len(hearers)), hearers
        message = memoryview(b"".join(pieces))
        for number, offset in enumerate(range(0, len(message), _DATAGRAM_BYTES)):
            if number and not number % self._window:
                self._read()
            head = _DATAGRAM.pack(offset, len(message))
            self._write(head, message[offset : offset + _DATAGRAM_BYTES])

    def receive(self) -> tuple[dict[str, Any], list[Frames]]:
        """The frames' hearers stay valid until the next call."""
        message = self._receive_message()
        at = _LENGTH.size + _LENGTH.unpack_from(message)[0]
        note, bursts = json.loads(bytes(message[_LENGTH.size : at])), []
        while at < len(message):
            *link_layer, start, size, hearers_size = _RECORD.unpack_from(message, at)
            at += _RECORD.size + hearers_size
            place, hearers = range(start, start + size), message[at - hearers_size : at]
            bursts.append(Frames._make((*link_layer, place, hearers)))
        return note, bursts

    def _receive_message(self) -> memoryview:
        datagrams = received = 0
        while True:
            size = self._read()[0] - _DATAGRAM.size
            offset, length = _DATAGRAM.unpack_from(self._datagram)
            if length > len(self._message):
                self._message = memoryview(bytearray(2 * length))
            self._message[offset : offset + size] = self._datagram[_DATAGRAM.size :][:size]
            datagrams, received = datagrams + 1, received + size
            if received == length:
                return self._message[:length]
            if not datagrams % self._window:
                self._write(b".")

    def _write(self, *pieces: bytes | memoryview) -> None:
        try:
            self._socket.sendmsg(pieces)
        except ConnectionRefusedError:
            raise Orphaned from None

    def _read(self) -> tuple[int, Any]:
        while True:
            self.check_owner()
            try:
                return self._socket.recvfrom_into(self._datagram)
            except TimeoutError:
                continue
            except ConnectionRefusedError:
                raise Orphaned from None
