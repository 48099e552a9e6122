"""What the router and its local clients share: the socket's name, and lines of JSON on it.

The socket is abstract, so it belongs to its network namespace and leaves no file behind.
Its name ends in a random part, so nobody can take it first. Anyone can make such a name,
so each end checks who the other is.
"""

import json
import re
import secrets
import socket
import struct
from pathlib import Path
from typing import Any

from uav_router import clock

VERSION = 2
BUSY = "too many clients: try again"
_LISTED = re.compile(rb" 00010000 0001 01 +\d+ @(uav_router/(\d{1,5})/[0-9a-f]{16})$", re.MULTILINE)


def new_address(node: int) -> str:
    return f"\0uav_router/{node}/{secrets.token_hex(8)}"


def listening() -> list[tuple[int, str]]:
    """The id and address of each router in this network namespace."""
    found = _LISTED.findall(Path("/proc/self/net/unix").read_bytes())
    return sorted({(int(node), f"\0{name.decode()}") for name, node in found})


def peer(connection: socket.socket) -> tuple[int, int]:
    """The user and group at the other end, as the kernel knows them."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return struct.unpack("4xII", credentials)


def write_line(connection: socket.socket, value: dict[str, Any]) -> None:
    connection.sendall(json.dumps(value).encode() + b"\n")


def read_line(connection: socket.socket, most_bytes: int, timeout_s: float) -> dict[str, Any]:
    """Each side waits for the other's line, so nothing follows one. Raises OSError, ValueError."""
    line, give_up = b"", clock.now() + timeout_s
    while not line.endswith(b"\n"):
        if len(line) >= most_bytes:
            raise ValueError("the line is too long")
        line += read_some(connection, most_bytes - len(line), give_up)
    try:
        value = json.loads(line)
    except RecursionError:
        value = None
    if not isinstance(value, dict):
        raise ValueError("the line is not a JSON object")
    return value


def read_some(connection: socket.socket, most_bytes: int, give_up: float) -> bytes:
    left_s = give_up - clock.now()
    if left_s <= 0:
        raise TimeoutError
    connection.settimeout(left_s)
    if data := connection.recv(min(most_bytes, 1 << 20)):
        return data
    raise ConnectionResetError
