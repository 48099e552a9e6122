"""The table that gives each IP packet its class and deadline."""

import re
import struct
from collections.abc import Sequence
from socket import IPPROTO_ICMP, IPPROTO_TCP, IPPROTO_UDP
from typing import NamedTuple

from uav_router.durations import parse_deadline_s
from uav_router.errors import InputError
from uav_router.protocol.wire.packet import TrafficClass

DEFAULT_TABLE = (
    "udp:14550-14559 urgent 0.5s",  # MAVLink
    "dscp:46 urgent 0.5s",  # expedited forwarding
    "dscp:18 high 2s",  # interactive ssh
    "dscp:4 high 2s",  # the same, as Debian and Ubuntu mark it
    "icmp high 1s",
    "default normal 0.5s",
)

_MATCH = re.compile(r"(udp|tcp|port|dscp):(\d{1,5})(?:-(\d{1,5}))?|(udp|tcp|icmp|default)")
_PROTOCOLS = {
    "udp": (IPPROTO_UDP,),
    "tcp": (IPPROTO_TCP,),
    "port": (IPPROTO_UDP, IPPROTO_TCP),
    "icmp": (IPPROTO_ICMP,),
}
_IPV4 = struct.Struct("!BBxxHHxBxxII")


class Flow(NamedTuple):
    protocol: int
    dscp: int
    source: int
    destination: int
    ports: tuple[int, ...]


class Rule(NamedTuple):
    match: str
    numbers: range | None  # ports, or DSCP values
    traffic_class: TrafficClass
    deadline_s: float

    def fits(self, flow: Flow) -> bool:
        if self.match in _PROTOCOLS and flow.protocol not in _PROTOCOLS[self.match]:
            return False
        values = (flow.dscp,) if self.match == "dscp" else flow.ports
        return self.numbers is None or any(value in self.numbers for value in values)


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
        self._fragmented: dict[tuple[int, int, int], Flow] = {}

    def rule(self, flow: Flow) -> Rule:
        return next(rule for rule in self._rules if rule.fits(flow))

    def flow(self, packet: bytes) -> Flow | None:
        """None unless it is IPv4. Later fragments have no ports, and follow their first."""
        if len(packet) < _IPV4.size or packet[0] >> 4 != 4:
            return None
        first, tos, number, fragment, protocol, source, destination = _IPV4.unpack_from(packet)
        flow = Flow(protocol, tos >> 2, source, destination, ())
        if fragment & 0x1FFF:
            return self._fragmented.get((source, destination, number), flow)
        ports_at = (first & 0xF) * 4
        if protocol in _PROTOCOLS["port"] and len(packet) >= ports_at + 4:
            flow = Flow(*flow[:4], struct.unpack_from("!HH", packet, ports_at))
        if fragment & 0x2000:
            if len(self._fragmented) >= 64:
                del self._fragmented[next(iter(self._fragmented))]
            self._fragmented[source, destination, number] = flow
        return flow
