"""From the lines of a map to flights: tracks with times, or else routes at a steady speed."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pymap3d

from sim_bridge.traces.limits import NoFlight, NoHeights, check_fleet
from sim_bridge.traces.plan_flight import DEFAULT_SPEED_MPS
from sim_bridge.traces.track import Clock, Reading, Reals, Track, counted, has_fix
from sim_bridge.world.recording import Trace
from uav_router.errors import InputError

_SAME_PLACE_M = 1.0
_SAME_MOMENT_S = 5.0
_A_TRIP_M = 20.0  # more than a receiver wanders on the ground


class Line(NamedTuple):
    name: str
    time_s: Reals  # NaN where there is none
    places: Reals  # latitude, longitude, altitude
    above_ground: bool = False
    is_clamped: bool = False  # a map lays it on the ground, so its heights mean nothing


def read_lines(title: str, lines: list[Line], settings: Trace) -> Reading:
    lines = [each for each in lines if len(each.places)]
    if not lines:
        raise NoFlight(f"is {title} without a track or a route")
    timed = [each for each in lines if np.isfinite(each.time_s).any()]
    speed_mps = settings.speed_mps or DEFAULT_SPEED_MPS
    how = "tracks, UTC" if timed else f"routes, flown at {speed_mps:g} m/s (trace.speed_mps)"
    reading = Reading(f"{title}; {how}; WGS 84", is_route=not timed)
    lines = timed or lines
    aloft = [each for each in lines if not each.is_clamped]
    if aloft and len(aloft) < len(lines) and settings.altitude_m is None:
        left_out = counted(len(lines) - len(aloft), "line")
        reading.notes.append(f"left out {left_out} on the ground: trace.altitude_m would fly those")
        lines = aloft
    by_name, name, joined = defaultdict[str, list[Line]](list), "", 0
    for number, line in enumerate(lines, 1):
        if name and _goes_on(by_name[name][-1], line):
            joined += line.name != name
        else:
            name = line.name if timed and line.name else f"{line.name or 'track'}{number}"
        by_name[name].append(line)
    if joined:
        reading.notes.append(f"took {counted(joined, 'line')} as part of the one that ends there")
    check_fleet(len(by_name))
    for name, parts in by_name.items():
        _add_track(reading, name if len(by_name) > 1 else None, parts, speed_mps, settings)
    return reading


def legs_m(places: Reals) -> Reals:
    """From each place to the next."""
    points_m = np.column_stack(pymap3d.geodetic2ecef(*np.nan_to_num(places).T))
    return np.linalg.norm(np.diff(points_m, axis=0), axis=1)


def _goes_on(before: Line, line: Line) -> bool:
    """A converter may begin a line at each change of flight mode. Round trips only share a home."""
    ends = np.array([before.places[0], before.places[-1], line.places[0]])
    if not has_fix(np.nan_to_num(ends)).all():
        return False
    first_returns, meets = legs_m(ends) <= _SAME_PLACE_M
    pause_s = line.time_s[0] - before.time_s[-1]
    if np.isfinite(pause_s):
        return meets and 0 <= pause_s <= _SAME_MOMENT_S
    is_round_trip = first_returns and legs_m(before.places).sum() > _A_TRIP_M
    return meets and not is_round_trip


def _add_track(
    reading: Reading, name: str | None, parts: list[Line], speed_mps: float, settings: Trace
) -> None:
    time_s = np.concatenate([each.time_s for each in parts])
    position = np.concatenate([each.places for each in parts])
    above_ground, is_clamped = parts[0].above_ground, any(each.is_clamped for each in parts)
    has_heights = np.nan_to_num(position[:, 2]).any()
    if is_clamped or not has_heights:
        if settings.altitude_m is None:
            raise (NoHeights if reading.is_route else InputError)(
                "is clamped to the ground, so its heights mean nothing: give one with "
                "trace.altitude_m, or set its altitudeMode to absolute"
                if has_heights
                else "has no heights: give one with trace.altitude_m"
            )
        position[:, 2], above_ground = settings.altitude_m, True
    usable = has_fix(position) & (np.isfinite(time_s) | reading.is_route)
    if not usable.any():
        raise InputError("has no point with a place on the earth, a height and a time")
    if not usable.all():
        reading.notes.append(f"left out {counted((~usable).sum(), 'point')} with a value missing")
    position, time_s = position[usable], time_s[usable]
    if reading.is_route:
        time_s = np.cumsum([0, *legs_m(position)]) / speed_mps
    clock: Clock = "plain" if reading.is_route else "utc"
    track = Track(name, time_s, position, clock, True, None, above_ground, reading.is_route)
    reading.tracks.append(track)
