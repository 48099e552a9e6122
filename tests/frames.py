"""Hypothesis strategies for what frames hold. Each value is one that the wire carries exactly."""

import math
from ipaddress import IPv4Network, IPv6Network

from hypothesis import settings
from hypothesis import strategies as st

from uav_router.protocol.position import Fix
from uav_router.protocol.wire.backup import Terms
from uav_router.protocol.wire.control import Ack, Beacon, Report
from uav_router.protocol.wire.demand import NO_AIR_DEMAND, AirDemand, Demand, PathDemand, Pressure
from uav_router.protocol.wire.extensions import (
    ECHO,
    AckRange,
    AirUse,
    Lifetimes,
    Load,
    RouteRecord,
    Subnets,
)
from uav_router.protocol.wire.flood import Flood, FloodedPacket
from uav_router.protocol.wire.packet import PacketHeader, StreamId

repeatable = settings(derandomize=True, deadline=None, max_examples=40)
u8, u16, u32, u64 = (st.integers(0, 2**bits - 1) for bits in (8, 16, 32, 64))


def steps(low, high, per_unit):
    return st.integers(low, high).map(lambda n: n / per_unit)


def few(item):
    return st.lists(item, max_size=3)


def networks(kind, bits):
    address = st.tuples(st.integers(0, 2**bits - 1), st.integers(0, bits))
    return address.map(lambda pair: kind(pair, strict=False))


CLASSES = st.integers(0, 3)
CHALLENGES = st.binary(min_size=6, max_size=6)
HALVES = st.floats(0, 65504, width=16)
LIFETIMES = st.floats(0, 60, width=16) | st.just(math.inf)
RATES = st.floats(0, 2**20, width=32)
DATUMS = st.integers(1, 2)
POSITIONS = st.tuples(*[st.floats(-(2**23), 2**23, width=32)] * 3)
VELOCITIES = st.tuples(*[steps(-32767, 32767, 100)] * 3)
SUBNETS6 = networks(IPv6Network, 128).filter(lambda each: 0 < each.prefixlen <= 112)
PRESSURES = st.builds(Pressure, HALVES, HALVES, HALVES)

REPORTS = st.builds(
    Report,
    u32,
    CLASSES,
    steps(0, 60_000, 100),
    few(st.builds(RouteRecord, u32, u16, HALVES | st.just(math.inf), u8, u8)),
    few(st.builds(Load, u16, u32, u32, RATES, RATES, HALVES, HALVES, st.tuples(*[HALVES] * 4))),
    few(st.tuples(u16, st.builds(Fix, DATUMS, POSITIONS, st.just((0, 0, 0)), st.none()))),
    few(st.tuples(u16, networks(IPv4Network, 32) | networks(IPv6Network, 128))),
    few(st.builds(Lifetimes, u16, LIFETIMES, LIFETIMES)),
    st.none() | st.tuples(HALVES, HALVES).map(lambda shares: AirUse(*sorted(shares))),
    st.just(NO_AIR_DEMAND) | st.builds(AirDemand, HALVES, HALVES, HALVES, PRESSURES),
    few(st.builds(PathDemand, u16, PRESSURES, st.tuples(*[HALVES] * 4))),
    few(st.tuples(u16, st.integers(0, 3))),
)
BEACONS = st.builds(
    Beacon,
    CHALLENGES,
    u16,
    steps(1, 10_000, 1000),
    steps(0, 60_000, 100),
    st.integers(256, 65535),
    REPORTS,
    few(st.builds(ECHO.pack, u16, CHALLENGES, u8)).map(b"".join),
    st.builds(Fix, DATUMS, POSITIONS, VELOCITIES, st.none()),
    HALVES,
    st.just(b"") | st.binary(min_size=6, max_size=6),
    few(st.builds(Subnets, u32, networks(IPv4Network, 32), st.none() | SUBNETS6)).map(tuple),
    few(st.builds(Demand, u16, u16, RATES, RATES)),
    st.builds(Terms, st.integers(0, 4), st.booleans(), st.booleans()),
    offer=st.integers(0, 2**64 - 1),
)
ACKS = st.builds(
    Ack, steps(0, 2**32 - 1, 1e6), few(st.builds(AckRange, u64, u16, st.booleans())), REPORTS
)
STREAMS = st.builds(StreamId, u16, u32, u16, u8, CLASSES, u32, u32)
FLOODED_STREAMS = st.builds(StreamId, u16, u32, st.just(0xFFFF), u8, CLASSES, u32, st.just(1))
FLOODED = st.builds(FloodedPacket, FLOODED_STREAMS, u8, steps(0, 480, 8), st.binary(max_size=9))
FLOODS = st.builds(Flood, few(u16), few(FLOODED))
PACKET_HEADERS = st.builds(PacketHeader, STREAMS, u8, u8, steps(0, 86_400_000, 1000), u8, u8)
