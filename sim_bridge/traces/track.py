"""What every reader returns: each UAV's samples, and what the user should know about the file."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]

# `utc` counts from 1970, `plain` from a zero that the tracks share, `boot` from the UAV's start.
Clock = Literal["utc", "plain", "boot"]

FIX_3D = 3  # the lowest type of fix with an altitude, in PX4, ArduPilot and MAVLink alike


@dataclass(frozen=True)
class Track:
    name: str | None  # None: the file's
    time_s: Reals  # in any order
    position: Reals  # [samples, 3]: x, y, z in metres, or latitude, longitude, altitude
    clock: Clock
    geodetic: bool
    ground_altitude_m: float | None = None
    above_ground: bool = False  # what the altitudes count from, if not the sea
    exact: bool = False  # the corners of a path, not samples of one
    items: tuple[tuple[float, int], ...] = ()  # of a plan: when each begins, and its number


@dataclass
class Reading:
    understood: str  # the format, the fields and their units
    tracks: list[Track] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    is_route: bool = False  # it has places, but no times of its own
    station: Track | None = None  # where the file says that the ground station is

    def add_logged(self, name: str | None, samples: Reals, clock: Clock) -> None:
        """An autopilot's rows of time, latitude, longitude, altitude, height above home and fix.

        Where the height is NaN, the log is taken to begin on the ground.
        """
        fixed = has_fix(samples[:, 1:4]) & np.isfinite(samples[:, 0]) & (samples[:, 5] > 0)
        if not fixed.all():
            whose = f" of {name}" if name else ""
            self.notes.append(f"left out {counted((~fixed).sum(), 'sample')}{whose} with no fix")
        if fixed.any():
            kept = samples[fixed]
            # Home is set again on arming, so its first values can be far off.
            homes_m = (kept[:, 3] - kept[:, 4])[np.isfinite(kept[:, 4])]
            ground_m = float(np.median(homes_m) if len(homes_m) else kept[0, 3])
            self.tracks.append(Track(name, kept[:, 0], kept[:, 1:4], clock, True, ground_m))


def has_fix(position: Reals) -> NDArray[np.bool_]:
    """Receivers report 0° N, 0° E until they know better."""
    size = np.abs(position)
    on_earth = (size[:, 0] <= 90) & (size[:, 1] <= 360) & np.isfinite(size[:, 2])
    return on_earth & (size[:, :2].max(axis=1) > 1e-5)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some(names: list[str], most: int = 8) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(name[:60] for name in names[:most]) + more
