"""Reads and sets the kernel's routes and addresses through netlink. Failures are `OSError`."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ipaddress import IPv4Interface, IPv6Interface, ip_network
from pathlib import Path
from typing import Any, NamedTuple

from uav_router.errors import InputError
from uav_router.net.netlink import NetlinkWatch
from uav_router.protocol.wire.extensions import Network

MAIN_TABLE, LAST_RESORT_TABLE = 254, 253  # the latter is consulted only if the former has no route
KERNEL, OURS = 2, 177  # who made a route: the latter is not assigned to any other program

_LOCAL_TABLE = 255
_UNICAST, _LOCAL = 1, 2
_LINK_SCOPE = 253
_PERMANENT, _RUNNING, _ETHERNET, _ADVERTISED = 0x80, 0x40, 1, 9
_TUNNELS = (
    *("wireguard", "ovpn", "ovpn-dco", "xfrm", "vti", "vti6", "ipip", "sit", "ip6tnl"),
    *("gre", "gretap", "ip6gre", "ip6gretap", "vxlan", "geneve"),
)
_FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}
# The groups of links, and of both families' addresses, routes and switches for forwarding.
_ADDRESSES_AND_ROUTES = 0x1800551


class HostRoute(NamedTuple):
    network: Network
    interface: str
    is_local: bool  # an address of this host
    maker: int  # such as `KERNEL` or `OURS`
    metric: int


class Netlink:
    def __init__(self, handle: Any) -> None:
        self._handle = handle

    def routes(self) -> list[HostRoute]:
        """Those of the main table, one for each way, and the host's own addresses."""
        names, found = dict(socket.if_nameindex()), []
        for family, anywhere in ((socket.AF_INET, "0.0.0.0"), (socket.AF_INET6, "::")):
            for route in self._handle.get_routes(family=family):
                kind = route["table"], route["type"]
                if kind in ((MAIN_TABLE, _UNICAST), (_LOCAL_TABLE, _LOCAL)):
                    address = route.get_attr("RTA_DST") or anywhere
                    network = ip_network((address, route["dst_len"]), strict=False)
                    metric = route.get_attr("RTA_PRIORITY") or 0
                    about = kind[1] == _LOCAL, route["proto"], metric
                    found += [HostRoute(network, names.get(i, ""), *about) for i in _ways(route)]
        return found

    def default_interfaces(self) -> set[str]:
        """Those of the default routes in use, but for what router advertisements have made."""
        found: set[str] = set()
        defaults = [r for r in self.routes() if not r.network.prefixlen and r.maker != _ADVERTISED]
        for version in _FAMILIES:
            alike = [each for each in defaults if each.network.version == version]
            best = min([each.metric for each in alike], default=0)
            found.update(each.interface for each in alike if each.metric == best)
        return found

    def leads_anywhere(self, interface: str) -> bool:
        """Whether a default route of any table goes through it, alone or as one of several ways."""
        index = socket.if_nametoindex(interface)
        return any(
            index in _ways(route)
            for family in _FAMILIES.values()
            for route in self._handle.get_routes(family=family)
            if not route["dst_len"]
        )

    def running_interfaces(self) -> set[str]:
        """Those that are up and have a carrier."""
        links = self._handle.get_links()
        return {each.get_attr("IFLA_IFNAME") for each in links if each["flags"] & _RUNNING}

    def is_tunnel(self, index: int) -> bool:
        """A TAP device is none: programs that drive a radio make one, as the emulator does."""
        (link,) = self._handle.get_links(index)
        kind = link.get_nested("IFLA_LINKINFO", "IFLA_INFO_KIND")
        return kind in _TUNNELS or (kind == "tun" and link["ifi_type"] != _ETHERNET)

    def permanent_addresses(self, interface: str) -> list[IPv4Interface]:
        found = self._handle.get_addr(socket.AF_INET, index=socket.if_nametoindex(interface))
        return [
            IPv4Interface((each.get_attr("IFA_LOCAL"), each["prefixlen"]))
            for each in found
            if each["flags"] & _PERMANENT
        ]

    def addresses6(self, interface: str) -> list[IPv6Interface]:
        found = self._handle.get_addr(socket.AF_INET6, index=socket.if_nametoindex(interface))
        return [IPv6Interface((each.get_attr("IFA_ADDRESS"), each["prefixlen"])) for each in found]

    def delete_address(self, interface: str, address: IPv6Interface) -> None:
        index, length = socket.if_nametoindex(interface), address.network.prefixlen
        self._handle.addr("del", index=index, address=str(address.ip), prefixlen=length)

    def add_address(self, interface: str, address: IPv6Interface) -> None:
        index, length = socket.if_nametoindex(interface), address.network.prefixlen
        self._handle.addr("replace", index=index, address=str(address.ip), prefixlen=length)

    def add_route(self, interface: str, network: Network, **options: Any) -> None:
        """It selects CUBIC for TCP, if the kernel has that.

        BBR keeps only twice the quickest path's round trip in flight, too little for a slower one.
        """
        from pyroute2 import NetlinkError

        route = {"proto": OURS, **_route(interface, network), **options}
        try:
            self._handle.route("replace", metrics={"cc_algo": "cubic"}, **route)
        except NetlinkError:
            self._handle.route("replace", **route)

    def delete_route(self, interface: str, network: Network, metric: int) -> None:
        self._handle.route("del", proto=OURS, priority=metric, **_route(interface, network))


@contextmanager
def netlink() -> Iterator[Netlink]:
    try:
        from pyroute2 import IPRoute, NetlinkError  # slow to load
    except ImportError:
        raise InputError("pyroute2 is missing: pip install 'pyroute2>=0.9.7'") from None
    try:
        with IPRoute() as handle:
            yield Netlink(handle)
    except NetlinkError as error:
        raise OSError(error.code, error.args[-1]) from None


def watch_routes() -> NetlinkWatch:
    """For any change to a link, an address, a route or the forwarding of the host."""
    return NetlinkWatch(socket.NETLINK_ROUTE, _ADDRESSES_AND_ROUTES)


def kernel_setting(version: int, interface: str, name: str) -> Path:
    return Path(f"/proc/sys/net/ipv{version}/conf", interface, name)


def switch_on(setting: Path) -> bool:
    """Returns whether this changed it."""
    with suppress(OSError):
        if not is_on(setting):
            setting.write_text("1")
            return True
    return False


def is_on(setting: Path) -> bool:
    try:
        return setting.read_text().strip() != "0"
    except OSError:
        return False


def _ways(route: Any) -> list[int]:
    """The numbers of its interfaces."""
    ways = route.get_attr("RTA_MULTIPATH") or ()
    return [way["oif"] for way in ways] or [route.get_attr("RTA_OIF")]


def _route(interface: str, network: Network) -> dict[str, Any]:
    return {
        "family": _FAMILIES[network.version],
        "dst": str(network.network_address),
        "dst_len": network.prefixlen,
        "oif": socket.if_nametoindex(interface),
        "scope": _LINK_SCOPE if network.version == 4 else 0,
    }
