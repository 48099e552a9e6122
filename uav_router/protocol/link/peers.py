"""Neighbours that are reached without broadcasts: those that are listed, and those that call.

A peer's beacons say that they are addressed, so only one end needs an entry. It is known by its id,
and is answered where it was last heard from. While it has no link, its listed address is tried too.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Final

from uav_router.protocol.link.interface import Interface
from uav_router.protocol.wire.frame import Refused

MAX_PEERS: Final = 128
_FORGOTTEN_S: Final = 120.0


class Peers:
    def __init__(self, new_interface: Callable[[str], Interface]) -> None:
        self.all: list[Interface] = []
        self._by_id: dict[tuple[str, int], Interface] = {}
        self._new_interface = new_interface

    def on(self, device: Interface) -> list[Interface]:
        return [each for each in self.all if each.device == device.name]

    def attach(self, device: Interface, addresses: Sequence[Hashable]) -> None:
        listed = [each.listed_address for each in self.on(device)]
        for address in addresses:
            if address not in listed:
                self._add(device, f"{device.name} {address}", address).listed_address = address
        for each in self.on(device):
            if each.listed_address is not None:
                each.attach(device.mtu, b"")

    def calling(self, device: Interface, sender: int, address: Hashable) -> Interface:
        """The peer that an authentic, addressed beacon is from."""
        peer = self._by_id.get((device.name, sender))
        listed = next((k for k in self.on(device) if k.listed_address == address), None)
        if listed and listed is not peer:
            if peer and peer.listed_address is None:
                peer.detach()
            self._by_id = {key: each for key, each in self._by_id.items() if each is not listed}
            peer = listed
        if peer is None:
            if len(self.all) >= MAX_PEERS:
                raise Refused("too_many_neighbours")
            peer = self._add(device, f"{device.name} #{len(self.all)}", address)
        self._by_id[device.name, sender] = peer
        peer.attach(device.mtu, b"")
        return peer

    def expire(self, now: float) -> None:
        for each in self.all:
            if each.listed_address is None and now - each.heard_at > _FORGOTTEN_S:
                each.detach()

    def _add(self, device: Interface, name: str, address: Hashable) -> Interface:
        peer = self._new_interface(name)
        peer.device, peer.address, peer.number = device.name, address, device.number
        peer.standby.own_class, peer.standby.is_on = device.standby.own_class, device.standby.is_on
        self.all.append(peer)
        return peer
