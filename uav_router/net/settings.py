"""The interfaces that a router is to use, and whether it can."""

import socket
from dataclasses import dataclass
from ipaddress import IPv4Address

from uav_router.errors import InputError
from uav_router.net.interface import Interface, check_name, look_up
from uav_router.net.udp import IP_AND_UDP_BYTES
from uav_router.protocol.settings import check_limits, setting
from uav_router.protocol.status import ERROR, Problem
from uav_router.protocol.wire.backup import NO_BACKUP
from uav_router.protocol.wire.packet import DATA_OVERHEAD_BYTES, TrafficClass

DEFAULT_PORT = 7707
MIN_INTERFACE_MTU = 576


@dataclass(frozen=True)
class RadioSettings:
    interfaces: tuple[str, ...] = setting((), "The interfaces to route over, such as [wlan0].")
    backup_interfaces: tuple[str, ...] = setting(
        (), "Entries of 'INTERFACE [LOWEST_CLASS]' that stand by until no other gives a path."
    )
    peers: tuple[str, ...] = setting(
        (), "Entries of 'INTERFACE ADDRESS' for neighbours that broadcasts do not reach."
    )
    open_interfaces: tuple[str, ...] = setting(
        (), "Those of them that stay open for this host's own address there, as for ssh."
    )
    port: int = setting(
        DEFAULT_PORT, "The UDP port; the same in the whole swarm.", between=(1, 65535)
    )
    driver_readings: bool = setting(
        True, "Whether a Wi-Fi driver's signal, rate and retries may raise a link's cost."
    )

    def __post_init__(self) -> None:
        check_limits(self)
        if not self.in_use:
            raise InputError("interfaces is not set: name the radio, as in -p interfaces:=[wlan0]")
        for name in self.interfaces:
            check_name(name, "interfaces")
            if self.interfaces.count(name) > 1:
                raise InputError(f"interfaces has {name} twice; name each interface once")
        for name in self.open_interfaces:
            if name not in self.in_use:
                raise InputError(
                    f"open_interfaces has {name!r}, which is not in interfaces: "
                    "the router closes no others"
                )

    @property
    def in_use(self) -> list[str]:
        """An interface that a peer or a backup names need not be in `interfaces` too."""
        of_peers = [name for name, _ in map(_peer, self.peers)]
        return list(dict.fromkeys([*self.interfaces, *of_peers, *self._backups()]))

    def backup_class(self, name: str) -> int:
        return self._backups().get(name, NO_BACKUP)

    def peers_on(self, name: str) -> list[str]:
        return list(dict.fromkeys(to for each, to in map(_peer, self.peers) if each == name))

    def _backups(self) -> dict[str, int]:
        backups = dict(map(_backup, self.backup_interfaces))
        if len(backups) < len(self.backup_interfaces):
            raise InputError("backup_interfaces has an interface twice; name each one once")
        return backups

    def largest_payload_bytes(self) -> int:
        """What one frame holds on every interface that exists now. A backup takes fragments."""
        usual = [name for name in self.in_use if name not in self._backups()] or self.in_use
        found = [each.mtu for each in map(look_up, usual) if each]
        mtu = max(MIN_INTERFACE_MTU, min(found, default=2**16))
        return mtu - IP_AND_UDP_BYTES - DATA_OVERHEAD_BYTES


def _peer(entry: str) -> tuple[str, str]:
    try:
        name, text = entry.split()
        address = IPv4Address(text)
    except ValueError:
        raise InputError(
            f"peers has {entry!r}; an entry is an interface and an IPv4 address, "
            "such as 'wg0 10.9.0.4'"
        ) from None
    if address.is_multicast or address.is_unspecified or address.is_reserved:
        raise InputError(f"peers has {entry!r}; the address must be that of one host")
    check_name(name, "peers")
    return name, str(address)


def _backup(entry: str) -> tuple[str, int]:
    name, *rest = entry.split() or [""]
    classes = {each.name.lower(): each for each in TrafficClass}
    if (lowest := classes.get(" ".join(rest).lower() or "bulk")) is None:
        raise InputError(
            f"backup_interfaces has {entry!r}; an entry is an interface, and then perhaps the "
            f"lowest class that it may carry: {', '.join(classes)}"
        )
    check_name(name, "backup_interfaces")
    return name, int(lowest)


def unfitness(name: str, interface: Interface | None) -> Problem | None:
    """Why a router cannot use the interface, and after a colon what mends that."""
    if interface is None:
        others = ", ".join(each for _, each in socket.if_nameindex())
        text = f"waiting for interface {name}, which does not exist: or name one of {others}"
        return Problem(ERROR, "interface_missing", text)
    if not interface.is_up:
        return Problem(ERROR, "interface_down", f"{name} is down: run 'ip link set {name} up'")
    if interface.address is None:
        text = f"{name} has no IPv4 address: give it one with 'ip address add'"
        return Problem(ERROR, "interface_unaddressed", text)
    if interface.mtu < MIN_INTERFACE_MTU:
        text = f"{name} has an MTU of {interface.mtu}: raise it to {MIN_INTERFACE_MTU} or more"
        return Problem(ERROR, "small_mtu", text)
    return None


def no_broadcast(name: str) -> str:
    return f"{name} passes no broadcasts: at one end, name the other in peers, as '{name} ADDRESS'"
