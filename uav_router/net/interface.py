"""Reads and sets a network interface through the ioctls of netdevice(7)."""

import fcntl
import socket
import struct
from ipaddress import IPv4Interface
from typing import NamedTuple

from uav_router.errors import InputError

_GET_FLAGS, _SET_FLAGS = 0x8913, 0x8914
_GET_ADDRESS, _SET_ADDRESS, _SET_NETMASK = 0x8915, 0x8916, 0x891C
_GET_MTU, _SET_MTU = 0x8921, 0x8922
_GET_INDEX, _SET_QUEUE_LENGTH = 0x8933, 0x8943
_GET_HARDWARE_ADDRESS, _ETHERNET = 0x8927, 1
_UP, _BROADCASTS = 0x1, 0x2
_NAME_BYTES = 16
_NOT_IN_NAMES = '/:%\0"*\\'  # the last three have a meaning to nft
_TRANSMIT_DROPS_COLUMN = 11


class Interface(NamedTuple):
    number: int  # new whenever the interface is created anew
    is_up: bool
    mtu: int
    address: str | None
    hardware_address: bytes  # empty unless it is of Ethernet's kind, as Wi-Fi's is


def check_name(name: str, setting: str) -> None:
    if "," in name:
        raise InputError(f"{setting} has {name!r} as one name; a list is written [wlan0,eth0]")
    if not 0 < len(name.encode()) < _NAME_BYTES or any(
        c in _NOT_IN_NAMES or c.isspace() for c in name
    ):
        raise InputError(f"{setting} has {name!r}; it must be an interface name, such as wlan0")


def real_name(name: str) -> str:
    """An interface also answers to alternative names, which the firewall does not know."""
    try:
        return socket.if_indextoname(socket.if_nametoindex(name))
    except OSError:
        return name


def request(name: str, value: bytes = b"") -> bytes:
    """A `struct ifreq`."""
    return struct.pack(f"{_NAME_BYTES}s24s", name.encode(), value)


def look_up(name: str) -> Interface | None:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:

        def get(code: int, layout: str) -> int:
            return struct.unpack_from(layout, fcntl.ioctl(handle, code, request(name)), 16)[0]

        try:
            index, flags, mtu = get(_GET_INDEX, "i"), get(_GET_FLAGS, "H"), get(_GET_MTU, "i")
            answer = fcntl.ioctl(handle, _GET_HARDWARE_ADDRESS, request(name))
        except OSError:
            return None
        try:
            address = socket.inet_ntoa(fcntl.ioctl(handle, _GET_ADDRESS, request(name))[20:24])
        except OSError:
            address = None
        kind, hardware = struct.unpack_from("H6s", answer, 16)
        return Interface(index, bool(flags & _UP), mtu, address, hardware * (kind == _ETHERNET))


def has_broadcast(name: str) -> bool:
    """A tunnel has none, though some pass a packet for 255.255.255.255 all the same."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        (flags,) = struct.unpack_from("H", fcntl.ioctl(handle, _GET_FLAGS, request(name)), 16)
    return bool(flags & _BROADCASTS)


def bring_up(name: str, address: IPv4Interface, mtu: int, queue_packets: int) -> None:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        for code, value in (
            (_SET_MTU, struct.pack("i", mtu)),
            (_SET_QUEUE_LENGTH, struct.pack("i", queue_packets)),
            (_SET_ADDRESS, struct.pack("H2x4s", socket.AF_INET, address.packed)),
            (_SET_NETMASK, struct.pack("H2x4s", socket.AF_INET, address.netmask.packed)),
        ):
            fcntl.ioctl(handle, code, request(name, value))
        (flags,) = struct.unpack_from("H", fcntl.ioctl(handle, _GET_FLAGS, request(name)), 16)
        fcntl.ioctl(handle, _SET_FLAGS, request(name, struct.pack("H", flags | _UP)))


def transmit_drops(devices: str, name: str) -> int:
    """What the kernel could not hand to an interface. `devices` is the text of /proc/net/dev."""
    for line in devices.splitlines():
        device, _, counters = line.partition(":")
        if device.strip() == name:
            return int(counters.split()[_TRANSMIT_DROPS_COLUMN])
    return 0
