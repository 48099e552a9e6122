"""The rules of our nftables table, as commands for `nft`.

What always holds:
- The rules are the same on every host. Its interfaces and ports are elements of the sets, so
  several routers and `uav-router radio` share the table.
- Every command can be repeated, whatever is left of the table.
- A drop here is final, whatever another table accepts. An accept here only lets the others judge.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from ipaddress import collapse_addresses

from uav_router.protocol.wire.extensions import Network

NAME = "uav_router"
TABLE = f"inet {NAME}"
COUNTERS = ("radio_closed", "mesh_leak")
ALL_HOSTS = "224.0.0.1"


class Question(IntEnum):
    """The size of a datagram to `ALL_HOSTS` with a TTL of 0, which never leaves the host.

    The table refuses it to say yes. So a program that may not read the table can still ask it.
    """

    NOTHING = 0
    IS_CLOSED = 1
    PASSES_PORT = 2


_SETS = {
    "radios": "ifname",
    "open": "ifname",  # those of the radios that are open for the host's own address
    "ports": "ifname . inet_service",
    "tuns": "ifname",
}
_SHUT = 'counter name "radio_closed" drop'
_LEAK = 'counter name "mesh_leak" drop'
_FRAMES = "meta nfproto ipv4 iifname . udp dport @ports"
_ASKED = f"ip daddr {ALL_HOSTS} ip ttl 0 udp length"
_UDP_HEAD_BYTES = 8
# After connection tracking, and before Docker or anyone else translates the destination.
_ARRIVING = "type filter hook prerouting priority -150;"
_FORWARDED = "type filter hook forward priority -150;"
_LEAVING = "type filter hook postrouting priority -150;"
_PURPOSES = ("to_mesh", "from_mesh", "astray")
_BEFORE_AND_AFTER_OTHERS = (-149, 2**31 - 1)
_CHAINS = {
    "for_host": (
        "",
        "iifname @open accept",
        "icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert, mld-listener-query } accept",
        "meta nfproto ipv4 udp sport 67 udp dport 68 accept",
        f"icmp type redirect {_SHUT}",  # it counts as related to a connection
        f"icmpv6 type nd-redirect {_SHUT}",
        "ct state established,related accept",
        # A connection may be older than the tracking. Without a SYN nobody can make a new one.
        "tcp flags & (syn | ack) == ack accept",
        _SHUT,
    ),
    "from_radio": (
        "",
        f"{_FRAMES} fib daddr . iif type {{ local, broadcast }} accept",
        # Only the copy of a broadcast that this host has sent has a route already.
        "fib saddr type local rt ip nexthop != 0.0.0.0 accept",
        "fib saddr type local rt ip6 nexthop != :: accept",
        "fib daddr . iif type { local, broadcast, multicast } goto for_host",
        # Tracking ignores interfaces, so a forged packet can pass for one of another's connection.
        "ct state established fib saddr . iif oif exists accept",
        _SHUT,
    ),
    "arriving": (_ARRIVING, "iifname @radios goto from_radio"),
    "forwarded": (
        _FORWARDED,
        "ct direction reply accept",
        f"iifname @radios oifname @tuns {_SHUT}",
    ),
    "questions": (
        "type filter hook output priority -150;",
        f"{_ASKED} {_UDP_HEAD_BYTES + Question.IS_CLOSED} oifname @radios oifname != @open drop",
        f"{_ASKED} {_UDP_HEAD_BYTES + Question.PASSES_PORT} oifname . udp dport @ports drop",
    ),
}


def base() -> list[str]:
    commands = [f"add table {TABLE}"]
    commands += [f"add counter {TABLE} {name}" for name in COUNTERS]
    commands += [f"add set {TABLE} {name} {{ type {kind}; }}" for name, kind in _SETS.items()]
    for name, (hook, *rules) in _CHAINS.items():
        commands += _chain(name, hook, rules)
    return commands


def add(set_name: str, interface: str, port: int | None = None) -> list[str]:
    return [f"add element {_element(set_name, interface, port)}"]


def discard(set_name: str, interface: str, port: int | None = None) -> list[str]:
    """It is added first, since deleting what is absent is an error."""
    element = _element(set_name, interface, port)
    return [f"add element {element}", f"delete element {element}"]


def confine(tun: str, networks: Sequence[Network], unplugged: Sequence[Network]) -> list[str]:
    """What is for `networks` leaves only by a TUN, and nothing on a radio is from them.

    What comes out of the TUN for the `unplugged` ones is not forwarded by some other route.
    """
    leaving = ["oifname @tuns accept", 'oifname "lo" accept', "oifname . udp dport @ports accept"]
    leaving += [f"{match} {_LEAK}" for match in _among("daddr", networks)]
    arriving = ["iifname != @radios accept", f"{_FRAMES} accept"]
    arriving.append(f'fib saddr oifname "{tun}" {_SHUT}')  # the answer would go into the mesh
    arriving += [f"{match} {_SHUT}" for match in _among("saddr", networks)]
    astray = [f'iifname "{tun}" {match} {_LEAK}' for match in _among("daddr", unplugged)]
    commands = add("tuns", tun)
    for purpose, hook, rules in zip(
        _PURPOSES, (_LEAVING, _ARRIVING, _FORWARDED), (leaving, arriving, astray), strict=True
    ):
        commands += _chain(_own(purpose, tun), hook, rules)
    for name, priority in zip(forwarding_counters(tun), _BEFORE_AND_AFTER_OTHERS, strict=True):
        rules = [f'{side} "{tun}" counter name "{name}"' for side in ("iifname", "oifname")]
        commands.append(f"add counter {TABLE} {name}")
        commands += _chain(name, f"type filter hook forward priority {priority};", rules)
    return commands


def forwarding_counters(tun: str) -> tuple[str, str]:
    """Of the packets forwarded from and to a TUN: before other tables judge them, and after."""
    return _own("offered", tun), _own("passed", tun)


def release(tun: str) -> list[str]:
    """The reverse of `confine`."""
    commands, counters = confine(tun, (), ()), forwarding_counters(tun)
    for name in (*(_own(purpose, tun) for purpose in _PURPOSES), *counters):
        commands += [f"flush chain {TABLE} {name}", f"delete chain {TABLE} {name}"]
    commands += [f"delete counter {TABLE} {name}" for name in counters]
    return commands + discard("tuns", tun)


def _among(field: str, networks: Sequence[Network]) -> Iterator[str]:
    for version, family in ((4, "ip"), (6, "ip6")):
        if alike := [each for each in networks if each.version == version]:
            listed = ", ".join(map(str, collapse_addresses(alike)))  # type: ignore[type-var]
            yield f"{family} {field} {{ {listed} }}"


def _chain(name: str, hook: str, rules: Iterable[str]) -> list[str]:
    return [
        f"add chain {TABLE} {name}" + f" {{ {hook} policy accept; }}" * bool(hook),
        f"flush chain {TABLE} {name}",
        *(f"add rule {TABLE} {name} {rule}" for rule in rules),
    ]


def _own(purpose: str, tun: str) -> str:
    """A name for a TUN's chain or counter, in the characters that `nft` takes."""
    return purpose + "_" + re.sub("[^A-Za-z0-9]", lambda found: f"_{ord(found[0]):x}_", tun)


def _element(set_name: str, interface: str, port: int | None) -> str:
    return f'{TABLE} {set_name} {{ "{interface}"{f" . {port}" if port else ""} }}'
