"""The records by which routers tell each other their demand, and how it weighs on the air.

`forwarding/demand.py` says what a claim is. Air is in the units of `AirUse`.
"""

import struct
from collections.abc import Sequence
from typing import Final, NamedTuple

from uav_router.protocol.tuples import made
from uav_router.protocol.wire.extensions import MAX_HALF, records
from uav_router.protocol.wire.frame import Refused
from uav_router.protocol.wire.packet import TrafficClass

_MOST_PPS: Final = 1e9


class Demand(NamedTuple):
    """What the sender would send to one next hop, if no source held anything back."""

    destination: int
    next_hop: int
    wanted_pps: float  # in full frames
    claim_pps: float


class Pressure(NamedTuple):
    """On the air around a router, or on the worst air along a path."""

    fullness: float  # the air that is wanted, over what there is
    crowding: float  # the air that is claimed, over what there is; 0 until queues have stood there
    queue_s: float  # the longest wait in a radio's queue or a relay's


NO_PRESSURE: Final = Pressure(0.0, 0.0, 0.0)


class PathDemand(NamedTuple):
    """Of the sender's path to one destination."""

    destination: int
    pressure: Pressure
    relayed: Sequence[float]  # for each class, the packets of other sources that wait at the sender


NO_PATH_DEMAND: Final = PathDemand(0, NO_PRESSURE, (0.0,) * len(TrafficClass))


class AirDemand(NamedTuple):
    """The sender's own part, and the pressure of all parts around it."""

    wanted: float
    claimed: float
    queue_s: float
    around: Pressure


NO_AIR_DEMAND: Final = AirDemand(0.0, 0.0, 0.0, NO_PRESSURE)

DEMAND: Final = struct.Struct("!HH2f")
PATH_DEMAND: Final = struct.Struct("!H7e")
AIR_DEMAND: Final = struct.Struct("!6e")


def encode_demands(demands: Sequence[Demand]) -> bytes:
    return b"".join(
        [
            DEMAND.pack(destination, next_hop, min(wanted, _MOST_PPS), min(claim, _MOST_PPS))
            for destination, next_hop, wanted, claim in demands
        ]
    )


def decode_demands(value: bytes) -> list[Demand]:
    return [made(Demand, _checked(each, _MOST_PPS)) for each in records(DEMAND, value)]


def encode_path_demand(demand: PathDemand) -> bytes:
    return PATH_DEMAND.pack(demand.destination, *_halves((*demand.pressure, *demand.relayed)))


def decode_path_demands(value: bytes) -> list[PathDemand]:
    demands = []
    for each in records(PATH_DEMAND, value):
        fields = _checked(each[1:], MAX_HALF)
        demands.append(made(PathDemand, (each[0], made(Pressure, fields[:3]), fields[3:])))
    return demands


def encode_air_demand(demand: AirDemand) -> bytes:
    return AIR_DEMAND.pack(*_halves((*demand[:3], *demand.around)))


def decode_air_demand(value: bytes) -> AirDemand:
    if len(value) != AIR_DEMAND.size:
        raise Refused("malformed")
    fields = _checked(AIR_DEMAND.unpack(value), MAX_HALF)
    return made(AirDemand, (*fields[:3], made(Pressure, fields[3:])))


def _halves(values: Sequence[float]) -> list[float]:
    return [min(each, MAX_HALF) for each in values]


def _checked(fields: tuple[float, ...], most: float) -> tuple[float, ...]:
    for each in fields:
        if not 0 <= each <= most:
            raise Refused("malformed")
    return fields
