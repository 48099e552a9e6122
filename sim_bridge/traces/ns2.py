"""ns-2 movement files, as BonnMotion's NSFile and ns-2's setdest write them.

A node starts where `set X_` puts it. From the time of a `setdest` it flies straight at that
speed, until it arrives or the next order comes.
"""

import math
import re
from collections import defaultdict

import numpy as np

from sim_bridge.traces.limits import check_fleet
from sim_bridge.traces.track import Reading, Reals, Track, counted, some
from uav_router.errors import InputError

ORDER = re.compile(
    r'^[ \t]*(?:\$ns_?[ \t]+at[ \t]+(\S+)[ \t]+"[ \t]*\\?)?'
    r'\$node_?\((\d{1,9})\)[ \t]+(set[ \t]+[XYZ]_|setdest)[ \t]([^"#;\n]*)',
    re.MULTILINE,
)
_JUMP_S = 0.001

Order = tuple[float, int | None, list[float]]  # when, the axis that is set or None, the numbers


def read_ns2(text: str, flat_altitude_m: float) -> Reading:
    starts: dict[int, dict[int, float]] = defaultdict(dict)
    orders: dict[int, list[Order]] = defaultdict(list)
    others = []
    for number, line in enumerate(text.split("\n"), 1):
        if not (found := ORDER.match(line)):
            if line.strip() and not line.lstrip().startswith("#"):
                others.append(str(number))
            continue
        axis = None if found[3] == "setdest" else "XYZ".index(found[3][-2])
        at_s, *values = _numbers(found, axis, number)
        if axis is not None and not at_s:
            starts[int(found[2])][axis] = values[0]
        else:
            orders[int(found[2])].append((at_s, axis, values))

    reading = Reading("ns-2 movements, in s and m; east, north and up")
    if others:
        count = counted(len(others), "line")
        reading.notes.append(f"left out {count} with no movement: line {some(others, 3)}")
    # BonnMotion's DisasterArea model puts a status last, where a 3D file has the speed.
    has_z = any(2 in start for start in starts.values())
    paths = {}
    check_fleet(len(starts.keys() | orders.keys()))
    for node in sorted(starts.keys() | orders.keys()):
        if not {0, 1} <= starts[node].keys():
            raise InputError(f"node {node} has no start: add '$node_({node}) set X_ ...' and Y_")
        start = np.array([starts[node].get(axis, 0.0) for axis in range(3)])
        paths[node] = _fly(start, sorted(orders[node], key=lambda order: order[0]), has_z)
    return with_nodes(reading, paths, flat_altitude_m)


def with_nodes(reading: Reading, paths: dict[int, Reals], flat_altitude_m: float) -> Reading:
    """Add a track for each node's rows of time, x, y and z."""
    if not any(path[:, 3].any() for path in paths.values()):
        reading.notes.append(f"has no heights: all fly at {flat_altitude_m:g} m (trace.altitude_m)")
        for path in paths.values():
            path[:, 3] = flat_altitude_m
    for node, path in paths.items():
        reading.tracks.append(
            Track(f"node{node}", path[:, 0], path[:, 1:], "plain", False, exact=True)
        )
    return reading


def _numbers(found: re.Match[str], axis: int | None, line: int) -> list[float]:
    try:
        numbers = [float(word) for word in [found[1] or "0", *found[4].split()]]
    except ValueError:
        numbers = []
    if axis is None:
        right = len(numbers) in (4, 5) and numbers[-1] >= 0
        wanted = "setdest X Y SPEED, or setdest X Y Z SPEED"
    else:
        right, wanted = len(numbers) == 2, f"set {'XYZ'[axis]}_ METRES"
    if not (right and all(abs(each) < 1e12 for each in numbers) and numbers[0] >= 0):
        raise InputError(f"line {line}: {found[0].strip()[:90]}: should be {wanted}")
    return numbers


def _fly(start: Reals, orders: list[Order], has_z: bool) -> Reals:
    points = [(0.0, start)]
    for at_s, axis, values in orders:
        here = _stop(points, at_s)
        goal = here.copy()
        if axis is not None:
            goal[axis] = values[0]
            points.append((at_s, goal))
            continue
        axes = 3 if has_z and len(values) == 4 else 2
        goal[:axes], speed_mps = values[:axes], values[axes]
        if speed_mps > 0:
            points.append((at_s + math.dist(here, goal) / speed_mps, goal))
    path = np.array([(time_s, *place) for time_s, place in points])
    # Of the points at one time the last holds. If it is a jump, the first moves just before it.
    last = np.append(np.diff(path[:, 0]) > 0, True)
    first = np.insert(last[:-1], 0, True)
    jumps = (path[first, 1:] != path[last, 1:]).any(axis=1)
    path = np.concatenate((path[first][jumps] - (_JUMP_S, 0, 0, 0), path[last]))
    return path[np.argsort(path[:, 0], kind="stable")]


def _stop(points: list[tuple[float, Reals]], at_s: float) -> Reals:
    """End the path at this time, and return where."""
    end_s, here = points[-1]
    if end_s > at_s:
        points.pop()
        begin_s, begin = points[-1]
        here = begin + (here - begin) * (at_s - begin_s) / (end_s - begin_s)
    if points[-1][0] < at_s:
        points.append((at_s, here))
    return here
