"""A best-effort message comes in one burst, which DDS's socket must hold."""

import os
import socket
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

IMAGE_BUFFER_BYTES = 4_194_304
_WIDE_BYTES = 16_777_216
_SO_RCVBUFFORCE = 33


def widen_buffers() -> None:
    """With CAP_NET_ADMIN, beyond net.core.rmem_max. DDS's must be the only UDP sockets yet."""
    for each in _udp_sockets():
        with suppress(PermissionError):
            each.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _WIDE_BYTES)


def has_room_for_images() -> bool:
    sizes = [each.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) for each in _udp_sockets()]
    if max(sizes, default=0) >= 2 * _WIDE_BYTES:  # Linux doubles what it is asked for
        return True
    try:
        return int(Path("/proc/sys/net/core/rmem_max").read_text()) >= IMAGE_BUFFER_BYTES
    except OSError:  # older kernels hide it inside a network namespace
        return True


def _udp_sockets() -> Iterator[socket.socket]:
    for name in os.listdir("/proc/self/fd"):
        try:
            if not os.readlink(f"/proc/self/fd/{name}").startswith("socket:"):
                continue
            copy = socket.socket(fileno=os.dup(int(name)))
        except OSError:  # it has been closed meanwhile
            continue
        with copy:
            if (copy.family, copy.type) == (socket.AF_INET, socket.SOCK_DGRAM):
                yield copy
