"""The interfaces that a router is to use, and whether it can."""

import socket
from dataclasses import dataclass

from uav_router.errors import InputError
from uav_router.net.interface import Interface, check_name, look_up
from uav_router.net.udp import IP_AND_UDP_BYTES
from uav_router.protocol.settings import check_limits, setting
from uav_router.protocol.status import ERROR, Problem
from uav_router.protocol.wire.packet import DATA_OVERHEAD_BYTES

DEFAULT_PORT = 7707
MIN_INTERFACE_MTU = 576


@dataclass(frozen=True)
class RadioSettings:
    interfaces: tuple[str, ...] = setting((), "The interfaces to route over, such as [wlan0].")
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
        if not self.interfaces:
            raise InputError("interfaces is not set: name the radio, as in -p interfaces:=[wlan0]")
        for name in self.interfaces:
            check_name(name, "interfaces")
            if self.interfaces.count(name) > 1:
                raise InputError(f"interfaces has {name} twice; name each interface once")
        for name in self.open_interfaces:
            if name not in self.interfaces:
                raise InputError(
                    f"open_interfaces has {name!r}, which is not in interfaces: "
                    "the router closes no others"
                )

    def largest_payload_bytes(self) -> int:
        """What one frame holds on every interface that exists now."""
        found = [each.mtu for each in map(look_up, self.interfaces) if each]
        mtu = max(MIN_INTERFACE_MTU, min(found, default=2**16))
        return mtu - IP_AND_UDP_BYTES - DATA_OVERHEAD_BYTES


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
