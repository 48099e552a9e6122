"""Opens a MAVLink stream, but never takes one from another program.

A UDP port and a serial port each give their bytes to one reader, and pymavlink would open both
regardless. Once the router has one, a program that comes later is refused it.
"""

import errno
import fcntl
import os
import re
import socket
import sys
import termios
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

_OWN_SYSTEM, _OWN_COMPONENT = 253, 25  # 255 would pass for the ground control station's link
_DIALECT = "ardupilotmega"  # the common messages, and the report of ArduPilot's estimator
_UDP_SERVER = re.compile(r"(?:udp:|udpin:|(?=[\d.]+:))([\w.-]*):(\d+)")
_TAKEN = "another program reads it; give the router a stream of its own"
_LOOK_INTERVAL_S = 0.05
_LOOKS, _LOOKS_UNREAD = 100, 24


@contextmanager
def open_stream(address: str, cancelled: threading.Event) -> Iterator[Any]:
    """A connection of pymavlink's."""
    with ExitStack() as stack:
        if server := _UDP_SERVER.fullmatch(address):
            own = stack.enter_context(_bound_alone(server[1], int(server[2])))
            connection = stack.enter_context(closing(_connect("udpin:127.0.0.1:0")))
            connection.port.close()
            connection.port, connection.fd = own, own.fileno()
        elif address.startswith("/dev/"):
            port = _claim_serial_port(address.partition(",")[0], stack, cancelled)
            connection = stack.enter_context(closing(_connect(address)))
            fcntl.ioctl(port, termios.TIOCEXCL)
            stack.callback(_end_exclusion, port)
        else:
            connection = stack.enter_context(closing(_connect(address)))
        yield connection


def _connect(address: str) -> Any:
    os.environ.setdefault("MAVLINK20", "1")  # it reads version 1 as well
    os.environ.setdefault("MAVLINK_DIALECT", _DIALECT)  # or the import loads all of them
    from pymavlink import mavutil  # slow to load

    connection = mavutil.mavlink_connection(
        address,
        source_system=_OWN_SYSTEM,
        source_component=_OWN_COMPONENT,
        dialect=_DIALECT,
        retries=0,
    )
    connection.handle_eof = connection.handle_disconnect = _hang_up  # its own only print
    return connection


def _hang_up() -> None:
    raise OSError("the other end has closed the connection")


@contextmanager
def _bound_alone(host: str, port: int) -> Iterator[socket.socket]:
    """Without SO_REUSEADDR, the kernel lets no other socket share the port."""
    with socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as own:
        with _named_if_taken():
            own.bind((host, port))
        yield own


def _claim_serial_port(path: str, stack: ExitStack, cancelled: threading.Event) -> int:
    """Reads nothing and changes no setting, since either would harm a program that has the port."""
    with _named_if_taken():
        port = os.open(path, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
        stack.callback(os.close, port)
        if not os.isatty(port):
            raise OSError("it is no serial port")
        # Whoever reads MAVLink leaves the mode in which the terminal waits for whole lines.
        if not termios.tcgetattr(port)[3] & termios.ICANON:
            _await_unread_bytes(port, cancelled)
        fcntl.flock(port, fcntl.LOCK_EX | fcntl.LOCK_NB)
    return port


def _await_unread_bytes(port: int, cancelled: threading.Event) -> None:
    """Many programs take no lock, and another user's cannot be seen. But they leave no bytes."""
    unread_bytes = looks_unread = 0
    for _ in range(_LOOKS):
        before = unread_bytes
        unread_bytes = int.from_bytes(fcntl.ioctl(port, termios.FIONREAD, bytes(4)), sys.byteorder)
        if unread_bytes < before:
            raise OSError(_TAKEN)
        looks_unread += unread_bytes > 0
        if looks_unread >= _LOOKS_UNREAD:
            return
        if cancelled.wait(_LOOK_INTERVAL_S):
            break
    raise OSError(f"it is silent, or {_TAKEN}")


def _end_exclusion(port: int) -> None:
    with suppress(OSError):  # it has been unplugged
        fcntl.ioctl(port, termios.TIOCNXCL)


@contextmanager
def _named_if_taken() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.EADDRINUSE, errno.EBUSY, errno.EWOULDBLOCK):
            raise OSError(_TAKEN) from None
        raise
