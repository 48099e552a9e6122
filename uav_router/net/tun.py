"""A TUN interface: IP packets from and to the programs on this host.

It outlives the router, so its routes stay, and the kernel drops what they lead to it meanwhile.
"""

import errno
import fcntl
import os
import select
import struct
from collections.abc import Sequence
from contextlib import suppress
from ipaddress import IPv4Interface, IPv4Network, IPv6Interface
from pathlib import Path
from typing import Final

from uav_router.errors import InputError
from uav_router.net.interface import bring_up, check_name, look_up, request, transmit_drops
from uav_router.net.routes import KERNEL, LAST_RESORT_TABLE, kernel_setting, netlink

_SET_INTERFACE: Final = 0x400454CA
_SET_PERSISTENT: Final = 0x400454CB
_SET_OWNER: Final = 0x400454CC
_TUN_WITHOUT_PACKET_INFO: Final = 0x1001
_QUEUE_PACKETS: Final = 2000
_READ_PACKETS: Final = 128
_LARGEST_PACKET: Final = 2**16
_MIN_IPV6_MTU: Final = 1280
_IPV6_METRIC: Final = 255  # just ahead of the kernel's own route
_FOR_EVERYONE: Final = tuple(map(IPv4Network, ("224.0.0.0/4", "255.255.255.255/32")))
_ADVICE: Final = {
    errno.EPERM: "grant CAP_NET_ADMIN, as the systemd unit does, or set tun to false",
    errno.EACCES: "make /dev/net/tun readable and writable, or set tun to false",
    errno.ENOENT: "load the driver with 'modprobe tun', or set tun to false",
    errno.EBUSY: "another program holds it; stop that one, or set tun_name",
}


class Tun:
    def __init__(
        self, name: str, address: IPv4Interface, addresses6: Sequence[IPv6Interface], mtu: int
    ) -> None:
        """It does without IPv6 where the kernel has none, or the MTU is too small for it."""
        check_name(name, "tun_name")
        self._name, self._address, self._mtu = name, address, mtu
        self._addresses6 = addresses6 if mtu >= _MIN_IPV6_MTU else ()
        self.addresses: list[str] = []  # those that it has
        self._fd = -1
        self._was_busy = False  # since the overflow was last taken
        self._packet = memoryview(bytearray(_LARGEST_PACKET))
        self.open()

    def open(self) -> None:
        name = self._name
        try:
            self._fd = _attach(name)
            self._configure()
            fcntl.ioctl(self._fd, _SET_OWNER, os.geteuid())  # or any user could take it over
            fcntl.ioctl(self._fd, _SET_PERSISTENT, 1)
        except OSError as error:
            self.close()
            advice = _ADVICE.get(error.errno or 0, "set tun_name to a name that is not in use")
            raise InputError(f"cannot make the TUN {name} ({error.strerror}): {advice}") from None
        self._overflowed = self._kernel_drops()
        self._readable = select.poll()
        self._readable.register(self._fd, select.POLLIN)

    def repair(self) -> None:
        """Put back the address if it was taken off, and the route's options after a time down."""
        interface = look_up(self._name)
        if interface is None or not interface.is_up:
            self._is_configured = False
        elif not (self._is_configured and interface.address):
            self._configure()

    def fileno(self) -> int:
        return self._fd

    def close(self) -> None:
        if self._fd >= 0:
            os.close(self._fd)
            self._fd = -1

    def read(self, *, everything: bool = False) -> list[bytes]:
        """Raises OSError once the interface has been deleted."""
        packets: list[bytes] = []
        most = _QUEUE_PACKETS if everything else _READ_PACKETS
        try:
            while len(packets) < most and self._readable.poll(0):
                packets.append(bytes(self._packet[: os.readv(self._fd, [self._packet])]))
        except BlockingIOError:
            pass
        self._was_busy |= bool(packets)
        return packets

    def write(self, packets: list[bytes]) -> int:
        """Return how many the kernel refused. It never blocks, however slow the reader is."""
        refused = 0
        for packet in packets:
            try:
                os.write(self._fd, packet)
            except OSError:
                refused += 1
        return refused

    def take_overflow(self) -> int:
        """The packets that the kernel dropped since the last call, because its queue was full."""
        if not self._was_busy:
            return 0
        self._was_busy = False
        before, self._overflowed = self._overflowed, self._kernel_drops()
        return max(0, self._overflowed - before)

    def _configure(self) -> None:
        name, address = self._name, self._address
        # The kernel's own link-local address would be random, and so belong to no node.
        with suppress(OSError):
            kernel_setting(6, name, "addr_gen_mode").write_text("1")
        for version in (4, 6):
            with suppress(OSError):
                kernel_setting(version, name, "ignore_routes_with_linkdown").write_text("0")
        bring_up(name, address, self._mtu, _QUEUE_PACKETS)
        self.addresses = [str(address.ip)]
        with suppress(OSError), netlink() as kernel:
            kernel.add_route(name, address.network, proto=KERNEL, prefsrc=str(address.ip))
            for network in _FOR_EVERYONE:
                kernel.add_route(name, network, table=LAST_RESORT_TABLE)
            networks = {each.network for each in self._addresses6}
            for former in set(kernel.addresses6(name)) - set(self._addresses6):
                if former.network in networks:  # it is from a run under another id
                    kernel.delete_address(name, former)
            for address6 in self._addresses6:
                kernel.add_address(name, address6)
                if not address6.is_link_local:
                    kernel.add_route(name, address6.network, proto=KERNEL, priority=_IPV6_METRIC)
                    self.addresses.append(str(address6.ip))
        self._is_configured = True

    def _kernel_drops(self) -> int:
        return transmit_drops(Path("/proc/self/net/dev").read_text(), self._name)


def remove(name: str) -> bool:
    """Delete a TUN that no router holds, with its routes. Returns whether there was one."""
    check_name(name, "--tun-name")
    if look_up(name) is None:
        return False
    try:
        with open(_attach(name), "rb") as handle:
            fcntl.ioctl(handle, _SET_PERSISTENT, 0)
    except OSError as error:
        causes = {errno.EBUSY: "stop its router first", errno.EINVAL: "it is not a router's TUN"}
        cause = causes.get(error.errno or 0, f"{error.strerror}; run this as root")
        raise InputError(f"cannot remove {name}: {cause}") from None
    return True


def _attach(name: str) -> int:
    descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    try:
        flags = struct.pack("H", _TUN_WITHOUT_PACKET_INFO)
        fcntl.ioctl(descriptor, _SET_INTERFACE, request(name, flags))
    except OSError:
        os.close(descriptor)
        raise
    return descriptor
