"""Positions, and the figures that link cost and the policy take from them."""

import math
from enum import IntEnum
from typing import Final, NamedTuple

from uav_router.protocol.tuples import made

Vector = tuple[float, float, float]

ZERO: Vector = (0.0, 0.0, 0.0)


class Datum(IntEnum):
    """What a position is measured from."""

    NONE = 0
    LOCAL = 1  # an origin that the whole swarm shares
    EARTH = 2  # WGS 84, earth-centred


class Fix(NamedTuple):
    datum: int
    position_m: Vector
    velocity_mps: Vector = ZERO
    at: float | None = None  # None: it stands still, and never goes stale


NO_FIX: Final = Fix(Datum.NONE, ZERO)


def extrapolated(fix: Fix, now: float, timeout_s: float) -> Fix:
    if fix.at is None:
        return fix
    age_s = now - fix.at
    if age_s > timeout_s:
        return NO_FIX
    (x, y, z), (vx, vy, vz) = fix.position_m, fix.velocity_mps
    position_m = (x + vx * age_s, y + vy * age_s, z + vz * age_s)
    return made(Fix, (fix.datum, position_m, fix.velocity_mps, now))


def is_plausible(fix: Fix) -> bool:
    return math.hypot(*fix.position_m) < 1e8 and math.hypot(*fix.velocity_mps) < 1e4


def distance_m(one: Fix, one_ahead_s: float, other: Fix, other_ahead_s: float) -> float:
    """Once each has flown on for its time; NaN if either is unplaced."""
    if not one.datum or one.datum != other.datum:
        return math.nan
    (x, y, z), (vx, vy, vz) = one.position_m, one.velocity_mps
    (ox, oy, oz), (wx, wy, wz) = other.position_m, other.velocity_mps
    return _length(
        x + vx * one_ahead_s - ox - wx * other_ahead_s,
        y + vy * one_ahead_s - oy - wy * other_ahead_s,
        z + vz * one_ahead_s - oz - wz * other_ahead_s,
    )


def time_to_part_s(offset_m: Vector, velocity_mps: Vector, reach_m: float) -> float:
    """Until a point that moves steadily from an offset is further off than `reach_m`, for good."""
    (x, y, z), (vx, vy, vz) = offset_m, velocity_mps
    speed2, outward = vx * vx + vy * vy + vz * vz, x * vx + y * vy + z * vz
    spare2 = reach_m * reach_m - (x * x + y * y + z * z)
    if speed2 < 1e-6:
        return math.inf if spare2 >= 0 else 0.0
    discriminant = outward * outward + speed2 * spare2
    return max((math.sqrt(discriminant) - outward) / speed2, 0.0) if discriminant >= 0 else 0.0


def lifetime_s(fix: Fix, other: Fix, other_age_s: float, reach_m: float) -> float:
    """Until two placed nodes part, at their present velocities."""
    (x, y, z), (vx, vy, vz) = fix.position_m, fix.velocity_mps
    (ox, oy, oz), (wx, wy, wz) = other.position_m, other.velocity_mps
    offset_m = (ox + wx * other_age_s - x, oy + wy * other_age_s - y, oz + wz * other_age_s - z)
    return time_to_part_s(offset_m, (wx - vx, wy - vy, wz - vz), reach_m)


def approach(fix: Fix, target: Fix) -> tuple[float, float]:
    """The distance to a target and the speed toward it; NaN if either is unplaced."""
    if not fix.datum or fix.datum != target.datum:
        return math.nan, math.nan
    (x, y, z), (vx, vy, vz), (tx, ty, tz) = fix.position_m, fix.velocity_mps, target.position_m
    apart_m = _length(tx - x, ty - y, tz - z)
    closing = (tx - x) * vx + (ty - y) * vy + (tz - z) * vz
    return apart_m, closing / max(apart_m, 1e-3)


def _length(x: float, y: float, z: float) -> float:
    return math.sqrt(x * x + y * y + z * z)
