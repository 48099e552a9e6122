"""A UDP socket tied to one interface, which sends and receives in bursts."""

import errno
import select
import socket
import struct
from array import array
from collections.abc import Sequence
from contextlib import suppress
from typing import Final

from uav_router.protocol.security.builder import Burst
from uav_router.protocol.wire.frame import Kind

IP_AND_UDP_BYTES: Final = 28
BROADCAST: Final = "255.255.255.255"

_UDP_SEGMENT: Final = 103
_UDP_GRO: Final = 104
_IP_MTU_DISCOVER: Final = 10
_NEVER_FRAGMENT: Final = 2
BUFFER_BYTES: Final = 4 << 20
# Older kernels silently cap the first of each pair at 208 KiB. The second needs CAP_NET_ADMIN.
_BUFFER_OPTIONS: Final = ((socket.SO_RCVBUF, 33), (socket.SO_SNDBUF, 32))
# What is read at once should still be in the cache when it is sent on.
_READ_BYTES: Final = 256 << 10
# DSCP CS6, which Wi-Fi drivers send ahead of data.
_NETWORK_CONTROL: Final = [(socket.IPPROTO_IP, socket.IP_TOS, struct.pack("i", 0xC0))]
# Linux's CoDel marks such frames where it would drop others, and a drop would count against the
# link. The mark is not read: the window already shrinks with the delay that causes it.
_ECN_CAPABLE: Final = 0x02
_INT: Final = struct.Struct("i")
_GRO_SPACE: Final = socket.CMSG_SPACE(4)
_ATTACH_FILTER: Final = 26
_DISCARD_PORT: Final = 9


def send_empty(interface: str, address: str, datagrams: int = 1) -> None:
    """To the discard port, for their effect on the link layer. What the kernel refuses is left."""
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
        for _ in range(datagrams):
            udp.sendto(b"", socket.MSG_DONTWAIT, (address, _DISCARD_PORT))


def _sort_floods(udp: socket.socket, takes_floods: bool) -> None:
    """Attach a classic BPF program, which sees the UDP header and then the frame."""
    kind_at, everything = 8 + 1, 2**16
    steps = (
        (0x80, 0, 0, 0),  # load the length
        (0x25, 0, 4, kind_at),  # if it has no kind, it is no flood
        (0x30, 0, 0, kind_at),  # load the kind
        (0x15, 1, 0, int(Kind.FLOOD)),
        (0x15, 0, 1, int(Kind.FRAGMENT)),
        (0x06, 0, 0, everything * takes_floods),  # return the bytes to keep
        (0x06, 0, 0, everything * (not takes_floods)),
    )
    attach_filter(udp, steps)


def attach_filter(handle: socket.socket, steps: Sequence[tuple[int, int, int, int]]) -> None:
    program = array("B", b"".join([struct.pack("HBBI", *step) for step in steps]))
    pointer = struct.pack("HP", len(steps), program.buffer_info()[0])
    handle.setsockopt(socket.SOL_SOCKET, _ATTACH_FILTER, pointer)
    program.pop()  # compiled code would free it after its last use, before the kernel has read it


class UdpSocket:
    def __init__(
        self,
        interface: str,
        port: int,
        address: str = "",
        *,
        offload: bool = True,
        takes_floods: bool | None = None,
    ) -> None:
        """It receives what is sent to `address`, or everything if that is empty.

        `offload` asks for segmentation and receive offload, where the kernel has them.
        With `takes_floods`, two sockets share an address: one gets floods, and one the rest.
        """
        self._port = port
        self._socket = udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        try:
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            for capped, forced in _BUFFER_OPTIONS:
                try:
                    udp.setsockopt(socket.SOL_SOCKET, forced, BUFFER_BYTES)
                except PermissionError:
                    udp.setsockopt(socket.SOL_SOCKET, capped, BUFFER_BYTES)
            udp.setsockopt(socket.IPPROTO_IP, _IP_MTU_DISCOVER, _NEVER_FRAGMENT)
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, _ECN_CAPABLE)
            if takes_floods is not None:
                udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                _sort_floods(udp, takes_floods)
            udp.bind((address, port))
        except OSError:
            udp.close()
            raise
        self._readable = select.poll()
        self._readable.register(udp, select.POLLIN)
        self.segments = offload and self._try_option(_UDP_SEGMENT, 0)
        if offload:
            self._try_option(_UDP_GRO, 1)

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def has_waiting(self) -> bool:
        """Asking costs less than the exception of a read that finds nothing."""
        return bool(self._readable.poll(0))

    def receive(self, most: int = 64) -> list[tuple[bytes, int, str]]:
        """What has arrived: the data, the size of its frames (0: one frame), and from where."""
        arrived: list[tuple[bytes, int, str]] = []
        size_bytes = 0
        while True:
            try:
                data, notes, _, (address, _) = self._socket.recvmsg(2**16, _GRO_SPACE)
            except OSError:
                return arrived
            arrived.append((data, _INT.unpack(notes[0][2])[0] if notes else 0, address))
            size_bytes += len(data)
            if len(arrived) == most or size_bytes >= _READ_BYTES or not self.has_waiting():
                return arrived

    def send(self, burst: Burst) -> None:
        data, size = burst.data, burst.frame_bytes
        target = (burst.address or BROADCAST, self._port)
        notes = _NETWORK_CONTROL if burst.control else []
        if len(data) <= size:
            self._socket.sendmsg([data], notes, 0, target)
            return
        if self.segments:
            try:
                segment = (socket.IPPROTO_UDP, _UDP_SEGMENT, struct.pack("H", size))
                self._socket.sendmsg([data], [*notes, segment], 0, target)
                return
            except OSError as error:
                if error.errno != errno.EIO:  # the driver cannot offload checksums
                    raise
                self.segments = False
        frames = memoryview(data)
        for start in range(0, len(data), size):
            self._socket.sendmsg([frames[start : start + size]], notes, 0, target)

    def _try_option(self, option: int, value: int) -> bool:
        try:
            self._socket.setsockopt(socket.IPPROTO_UDP, option, value)
        except OSError:
            return False
        return True
