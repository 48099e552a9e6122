"""The bodies of beacons and acknowledgements: a fixed part, then extensions."""

import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import Final, NamedTuple

from uav_router.protocol.position import NO_FIX, Fix
from uav_router.protocol.tuples import made
from uav_router.protocol.wire import backup, demand, grants
from uav_router.protocol.wire import extensions as ext
from uav_router.protocol.wire.backup import PLAIN_TERMS, Terms
from uav_router.protocol.wire.demand import NO_AIR_DEMAND, AirDemand, Demand, PathDemand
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

MIN_MTU: Final = 256
MAX_INTERVAL_S: Final = 10.0
MAX_HOLD_S: Final = 600.0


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
    air_demand: AirDemand = NO_AIR_DEMAND  # it comes with `air`
    path_demands: Sequence[PathDemand] = ()  # of those in `loads` that have any
    backup_routes: Sequence[tuple[int, int]] = ()  # the id and class of those that cross a backup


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
    demands: Sequence[Demand] = ()
    terms: Terms = PLAIN_TERMS
    offer: int = 0  # the serial of a fleet's key change, while that is recent to the sender


class Ack(NamedTuple):
    delay_s: float  # since the newest frame that it acknowledges arrived
    ranges: Sequence[tuple[int, int, bool]]  # each an `AckRange`
    report: Report


_REPORT: Final = "IBH"  # free packets, lowest class, hold in hundredths of a second
_BEACON: Final = struct.Struct(f"!{ext.CHALLENGE_BYTES}sHHHH{_REPORT}")
_ACK: Final = struct.Struct(f"!I{_REPORT}")
ACK_OVERHEAD_BYTES: Final = FRAME_OVERHEAD_BYTES + _ACK.size + ext.HEAD.size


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
    own.append((Extension.DEMANDS, demand.encode_demands(beacon.demands)))
    own.append((Extension.TERMS, backup.encode_terms(beacon.terms)))
    own.append((Extension.OFFER, grants.encode_offer(beacon.offer)))
    return fixed + ext.encode_extensions(own) + _extensions(beacon.report)


@lru_cache(maxsize=64)  # where routers share a process, each of them hears the same beacon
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
    demands, terms = values.get(Extension.DEMANDS), values.get(Extension.TERMS)
    offer = values.get(Extension.OFFER)
    report = _report(free, lowest, hold, values)
    fields = (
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
        demand.decode_demands(demands) if demands else (),
        backup.decode_terms(terms) if terms else PLAIN_TERMS,
        grants.decode_offer(offer) if offer else 0,
    )
    return made(Beacon, fields)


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
    return made(Ack, (delay_us / 1e6, ranges, _report(free, lowest, hold, values)))


def _hundredths(seconds: float) -> int:
    return round(min(seconds, MAX_HOLD_S) * 100)


def _fixed_part(report: Report) -> tuple[int, int, int]:
    return report.free_packets, report.lowest_class, _hundredths(report.hold_s)


def _extensions(report: Report) -> bytes:
    values: list[tuple[int, bytes]] = []
    if report.routes:
        values.append((Extension.ROUTES, ext.encode_routes(report.routes)))
    if report.loads:
        values.append((Extension.LOADS, b"".join([ext.encode_load(k) for k in report.loads])))
    if report.places:
        values.append((Extension.PLACES, b"".join([ext.encode_place(*k) for k in report.places])))
    if report.prefixes:
        prefixes = [ext.encode_prefix(*each) for each in report.prefixes]
        values.append((Extension.PREFIXES, b"".join(prefixes)))
    if report.lifetimes:
        values.append((Extension.LIFETIMES, b"".join(map(ext.encode_lifetimes, report.lifetimes))))
    if report.air:
        values.append((Extension.AIR_USE, ext.encode_air_use(report.air)))
    if report.air_demand is not NO_AIR_DEMAND:
        values.append((Extension.AIR_DEMAND, demand.encode_air_demand(report.air_demand)))
    if report.path_demands:
        path_demands = b"".join([demand.encode_path_demand(k) for k in report.path_demands])
        values.append((Extension.PATH_DEMANDS, path_demands))
    if report.backup_routes:
        values.append((Extension.BACKUP_ROUTES, backup.encode_backup_routes(report.backup_routes)))
    return ext.encode_extensions(values)


def _report(free: int, lowest_class: int, hold: int, values: dict[int, bytes]) -> Report:
    routes, loads = values.get(Extension.ROUTES), values.get(Extension.LOADS)
    places, prefixes = values.get(Extension.PLACES), values.get(Extension.PREFIXES)
    lifetimes, air = values.get(Extension.LIFETIMES), values.get(Extension.AIR_USE)
    air_demand, paths = values.get(Extension.AIR_DEMAND), values.get(Extension.PATH_DEMANDS)
    backup_routes = values.get(Extension.BACKUP_ROUTES)
    fields = (
        free,
        lowest_class,
        hold / 100,
        ext.decode_routes(routes) if routes else (),
        ext.decode_loads(loads) if loads else (),
        ext.decode_places(places) if places else (),
        ext.decode_prefixes(prefixes) if prefixes else (),
        ext.decode_lifetimes(lifetimes) if lifetimes else (),
        ext.decode_air_use(air) if air else None,
        demand.decode_air_demand(air_demand) if air_demand else NO_AIR_DEMAND,
        demand.decode_path_demands(paths) if paths else (),
        backup.decode_backup_routes(backup_routes) if backup_routes else (),
    )
    return made(Report, fields)
