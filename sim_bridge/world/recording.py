"""Recorded flights as a scenario holds them, and the `trace` section that says how to read them.

The samples are part of the scenario, so another process or a resumed run needs no file.
"""

import base64
from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from sim_bridge.world.mission import Name
from sim_bridge.world.settings import NonNegative, Settings

Path3 = NDArray[np.float64]  # [points, 4]: seconds, rising, then x, y and z in metres
Items = tuple[tuple[float, int], ...]  # of a plan: when each begins, and its number

Role = Literal["time", "date", "uav", "x", "y", "z", "down", "lat", "lon", "alt", "fix"]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]


def _as_pairs(columns: Any) -> Any:
    """Written as a mapping and kept as pairs, which can be hashed."""
    if isinstance(columns, str):
        raise ValueError("should say what each column holds, as in {time: Zeit}")
    return tuple(columns.items()) if isinstance(columns, dict) else columns


class Trace(Settings):
    start_s: NonNegative | Literal["random"] = 0.0
    align: Literal["auto", "clock", "start"] = "auto"
    origin: tuple[Latitude, Longitude, float] | None = None
    columns: Annotated[tuple[tuple[Role, Name], ...], BeforeValidator(_as_pairs)] = ()
    time_unit: Literal["s", "ms", "us", "ns", "min", "h", "days"] | None = None
    length_unit: Literal["m", "km", "cm", "mm", "ft"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    frame: Literal["enu", "ned"] | None = None
    altitude_m: Annotated[float, Field(ge=0, le=100_000)] | None = None
    speed_mps: Annotated[float, Field(ge=0.01, le=10_000)] | None = None
    topics: tuple[Name, ...] = ()


class Recording(Settings):
    names: tuple[str, ...]
    length_s: float
    paths: tuple[str, ...] = Field(repr=False)  # each a `Path3`, as base64 of its doubles
    items: tuple[Items, ...] = Field((), repr=False)

    @classmethod
    def of(cls, paths: dict[str, Path3], items: tuple[Items, ...] = ()) -> "Recording":
        packed = (base64.b64encode(path.astype("<f8").tobytes()) for path in paths.values())
        return cls(
            names=tuple(paths),
            length_s=max(float(path[-1, 0]) for path in paths.values()),
            paths=tuple(each.decode() for each in packed),
            items=items,
        )

    def unpacked(self) -> list[Path3]:
        return _unpack(self.paths)


@lru_cache(maxsize=4)
def _unpack(paths: tuple[str, ...]) -> list[Path3]:
    """Every episode shares these arrays. Columns are contiguous, or interpolation copies them."""
    tables = (np.frombuffer(base64.b64decode(path), "<f8").reshape(-1, 4) for path in paths)
    return [np.asfortranarray(table) for table in tables]
