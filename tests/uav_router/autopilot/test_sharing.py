"""The router takes no stream from another program, and loses none to one that comes later."""

import fcntl
import os
import select
import socket
import sys
import termios
import threading
import tty
from contextlib import ExitStack, closing
from itertools import count

import pytest
import serial

from tests.lab import PATIENCE_S, wait_until
from tests.uav_router.autopilot.messages import packed, position
from uav_router.autopilot.mavlink import MavlinkFeed
from uav_router.autopilot.settings import PositionSettings
from uav_router.protocol.settings import RouterSettings

TIOCGEXCL = 0x80045440


@pytest.fixture
def stack():
    with ExitStack() as made:
        yield made


def start(stack, address):
    fixes, settings = [], PositionSettings(position_mavlink=address)
    feed = MavlinkFeed(settings, RouterSettings(id=1), fixes.append)
    return stack.enter_context(closing(feed)), fixes


def is_refused(feed):
    return any("another program reads it" in problem.text for problem in feed.problems())


def stream_until(condition, send):
    times_s = count(1)
    wait_until(lambda: send(packed(position(next(times_s)))) and condition())


def listen(stack, port):
    """As MAVROS does, on all addresses and willing to share, but only on the loopback interface."""
    program = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    program.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    program.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")
    program.bind(("", port))
    program.settimeout(PATIENCE_S)
    return program


def new_terminal(stack):
    ends = os.openpty()
    for end in ends:
        stack.callback(os.close, end)
    return ends


@pytest.mark.parametrize("kind", ["udpin:", "udp:", ""])
def test_a_udp_port_stays_with_whoever_had_it_first(stack, kind):
    program, autopilot = listen(stack, 0), listen(stack, 0)
    address = "127.0.0.1", program.getsockname()[1]
    feed, fixes = start(stack, f"{kind}{address[0]}:{address[1]}")
    wait_until(lambda: is_refused(feed))
    autopilot.sendto(b"for the program", address)
    assert program.recv(99) == b"for the program"

    program.close()
    stream_until(lambda: fixes, lambda data: autopilot.sendto(data, address))
    with pytest.raises(OSError, match="in use"):
        listen(stack, address[1])


def test_a_program_that_reads_a_serial_port_without_a_lock_loses_no_byte(stack):
    autopilot, port = new_terminal(stack)
    tty.setraw(port)
    settings, sent, got, done = termios.tcgetattr(port), [], [], threading.Event()

    def read():
        while not done.is_set():
            if select.select([port], [], [], 0.1)[0] and not done.wait(0.1):
                got.append(os.read(port, 4096))

    program = threading.Thread(target=read)
    program.start()
    stack.callback(program.join), stack.callback(done.set)
    feed, fixes = start(stack, f"{os.ttyname(port)},921600")
    stream_until(
        lambda: is_refused(feed), lambda data: sent.append(data) or os.write(autopilot, data)
    )
    wait_until(lambda: b"".join(got) == b"".join(sent))
    assert (fixes, termios.tcgetattr(port)) == ([], settings)


def test_a_serial_port_that_is_locked_is_left_alone_and_then_locked_in_turn(stack):
    autopilot, port = new_terminal(stack)
    fcntl.flock(port, fcntl.LOCK_EX)
    feed, fixes = start(stack, os.ttyname(port))
    wait_until(lambda: is_refused(feed))

    fcntl.flock(port, fcntl.LOCK_UN)
    stream_until(lambda: fixes, lambda data: os.write(autopilot, data))
    assert int.from_bytes(fcntl.ioctl(port, TIOCGEXCL, bytes(4)), sys.byteorder)
    with pytest.raises(serial.SerialException):
        serial.Serial(os.ttyname(port), exclusive=True)
