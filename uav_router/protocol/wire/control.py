"""The bodies of beacons and acknowledgements: a fixed part, then extensions."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from uav_router.protocol.position import NO_FIX, Fix
from uav_router.protocol.wire import extensions as ext
from uav_router.protocol.wire.extensions import (
    AirUse,
    Extension,
    Lifetimes,
    Load,
    Network,
    RouteRecord,
    Subnets,
)
from uav_router.protocol.wire.frame import FRAME_OVERHEAD_BYTES, Refused

MIN_MTU = 256
MAX_INTERVAL_S = 10.0
MAX_HOLD_S = 600.0


class Report(NamedTuple):
    """A router's routes and queues. Beacons carry one, and so do some acknowledgements."""

    free_packets: int
    lowest_class: int  # more urgent classes get room even when there is none
    hold_s: float  # how long its routes last unless they are repeated
    routes: Sequence[RouteRecord] = ()
    loads: Sequence[Load] = ()
    places: Sequence[tuple[int, Fix]] = ()  # where destinations are
    prefixes: Sequence[tuple[int, Network]] = ()  # all those of each node in `routes`
    lifetimes: Sequence[Lifetimes] = ()  # of those in `loads` whose end is in sight
    air: AirUse | None = None


class Beacon(NamedTuple):
    challenge: bytes  # whoever echoes it has heard this beacon
    number: int  # counts this interface's beacons, so that the lost ones can be counted
    interval_s: float  # the next one follows within this time
    proof_s: float  # each neighbour is echoed several times within this time
    mtu: int  # the largest frame that this interface carries
    report: Report
    echoes: bytes = b""
    fix: Fix = NO_FIX
    range_m: float = 0.0  # of the sender's radio, as it has learned it; 0: not yet
    hardware_address: bytes = b""  # of this interface, if it has one
    subnets: Sequence[Subnets] = ()  # the sender's own; without any, some that it has heard


class Ack(NamedTuple):
    delay_s: float  # since the newest frame that it acknowledges arrived
    ranges: Sequence[tuple[int, int, bool]]  # each an `AckRange`
    report: Report


_REPORT = "IBH"  # free packets, lowest class, hold in hundredths of a second
_BEACON = struct.Struct(f"!{ext.CHALLENGE_BYTES}sHHHH{_REPORT}")
_ACK = struct.Struct(f"!I{_REPORT}")
ACK_OVERHEAD_BYTES = FRAME_OVERHEAD_BYTES + _ACK.size + ext.HEAD.size


def encode_beacon(beacon: Beacon) -> bytes:
    fixed = _BEACON.pack(
        beacon.challenge,
        beacon.number,
        round(beacon.interval_s * 1000),
        _hundredths(beacon.proof_s),
        beacon.mtu,
        *_fixed_part(beacon.report),
    )
    position = ext.encode_position(beacon.fix, beacon.range_m)
    own = [(Extension.POSITION, position), (Extension.ECHOES, beacon.echoes)]
    own.append((Extension.HARDWARE_ADDRESS, beacon.hardware_address))
    own.append((Extension.SUBNETS, b"".join(map(ext.encode_subnets, beacon.subnets))))
    return fixed + ext.encode_extensions(own) + _extensions(beacon.report)


def decode_beacon(body: bytes) -> Beacon:
    if len(body) < _BEACON.size:
        raise Refused("malformed")
    challenge, number, interval_ms, proof, mtu, free, lowest, hold = _BEACON.unpack_from(body)
    values = ext.decode_extensions(body, _BEACON.size)
    echoes, position = values.pop(Extension.ECHOES, b""), values.pop(Extension.POSITION, b"")
    if not 0 < interval_ms <= 1000 * MAX_INTERVAL_S or mtu < MIN_MTU or len(echoes) % ext.ECHO.size:
        raise Refused("malformed")
    address = values.pop(Extension.HARDWARE_ADDRESS, b"")
    if len(address) not in (0, ext.HARDWARE_ADDRESS_BYTES):
        raise Refused("malformed")
    fix, range_m = ext.decode_position(position) if position else (NO_FIX, 0.0)
    subnets = ext.decode_subnets(values.pop(Extension.SUBNETS, b""))
    report = _report(free, lowest, hold, values)
    return Beacon(
        challenge,
        number,
        interval_ms / 1000,
        proof / 100,
        mtu,
        report,
        echoes,
        fix,
        range_m,
        address,
        subnets,
    )


def encode_ack(ack: Ack) -> bytes:
    fixed = _ACK.pack(min(round(ack.delay_s * 1e6), 2**32 - 1), *_fixed_part(ack.report))
    ranges = b"".join([ext.ACK_RANGE.pack(*each) for each in ack.ranges])
    return fixed + ext.encode_extensions([(Extension.ACK_RANGES, ranges)]) + _extensions(ack.report)


def decode_ack(body: bytes) -> Ack:
    if len(body) < _ACK.size:
        raise Refused("malformed")
    delay_us, free, lowest, hold = _ACK.unpack_from(body)
    values = ext.decode_extensions(body, _ACK.size)
    ranges = ext.records(ext.ACK_RANGE, values.pop(Extension.ACK_RANGES, b""))
    return Ack(delay_us / 1e6, ranges, _report(free, lowest, hold, values))


def _hundredths(seconds: float) -> int:
    return round(min(seconds, MAX_HOLD_S) * 100)


def _fixed_part(report: Report) -> tuple[int, int, int]:
    return report.free_packets, report.lowest_class, _hundredths(report.hold_s)


def _extensions(report: Report) -> bytes:
    return ext.encode_extensions(
        (
            (Extension.ROUTES, ext.encode_routes(report.routes)),
            (Extension.LOADS, b"".join(map(ext.encode_load, report.loads))),
            (Extension.PLACES, b"".join([ext.encode_place(*each) for each in report.places])),
            (Extension.PREFIXES, b"".join([ext.encode_prefix(*each) for each in report.prefixes])),
            (Extension.LIFETIMES, b"".join(map(ext.encode_lifetimes, report.lifetimes))),
            (Extension.AIR_USE, ext.encode_air_use(report.air)),
        )
    )


def _report(free: int, lowest_class: int, hold: int, values: dict[int, bytes]) -> Report:
    if not values:
        return Report(free, lowest_class, hold / 100)
    prefixes, air = values.get(Extension.PREFIXES), values.get(Extension.AIR_USE)
    lifetimes = values.get(Extension.LIFETIMES)
    return Report(
        free,
        lowest_class,
        hold / 100,
        ext.records(ext.ROUTE, values.get(Extension.ROUTES, b"")),  # type: ignore[arg-type]
        ext.decode_loads(values.get(Extension.LOADS, b"")),
        ext.decode_places(values.get(Extension.PLACES, b"")),
        ext.decode_prefixes(prefixes) if prefixes else (),
        ext.decode_lifetimes(lifetimes) if lifetimes else (),
        ext.decode_air_use(air) if air else None,
    )
