"""The UDP socket of the scenario's traffic in each namespace."""

import socket
from collections.abc import Iterator, Sequence
from contextlib import suppress

from sim_bridge.netns import packets
from sim_bridge.netns.routers import TRAFFIC_PORT, mesh_address
from sim_bridge.wifi.transfer import is_receipt
from uav_router.traffic.addresses import IpSettings

_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33
_BUFFER_BYTES = 8 << 20
_EVERYONE = str(IpSettings().address(1).network.broadcast_address)


def open_socket() -> socket.socket:
    """In the caller's namespace."""
    udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    for option in (_SO_SNDBUFFORCE, _SO_RCVBUFFORCE):
        udp.setsockopt(socket.SOL_SOCKET, option, _BUFFER_BYTES)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    udp.bind(("", TRAFFIC_PORT))
    return udp


def traffic_in(ip_packet: bytes) -> bytes:
    """Its payload, if an IP packet is a datagram or a piece of a task; or else nothing."""
    port, payload = packets.udp(ip_packet)
    return payload if port == TRAFFIC_PORT and not is_receipt(payload) else b""


class Ports:
    def __init__(self, sockets: Sequence[socket.socket]) -> None:
        self._sockets = sockets
        self._addresses = [(mesh_address(node), TRAFFIC_PORT) for node in range(len(sockets))]
        self._nodes = {address: node for node, address in enumerate(self._addresses)}

    def send(self, source: int, destination: int, payload: bytes) -> bool:
        """False if the kernel does not take it, as when it has no route."""
        try:
            self._sockets[source].sendto(payload, self._addresses[destination])
        except OSError:
            return False
        return True

    def broadcast(self, source: int, payload: bytes) -> None:
        with suppress(OSError):  # babeld has no route for it
            self._sockets[source].sendto(payload, (_EVERYONE, TRAFFIC_PORT))

    def waiting(self, node: int) -> Iterator[tuple[bytes, int]]:
        """Each payload with its source. What a user's program sent to this port is left out."""
        while True:
            try:
                payload, address = self._sockets[node].recvfrom(2**16)
            except OSError:
                return
            if address in self._nodes:
                yield payload, self._nodes[address]
