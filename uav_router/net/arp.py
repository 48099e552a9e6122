"""Keeps neighbours in the kernel's ARP table, so that no packet to a next hop waits for ARP.

An ARP request is a broadcast, which a radio does not retry, and the kernel repeats it only after a
second. Beacons carry their sender's hardware address instead. The entries are ordinary ones, which
the kernel checks by itself again once no router renews them.

Without CAP_NET_ADMIN the table cannot be written. An empty datagram then makes the kernel ask as
soon as a neighbour appears, which is usually well before the first packet.
"""

import socket
import struct
from typing import Final

from uav_router.net.netlink import ACKNOWLEDGE, CREATE_OR_REPLACE, NetlinkSocket, attribute
from uav_router.net.udp import send_empty

_RENEW_S: Final = 5.0  # by default, the kernel trusts an entry for 15 s or more
_NEW_NEIGHBOUR: Final = 28
_REACHABLE: Final = 2
_DESTINATION: Final = 1
_HARDWARE_ADDRESS: Final = 2


class ArpTable:
    def __init__(self, name: str, index: int) -> None:
        self.shared_address = ""  # one that two neighbours have
        self._name = name
        self._head = struct.pack("=B3xiH2x", socket.AF_INET, index, _REACHABLE)
        self._netlink = NetlinkSocket(socket.NETLINK_ROUTE)
        self._entered: dict[str, bytes] = {}
        self._renewed_at = 0.0

    def close(self) -> None:
        self._netlink.close()

    def follow(self, neighbours: list[tuple[str, bytes]], now: float) -> None:
        """Take the IP address and the hardware address of every neighbour that is heard."""
        renews = now - self._renewed_at >= _RENEW_S
        if renews:
            self._renewed_at = now
        before, self._entered, self.shared_address = self._entered, {}, ""
        for address, hardware_address in neighbours:
            if self._entered.setdefault(address, hardware_address) != hardware_address:
                self.shared_address = address
            elif (is_new := before.get(address) != hardware_address) or renews:
                try:
                    self._enter(address, hardware_address)
                except OSError:
                    if is_new:
                        send_empty(self._name, address)

    def _enter(self, address: str, hardware_address: bytes) -> None:
        body = self._head + attribute(_DESTINATION, socket.inet_aton(address))
        body += attribute(_HARDWARE_ADDRESS, hardware_address)
        self._netlink.ask(_NEW_NEIGHBOUR, ACKNOWLEDGE | CREATE_OR_REPLACE, body)
