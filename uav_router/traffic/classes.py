"""The table that gives each IP packet its class and deadline."""

import re
import struct
from collections.abc import Sequence
from socket import IPPROTO_ICMP, IPPROTO_ICMPV6, IPPROTO_IGMP, IPPROTO_TCP, IPPROTO_UDP
from typing import Final, NamedTuple

from uav_router.durations import parse_deadline_s
from uav_router.errors import InputError
from uav_router.protocol.tuples import made
from uav_router.protocol.wire.packet import TrafficClass

DEFAULT_TABLE: Final = (
    "udp:14550-14559 urgent 0.5s",  # MAVLink
    "udp:123 urgent 0.5s",  # NTP, which takes time in a queue for an error of the clock
    "dscp:46 urgent 0.5s",  # expedited forwarding
    "dscp:18 high 2s",  # interactive ssh
    "dscp:4 high 2s",  # the same, as Debian and Ubuntu mark it
    "icmp high 1s",
    "default normal 0.5s",
)

_MATCH: Final = re.compile(r"(udp|tcp|port|dscp):(\d{1,5})(?:-(\d{1,5}))?|(udp|tcp|icmp|default)")
_PROTOCOLS: Final = {
    "udp": (IPPROTO_UDP,),
    "tcp": (IPPROTO_TCP,),
    "port": (IPPROTO_UDP, IPPROTO_TCP),
    "icmp": (IPPROTO_ICMP, IPPROTO_ICMPV6),
}
_IPV4: Final = struct.Struct("!BBxxHHxBxxII")
_IPV6: Final = struct.Struct("!H4xBx16s16s")
_PORTS: Final = struct.Struct("!HH")
_FRAGMENT6: Final = struct.Struct("!BxHI")
_FRAGMENT: Final = 44
# IPv6 headers, also hop-by-hop, routing and destination.
_EXTENSIONS: Final = (0, 43, _FRAGMENT, 60)
_LINK_CONTROL6: Final = (*range(130, 138), 143)  # ICMPv6: group membership and neighbour discovery
_MOST_FRAGMENTED: Final = 64
_MOST_REMEMBERED: Final = 256


class Flow(NamedTuple):
    protocol: int
    dscp: int
    source: int
    destination: int
    ports: tuple[int, ...]
    version: int = 4
    is_link_control: bool = False  # such as IGMP, which the mesh has no use for


class Rule(NamedTuple):
    match: str
    numbers: range | None  # ports, or DSCP values
    traffic_class: TrafficClass
    deadline_s: float


def _fits(rule: Rule, flow: Flow) -> bool:
    if rule.match in _PROTOCOLS and flow.protocol not in _PROTOCOLS[rule.match]:
        return False
    values = (flow.dscp,) if rule.match == "dscp" else flow.ports
    return rule.numbers is None or any(value in rule.numbers for value in values)


def traffic_class(name: str, where: str) -> TrafficClass:
    try:
        return TrafficClass[name.upper()]
    except KeyError:
        names = ", ".join(each.name.lower() for each in TrafficClass)
        raise InputError(f"{where} is {name!r}; it must be one of {names}") from None


def parse_rule(line: str) -> Rule:
    words = line.lower().split(maxsplit=2)
    match = _MATCH.fullmatch(words[0]) if len(words) == 3 else None
    if match is None:
        raise InputError(
            f"traffic_classes has {line!r}; an entry is 'MATCH CLASS DEADLINE', such as "
            "'udp:5600 normal 300ms', and MATCH is udp:N, tcp:N, port:N, dscp:N, icmp or default"
        )
    numbers = range(int(match[2]), int(match[3] or match[2]) + 1) if match[2] else None
    highest = 63 if match[1] == "dscp" else 65535
    if numbers is not None and not numbers.start < numbers.stop <= highest + 1:
        raise InputError(f"traffic_classes has {line!r}; its numbers must rise, up to {highest}")
    return Rule(
        match[1] or match[4],
        numbers,
        traffic_class(words[1], f"the class in traffic_classes entry {line!r}"),
        parse_deadline_s(words[2], f"the deadline in traffic_classes entry {line!r}"),
    )


class Classifier:
    """The first rule that fits decides. A port matches as source or as destination."""

    def __init__(self, table: Sequence[str]) -> None:
        self._rules = [parse_rule(line) for line in (*table, DEFAULT_TABLE[-1])]
        self._chosen: dict[Flow, Rule] = {}
        self._fragmented: dict[tuple[int, int, int], Flow] = {}

    def rule(self, flow: Flow) -> Rule:
        if flow not in self._chosen:
            if len(self._chosen) >= _MOST_REMEMBERED:
                self._chosen.clear()
            self._chosen[flow] = next(rule for rule in self._rules if _fits(rule, flow))
        return self._chosen[flow]

    def flow(self, packet: bytes) -> Flow | None:
        """None unless it is IP. Later fragments have no ports, and follow their first."""
        header = _header(packet)
        if header is None:
            return None
        flow, body_at, number, offset, has_more = header
        if offset:
            return self._fragmented.get((flow.source, flow.destination, number), flow)
        protocol = flow.protocol
        if protocol in _PROTOCOLS["port"] and len(packet) >= body_at + 4:
            ports = _PORTS.unpack_from(packet, body_at)
            flow = made(Flow, (*flow[:4], ports, flow.version, False))
        elif protocol == IPPROTO_IGMP or (
            protocol == IPPROTO_ICMPV6
            and len(packet) > body_at
            and packet[body_at] in _LINK_CONTROL6
        ):
            flow = flow._replace(is_link_control=True)
        if has_more:
            if len(self._fragmented) >= _MOST_FRAGMENTED:
                del self._fragmented[next(iter(self._fragmented))]
            self._fragmented[flow.source, flow.destination, number] = flow
        return flow


def _header(packet: bytes) -> tuple[Flow, int, int, int, int] | None:
    """The flow without ports, where its body starts, and its fragment's number, offset and flag."""
    if len(packet) >= _IPV4.size and packet[0] >> 4 == 4:
        first, tos, number, fragment, protocol, source, destination = _IPV4.unpack_from(packet)
        flow: Flow = made(Flow, (protocol, tos >> 2, source, destination, (), 4, False))
        return flow, (first & 0xF) * 4, number, fragment & 0x1FFF, fragment & 0x2000
    if len(packet) < _IPV6.size or packet[0] >> 4 != 6:
        return None
    first, protocol, *addresses = _IPV6.unpack_from(packet)
    body_at, number, fragment = _IPV6.size, 0, 0
    while protocol in _EXTENSIONS and len(packet) >= body_at + 8 and not fragment >> 3:
        if protocol == _FRAGMENT:
            protocol, fragment, number = _FRAGMENT6.unpack_from(packet, body_at)
            body_at += _FRAGMENT6.size
        else:
            protocol, body_at = packet[body_at], body_at + 8 + 8 * packet[body_at + 1]
    source, destination = (int.from_bytes(each, "big") for each in addresses)
    flow = Flow(protocol, first >> 6 & 0x3F, source, destination, (), 6)
    return flow, body_at, number, fragment >> 3, fragment & 1
