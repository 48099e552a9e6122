"""Positions, and the figures that link cost and the policy take from them."""

import math
from enum import IntEnum
from typing import NamedTuple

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

    def extrapolated(self, now: float, timeout_s: float) -> "Fix":
        if self.at is None:
            return self
        age_s = now - self.at
        if age_s > timeout_s:
            return NO_FIX
        (x, y, z), (vx, vy, vz) = self.position_m, self.velocity_mps
        position_m = (x + vx * age_s, y + vy * age_s, z + vz * age_s)
        return Fix(self.datum, position_m, self.velocity_mps, now)

    def is_plausible(self) -> bool:
        return math.hypot(*self.position_m) < 1e8 and math.hypot(*self.velocity_mps) < 1e4


NO_FIX = Fix(Datum.NONE, ZERO)


def distance_m(one: Fix, one_ahead_s: float, other: Fix, other_ahead_s: float) -> float:
    """Once each has flown on for its time; NaN if either is unplaced."""
    if not one.datum or one.datum != other.datum:
        return math.nan
    (x, y, z), (vx, vy, vz) = one.position_m, one.velocity_mps
    (ox, oy, oz), (wx, wy, wz) = other.position_m, other.velocity_mps
    return math.hypot(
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
    apart_m = math.dist(fix.position_m, target.position_m)
    closing = (tx - x) * vx + (ty - y) * vy + (tz - z) * vz
    return apart_m, closing / max(apart_m, 1e-3)
