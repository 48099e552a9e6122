"""The settings of IP over the mesh, and which address belongs to which node."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import (
    IPv4Address,
    IPv4Interface,
    IPv4Network,
    IPv6Interface,
    IPv6Network,
    ip_network,
)

from uav_router.errors import InputError
from uav_router.net.interface import look_up
from uav_router.protocol.routing.table import MAX_PREFIXES
from uav_router.protocol.settings import setting
from uav_router.protocol.wire.extensions import Network, Subnets, node_of
from uav_router.protocol.wire.frame import EVERYONE, MAX_NODE_ID
from uav_router.traffic.classes import DEFAULT_TABLE, Classifier, Flow

LINK_LOCAL = IPv6Network("fe80::/64")
NOT_FOR_HOSTS = tuple(
    map(ip_network, ("0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/4", "::/8", "fe80::/10", "ff00::/8"))
)

_SHORTEST_PREFIX = 8  # a few shorter ones, such as 0.0.0.0/1, add up to a default route
_LONGEST_SUBNET6 = 112
_MOST_GROUPS = 20  # that Linux lets one socket join
_LIMITED_BROADCAST = 2**32 - 1


def is_default(network: Network) -> bool:
    return network.prefixlen < _SHORTEST_PREFIX


def overlapping(network: Network, others: Sequence[Network]) -> Network | None:
    alike = (each for each in others if each.version == network.version)
    return next((each for each in alike if network.overlaps(each)), None)


def mismatches(ours: Subnets, others: Sequence[Subnets]) -> Iterator[str]:
    """A node may do without IPv6."""
    for origin, *theirs in others:
        for name, own, other in zip(("subnet", "subnet6"), ours[1:], theirs, strict=True):
            if own and other and own != other:
                yield (
                    f"id {node_of(origin)} has {name} {other}, and this node {own}: "
                    "set the same in the whole swarm"
                )


@dataclass(frozen=True)
class IpSettings:
    tun: bool = setting(False, "Carry IP through a TUN interface. It needs CAP_NET_ADMIN.")
    tun_name: str = setting("swarm0", "The TUN interface's name.")
    subnet: str = setting("10.77.0.0/16", "Node n has address n of this IPv4 subnet.")
    subnet6: str = setting("fd77::/64", "Node n has address n of this IPv6 subnet. Empty: no IPv6.")
    announce: tuple[str, ...] = setting(
        (), "The subnets behind this node that all others are to reach, such as [192.168.144.0/24]."
    )
    multicast_groups: tuple[str, ...] = setting(
        (), "The IPv4 groups that cross between announced subnets, such as [239.2.3.1]."
    )
    allow_default_route: bool = setting(
        False, "Let this node announce a default route, or accept one from another."
    )
    traffic_classes: tuple[str, ...] = setting(
        DEFAULT_TABLE, "Entries of 'MATCH CLASS DEADLINE' for IP packets; the first that fits."
    )

    def __post_init__(self) -> None:
        Classifier(self.traffic_classes)
        if not _is_for_hosts(self.subnet, 4):
            raise InputError(
                f"subnet is {self.subnet!r}; it must be an IPv4 network for hosts, "
                "such as 10.77.0.0/16"
            )
        if self.subnet6 and not _is_for_hosts(self.subnet6, 6):
            raise InputError(
                f"subnet6 is {self.subnet6!r}; it must be an IPv6 network for hosts, such as "
                f"fd77::/64, with a prefix of at most {_LONGEST_SUBNET6} bits"
            )
        if self.announced() and not self.tun:
            raise InputError("announce is set, but tun is not: add -p tun:=true")
        if self.groups() and not self.tun:
            raise InputError("multicast_groups is set, but tun is not: add -p tun:=true")
        if len(self.groups()) > _MOST_GROUPS:
            raise InputError(f"multicast_groups may have {_MOST_GROUPS} entries at most")
        if len(self.announce) > MAX_PREFIXES:
            raise InputError(
                f"announce has {len(self.announce)} entries; it may have {MAX_PREFIXES}"
            )

    @property
    def subnets(self) -> list[Network]:
        return [ip_network(each) for each in (self.subnet, self.subnet6) if each]

    def on_the_wire(self, origin: int) -> Subnets:
        ipv6 = IPv6Network(self.subnet6) if self.subnet6 else None
        return Subnets(origin, IPv4Network(self.subnet), ipv6)

    def announced(self) -> tuple[Network, ...]:
        return tuple(dict.fromkeys(map(self._prefix, self.announce)))

    def groups(self) -> list[IPv4Address]:
        return list(dict.fromkeys(map(_group, self.multicast_groups)))

    def check_apart_from(self, interfaces: Sequence[str]) -> None:
        """Otherwise programs' packets would pass the router by, or its frames feed back into it."""
        for name in interfaces:
            if name == self.tun_name:
                raise InputError(f"interfaces has {name}, the router's own TUN: name the radio")
            found = look_up(name)
            if found and found.address and IPv4Address(found.address) in IPv4Network(self.subnet):
                raise InputError(
                    f"{name} has the address {found.address}, inside subnet {self.subnet}: "
                    "give it one outside, or set subnet to another in the whole swarm"
                )

    def address(self, node: int) -> IPv4Interface:
        network = IPv4Network(self.subnet)
        if node > network.num_addresses - 2:
            raise InputError(f"subnet {self.subnet} has no address for id {node}: widen the subnet")
        return IPv4Interface((network[node], network.prefixlen))

    def addresses6(self, node: int) -> list[IPv6Interface]:
        networks = [IPv6Network(self.subnet6), LINK_LOCAL] if self.subnet6 else []
        return [IPv6Interface((network[node], network.prefixlen)) for network in networks]

    def _prefix(self, entry: str) -> Network:
        about = f"announce has {entry!r}"
        try:
            network = ip_network(entry.strip(), strict=False)
        except ValueError:
            raise InputError(f"{about}; an entry is a subnet, such as 192.168.144.0/24") from None
        if ip_network(entry.strip().partition("/")[0])[0] != network[0]:
            raise InputError(f"{about}, which is a host's address; its subnet is {network}")
        if is_default(network):
            if not self.allow_default_route:
                raise InputError(f"{about}, a default route: also set allow_default_route")
        elif other := overlapping(network, [*self.subnets, *NOT_FOR_HOSTS]):
            whose = "the mesh's own" if other in self.subnets else "the reserved"
            raise InputError(f"{about}, which overlaps {whose} {other}")
        return network


class AddressPlan:
    def __init__(self, settings: IpSettings) -> None:
        subnet = IPv4Network(settings.subnet)
        self._first = int(subnet.network_address)
        self._nodes = range(1, min(MAX_NODE_ID + 1, subnet.num_addresses - 1))
        self._broadcasts = (int(subnet.broadcast_address), _LIMITED_BROADCAST)
        self._firsts6 = [int(each.network.network_address) for each in settings.addresses6(1)]

    def node(self, flow: Flow) -> int | None:
        """The node that has the flow's destination address, or `EVERYONE`."""
        address = flow.destination
        if flow.version == 4:
            if address - self._first in self._nodes:
                return address - self._first
            return EVERYONE if address >> 28 == 0xE or address in self._broadcasts else None
        if address >> 120 == 0xFF:
            return EVERYONE
        return next((address - f for f in self._firsts6 if 0 < address - f <= MAX_NODE_ID), None)


def _group(entry: str) -> IPv4Address:
    with suppress(ValueError):
        if (group := IPv4Address(entry.strip())).is_multicast:
            return group
    raise InputError(
        f"multicast_groups has {entry!r}; an entry is an IPv4 group without a port, "
        "such as 239.2.3.1"
    )


def _is_for_hosts(text: str, version: int) -> bool:
    try:
        network = ip_network(text)
    except ValueError:
        return False
    fits = network.version == version and network.prefixlen <= _LONGEST_SUBNET6
    return fits and not overlapping(network, NOT_FOR_HOSTS)
