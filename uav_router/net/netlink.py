"""The few netlink messages that a router exchanges all through a flight.

They are packed here because pyroute2 builds an object for every attribute, which would hold the
routing thread up on a small computer. What is set up once goes through pyroute2.
"""

import errno
import os
import select
import socket
import struct
import sys

ACKNOWLEDGE, DUMP, CREATE_OR_REPLACE = 0x4, 0x300, 0x500

_MESSAGE = struct.Struct("=IHHII")  # length, type, flags, sequence, port
_ATTRIBUTE = struct.Struct("=HH")  # length, type
_REQUEST, _ERROR, _DONE = 1, 2, 3
_TYPE_BITS = 0x3FFF
_PATIENCE_S = 2.0


class NetlinkSocket:
    def __init__(self, protocol: int) -> None:
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, protocol)
        self._socket.settimeout(_PATIENCE_S)
        self._sequence = 0

    def close(self) -> None:
        self._socket.close()

    def ask(self, kind: int, flags: int, body: bytes) -> list[bytes]:
        """The bodies of the kernel's answers. Give `ACKNOWLEDGE` or `DUMP`. Raises `OSError`."""
        self._sequence = (self._sequence + 1) % 2**32
        head = _MESSAGE.pack(_MESSAGE.size + len(body), kind, flags | _REQUEST, self._sequence, 0)
        self._socket.send(head + body)
        answers: list[bytes] = []
        while True:
            data, start = self._socket.recv(2**16), 0
            while start < len(data):
                length, kind, _, sequence, _ = _MESSAGE.unpack_from(data, start)
                body, start = data[start + _MESSAGE.size : start + length], start + _aligned(length)
                if sequence != self._sequence:
                    continue
                if kind not in (_ERROR, _DONE):
                    answers.append(body)
                elif code := -int.from_bytes(body[:4], sys.byteorder, signed=True):
                    raise OSError(code, os.strerror(code))
                else:
                    return answers


class NetlinkWatch:
    """Tells whether the kernel has announced anything to some groups, which are bits."""

    def __init__(self, protocol: int, groups: int) -> None:
        self._socket = socket.socket(
            socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK, protocol
        )
        try:
            self._socket.bind((0, groups))
        except OSError:
            self._socket.close()
            raise
        self._readable = select.poll()
        self._readable.register(self._socket, select.POLLIN)

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def take_change(self) -> bool:
        changed = False
        while self._readable.poll(0):
            try:
                self._socket.recv(1)
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    break
            changed = True
        return changed


def attribute(kind: int, value: bytes) -> bytes:
    length = _ATTRIBUTE.size + len(value)
    return (_ATTRIBUTE.pack(length, kind) + value).ljust(_aligned(length), b"\0")


def attributes(data: bytes) -> dict[int, bytes]:
    found, start = {}, 0
    while start + _ATTRIBUTE.size <= len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, start)
        found[kind & _TYPE_BITS] = data[start + _ATTRIBUTE.size : start + length]
        start += _aligned(max(length, _ATTRIBUTE.size))
    return found


def _aligned(length: int) -> int:
    return -(-length // 4) * 4
