"""The waypoints of a structure scan, which QGroundControl does not save in the plan."""

from typing import Any

import numpy as np
import pymap3d

from sim_bridge.traces.limits import PLAN_STEPS


@np.errstate(all="raise", under="ignore")
def scan_waypoints(entry: dict[str, Any]) -> list[tuple[float, float, float]]:
    """It enters at the first corner, flies a lap in the middle of each layer, and leaves there."""
    camera, layers = entry["CameraCalc"], int(entry["Layers"])
    corners = _around(np.array(entry["polygon"], float)[:, :2], float(camera["DistanceToSurface"]))
    if not 0 < layers * len(corners) <= PLAN_STEPS:
        raise ValueError
    middles_m = float(camera["AdjustedFootprintFrontal"]) * (np.arange(layers) + 0.5)
    if entry["StartFromTop"]:
        heights_m = float(entry["StructureHeight"]) - middles_m
    else:
        heights_m = float(entry["ScanBottomAlt"]) + middles_m
    gate = *corners[0], float(entry["EntranceAltitude"])
    return [gate, *((*k, height) for height in heights_m for k in (*corners, corners[0])), gate]


def _around(polygon: np.ndarray, distance_m: float) -> list[tuple[float, float]]:
    """Each side moves outward by so much, and the corners are where the sides then meet."""
    origin = *polygon[0], 0.0
    east, north, _ = pymap3d.geodetic2enu(*polygon.T, 0.0, *origin)
    corners = east + 1j * north
    corners = corners[corners != np.roll(corners, -1)]
    sides = np.roll(corners, -1) - corners
    turning = np.sign((corners.conj() * sides).imag.sum())  # 1: anticlockwise
    if not abs(turning) == 1:
        raise ValueError
    after = -1j * turning * sides / abs(sides)
    before = np.roll(after, 1)
    moved = corners + distance_m * (before + after) / np.maximum(
        1 + (before.conj() * after).real, 1e-3
    )
    latitude, longitude, _ = pymap3d.enu2geodetic(moved.real, moved.imag, 0.0, *origin)
    return [*zip(latitude.tolist(), longitude.tolist(), strict=True)]
