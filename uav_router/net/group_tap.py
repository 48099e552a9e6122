"""Takes whole IPv4 packets of some multicast groups off a cable, and puts others on it."""

import socket
import struct
from collections.abc import Sequence
from contextlib import ExitStack
from ipaddress import IPv4Address

from uav_router.net.udp import attach_filter

_IPV4 = 0x0800
_SOL_PACKET, _AUXDATA = 263, 8
_CHECKSUM_NOT_READY = 1 << 3
_DESTINATION_AT, _PROTOCOL_AT = 16, 9
_MOST_READ = 64


class GroupTap:
    def __init__(self, interface: str, groups: Sequence[IPv4Address]) -> None:
        """It needs CAP_NET_RAW. Raises `OSError`."""
        self._interface = interface
        with ExitStack() as stack:
            kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
            self._socket = stack.enter_context(socket.socket(socket.AF_PACKET, kind))
            # Load the destination, and keep the packet if it is any of the groups.
            tests = [(0x15, len(groups) - n, 0, int(each)) for n, each in enumerate(groups)]
            ends = (0x06, 0, 0, 0), (0x06, 0, 0, 2**16)
            attach_filter(self._socket, [(0x20, 0, 0, _DESTINATION_AT), *tests, *ends])
            self._socket.setsockopt(_SOL_PACKET, _AUXDATA, 1)
            self._socket.bind((interface, _IPV4))
            # Switches and network cards pass a group on only to its members.
            member = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            for group in groups:
                request = struct.pack("4s4xi", group.packed, socket.if_nametoindex(interface))
                member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, request)
            self._stack = stack.pop_all()

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._stack.close()

    def read(self) -> list[bytes]:
        packets: list[bytes] = []
        for _ in range(_MOST_READ):
            try:
                data, notes, _, _ = self._socket.recvmsg(2**16, socket.CMSG_SPACE(32))
            except OSError:
                break
            packet = data[: int.from_bytes(data[2:4], "big")]  # Ethernet pads short ones
            (status,) = struct.unpack_from("I", notes[0][2])
            if status & _CHECKSUM_NOT_READY and packet[_PROTOCOL_AT] == socket.IPPROTO_UDP:
                at = 4 * (packet[0] & 0xF) + 6  # it is from a container, and may do without
                packet = packet[:at] + bytes(2) + packet[at + 2 :]
            packets.append(packet)
        return packets

    def write(self, packet: bytes) -> None:
        """Raises `OSError`."""
        _, high, *low = packet[_DESTINATION_AT : _DESTINATION_AT + 4]
        hardware_address = bytes([1, 0, 0x5E, high & 0x7F, *low])
        self._socket.sendto(packet, (self._interface, _IPV4, 0, 0, hardware_address))
