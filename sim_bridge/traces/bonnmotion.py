"""BonnMotion's own format: a line for each node, with the time and the place of each waypoint."""

import numpy as np

from sim_bridge.traces.limits import check_fleet
from sim_bridge.traces.ns2 import with_nodes
from sim_bridge.traces.track import Reading, Reals
from uav_router.errors import InputError


def read_bonnmotion(text: str, flat_altitude_m: float) -> Reading:
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()[:1] not in "#"]
    check_fleet(len(lines))
    nodes = [_numbers(*each) for each in lines]
    if not nodes:
        raise InputError("has no line of waypoints")
    size = 4 if text.lstrip().startswith("#3D") else _likeliest_size(nodes)
    for (number, _), values in zip(lines, nodes, strict=True):
        if not _fits(values, size):
            place = "x y z" if size == 4 else "x y"
            raise InputError(
                f"line {number}: should be 'time {place}' over and over, in rising time"
            )
    reading = Reading(f"BonnMotion movements in {size - 1}D, in s and m; east, north and up")
    paths = (np.pad(values.reshape(-1, size), ((0, 0), (0, 4 - size))) for values in nodes)
    return with_nodes(reading, dict(enumerate(paths)), flat_altitude_m)


def _numbers(number: int, line: str) -> Reals:
    try:
        values = np.array(line.split(), float)
    except ValueError:
        values = np.array([np.nan])
    if not (np.abs(values) < 1e12).all():
        raise InputError(f"line {number}: should hold only numbers, with decimal points")
    return values


def _fits(values: Reals, size: int) -> bool:
    return len(values) % size == 0 and bool((np.diff(values[::size]) >= 0).all())


def _likeliest_size(nodes: list[Reals]) -> int:
    """For a file with no #3D. If both sizes fit, all nodes end at one time in the right one."""

    def merit(size: int) -> tuple[bool, int]:
        fits = all(_fits(values, size) for values in nodes)
        return fits, -len({values[-size] for values in nodes}) if fits else 0

    return max((3, 4), key=merit)
