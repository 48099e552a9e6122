"""Type-length-value extensions, and the records that they hold.

A decoder skips the types that it does not know, so a later release can add some.
"""

import math
import struct
from collections.abc import Iterable, Sequence
from enum import IntEnum
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import Final, NamedTuple

from uav_router.protocol.position import ZERO, Fix
from uav_router.protocol.tuples import made
from uav_router.protocol.wire.frame import Refused

CHALLENGE_BYTES: Final = 6
HARDWARE_ADDRESS_BYTES: Final = 6
MAX_HALF: Final = 65504.0  # the largest finite float of 16 bits

Network = IPv4Network | IPv6Network


class Extension(IntEnum):
    POSITION = 1
    ECHOES = 2
    ROUTES = 3
    LOADS = 4
    PLACES = 5
    PREFIXES = 6
    ACK_RANGES = 7
    LIFETIMES = 8
    AIR_USE = 9
    RELAYS = 10
    PACKETS = 11
    HARDWARE_ADDRESS = 12
    SUBNETS = 13
    DEMANDS = 14
    AIR_DEMAND = 15
    PATH_DEMANDS = 16
    TERMS = 17
    BACKUP_ROUTES = 18
    OFFER = 19
    ASK = 20
    GRANTS = 21


class RouteFlag(IntEnum):
    GROUND = 1  # the destination is a ground station
    ACTIVE = 2  # it has received traffic lately, so routers advertise it more often
    WATCHING = 4  # it asks every node for its reports
    WITHHOLDS = 8  # it has more prefixes than come with this route, and has not withdrawn them


class RouteRecord(NamedTuple):
    origin: int  # the destination's id, then the low 16 bits of its boot
    seqno: int
    airtime_ms: float  # infinite: the sender has no route
    hops: int
    flags: int


class Load(NamedTuple):
    """The sender's queue toward one destination, and the path behind it."""

    destination: int
    backlog_packets: int
    room_packets: int
    direct_rate_pps: float  # of its own links to the destination; 0 without one
    path_rate_pps: float  # of its paths together, each as fast as its slowest hop
    latency_s: float  # of its quickest path, queues aside
    delay_s: float  # to empty the queues along its paths
    waits_s: Sequence[float]  # for each class, what a packet that is due soon would wait


class Lifetimes(NamedTuple):
    """How long the sender's paths to a destination will hold, at present velocities."""

    destination: int
    route_s: float = math.inf  # the one in use; infinite if no end is in sight
    last_path_s: float = math.inf  # the one that holds longest


class AirUse(NamedTuple):
    """The expected airtime of data frames, as a share of the time."""

    own: float
    heard: float  # the sender's own, and its neighbours'


NO_AIR_USE: Final = AirUse(0.0, 0.0)


class Subnets(NamedTuple):
    """From which a node takes its addresses."""

    origin: int
    ipv4: IPv4Network
    ipv6: IPv6Network | None


class AckRange(NamedTuple):
    """An acknowledgement of `frames` frames with consecutive counters."""

    counter: int
    frames: int
    taken: bool  # False: they arrived, but there was no room


HEAD: Final = struct.Struct("!BH")  # type, length
# Id, its latest challenge, its beacons heard in 255.
ECHO: Final = struct.Struct(f"!H{CHALLENGE_BYTES}sB")
_HEAD_BYTES: Final[int] = HEAD.size
ROUTE: Final = struct.Struct("!IHeBB")
ACK_RANGE: Final = struct.Struct("!QH?")
PREFIX: Final = struct.Struct("!HBB16s")  # the node that announces it, IP version, length, address
# Origin, then the length and address of each; length 0: none.
SUBNETS: Final = struct.Struct("!IB4sB14s")
# Datum, metres, centimetres a second, the radio's range.
_POSITION: Final = struct.Struct("!B3f3he")
_LOAD: Final = struct.Struct("!HII2f6e")
_PLACE: Final = struct.Struct("!HB3f")
_LIFETIMES: Final = struct.Struct("!H2e")
_AIR_USE: Final = struct.Struct("!2e")
_HALF: Final = struct.Struct("!e")


def encode_extensions(values: Iterable[tuple[int, bytes]]) -> bytes:
    return b"".join([HEAD.pack(kind, len(value)) + value for kind, value in values if value])


def decode_extensions(body: bytes, start: int) -> dict[int, bytes]:
    values, end = {}, len(body)
    while start + _HEAD_BYTES <= end:
        kind, length = body[start], body[start + 1] << 8 | body[start + 2]
        start += _HEAD_BYTES + length
        values[kind] = body[start - length : start]
    if start != end:
        raise Refused("malformed")
    return values


def records(layout: struct.Struct, value: bytes) -> list[tuple]:
    if len(value) % layout.size:
        raise Refused("malformed")
    return list(layout.iter_unpack(value))


def as_sent(airtime_ms: float) -> float:
    """A metric as its receiver will read it."""
    return _HALF.unpack(_HALF.pack(min(airtime_ms, MAX_HALF)))[0]


def origin_of(node: int, boot: int) -> int:
    return node << 16 | boot & 0xFFFF


def node_of(origin: int) -> int:
    return origin >> 16


def encode_position(fix: Fix, range_m: float) -> bytes:
    if not fix.datum:
        return b""
    velocity_cmps = [max(-32767, min(32767, round(v * 100))) for v in fix.velocity_mps]
    return _POSITION.pack(fix.datum, *fix.position_m, *velocity_cmps, min(range_m, MAX_HALF))


def decode_position(value: bytes) -> tuple[Fix, float]:
    if len(value) != _POSITION.size:
        raise Refused("malformed")
    datum, x, y, z, vx, vy, vz, range_m = _POSITION.unpack(value)
    if not (math.hypot(x, y, z) < 1e9 and 0 <= range_m <= MAX_HALF):
        raise Refused("malformed")
    return made(Fix, (datum, (x, y, z), (vx / 100, vy / 100, vz / 100), None)), range_m


def encode_echo(node: int, challenge: bytes, delivery: float) -> bytes:
    return ECHO.pack(node, challenge, round(255 * delivery))


def echoes_of(node: int, echoes: bytes) -> list[tuple[bytes, float]]:
    """What a list of echoes says of one id: a challenge, and the share of its beacons heard."""
    found, size = [], 3 + CHALLENGE_BYTES
    for number in range(len(echoes) // size):
        at = number * size
        if echoes[at] << 8 | echoes[at + 1] == node:
            found.append((echoes[at + 2 : at + size - 1], echoes[at + size - 1] / 255))
    return found


def shares_heard(echoes: bytes) -> dict[int, float]:
    """By id. Those of which the share is not known are left out."""
    return {node: heard / 255 for node, _, heard in ECHO.iter_unpack(echoes) if heard}


def encode_routes(routes: Sequence[RouteRecord]) -> bytes:
    return b"".join([ROUTE.pack(*route) for route in routes])


def decode_routes(value: bytes) -> list[RouteRecord]:
    return [made(RouteRecord, fields) for fields in records(ROUTE, value)]


def encode_load(load: Load) -> bytes:
    times_s = [min(each, MAX_HALF) for each in (load.latency_s, load.delay_s, *load.waits_s)]
    return _LOAD.pack(*load[:5], *times_s)


def decode_loads(value: bytes) -> list[Load]:
    loads = []
    for fields in records(_LOAD, value):
        if not (sum(fields) < 1e12 and min(fields) >= 0):
            raise Refused("malformed")
        loads.append(made(Load, (*fields[:7], fields[7:])))
    return loads


def encode_lifetimes(lifetimes: Lifetimes) -> bytes:
    destination, *times_s = lifetimes
    return _LIFETIMES.pack(destination, *[t if t < MAX_HALF else math.inf for t in times_s])


def decode_lifetimes(value: bytes) -> list[Lifetimes]:
    lifetimes: list[Lifetimes] = [made(Lifetimes, fields) for fields in records(_LIFETIMES, value)]
    if not all(each.route_s >= 0 and each.last_path_s >= 0 for each in lifetimes):
        raise Refused("malformed")
    return lifetimes


def encode_air_use(use: AirUse) -> bytes:
    return _AIR_USE.pack(min(use.own, MAX_HALF), min(use.heard, MAX_HALF))


def decode_air_use(value: bytes) -> AirUse:
    if len(value) != _AIR_USE.size:
        raise Refused("malformed")
    use: AirUse = made(AirUse, _AIR_USE.unpack(value))
    if not 0 <= use.own <= use.heard <= MAX_HALF:
        raise Refused("malformed")
    return use


def encode_place(destination: int, fix: Fix) -> bytes:
    return _PLACE.pack(destination, fix.datum, *fix.position_m)


def decode_places(value: bytes) -> list[tuple[int, Fix]]:
    places = []
    for destination, datum, x, y, z in records(_PLACE, value):
        if not math.hypot(x, y, z) < 1e9:
            raise Refused("malformed")
        places.append((destination, made(Fix, (datum, (x, y, z), ZERO, None))))
    return places


def encode_subnets(subnets: Subnets) -> bytes:
    origin, ipv4, ipv6 = subnets
    six = (ipv6.prefixlen, ipv6.network_address.packed) if ipv6 else (0, b"")
    return SUBNETS.pack(origin, ipv4.prefixlen, ipv4.network_address.packed, *six)


@lru_cache(maxsize=256)  # a neighbour repeats them in every beacon
def decode_subnets(value: bytes) -> tuple[Subnets, ...]:
    try:
        return tuple(
            Subnets(
                origin,
                IPv4Network((four, bits4)),
                IPv6Network((six + bytes(2), bits6)) if bits6 else None,
            )
            for origin, bits4, four, bits6, six in records(SUBNETS, value)
        )
    except ValueError:
        raise Refused("malformed") from None


def encode_prefix(node: int, network: Network) -> bytes:
    return PREFIX.pack(node, network.version, network.prefixlen, network.network_address.packed)


def decode_prefixes(value: bytes) -> list[tuple[int, Network]]:
    try:
        return [
            (node, ip_network((address[: {4: 4, 6: 16}[version]], length)))
            for node, version, length, address in records(PREFIX, value)
        ]
    except (KeyError, ValueError):
        raise Refused("malformed") from None
