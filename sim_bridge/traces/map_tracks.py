"""GPX and KML: tracks with times, or else routes, which are flown at a steady speed."""

import math
import re
from array import array
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pymap3d
from dateutil.parser import isoparse

from sim_bridge.traces.limits import NoFlight, check_fleet
from sim_bridge.traces.plan_flight import DEFAULT_SPEED_MPS
from sim_bridge.traces.times import epoch_s
from sim_bridge.traces.track import Clock, Reading, Reals, Track, counted, has_fix
from sim_bridge.traces.xml_events import OnEnd, walk
from sim_bridge.world.recording import Trace
from uav_router.errors import InputError


@dataclass
class _Line:
    name: str = ""
    times_s: array = field(default_factory=lambda: array("d"))
    places: array = field(default_factory=lambda: array("d"))  # latitude, longitude, altitude
    above_ground: bool = False


class _Gpx:
    title = "GPX"

    def __init__(self) -> None:
        self.lines: list[_Line] = []
        self._line, self._point = _Line(), dict[str, str]()

    def take(self, path: list[str], attributes: dict[str, str], text: str) -> None:
        parent, name = ["", *path][-2:]
        if parent in ("trkpt", "rtept"):
            self._point[name] = text
        elif name in ("trkpt", "rtept"):
            point, self._point = self._point, {}
            place = attributes.get("lat", ""), attributes.get("lon", ""), point.get("ele") or "nan"
            self._line.places.extend(map(_number, place))
            self._line.times_s.append(_time_s(point.get("time", "")))
        elif name == "name" and parent in ("trk", "rte"):
            self._line.name = text
        elif name in ("trk", "rte"):
            self.lines.append(self._line)
            self._line = _Line()


class _Kml:
    """A gx:Track, a LineString, or placemarks of one point and one time each."""

    title = "KML"

    def __init__(self) -> None:
        self._points = _Line()
        self.lines = [self._points]
        self._line, self._is_point = _Line(), False

    def take(self, path: list[str], attributes: dict[str, str], text: str) -> None:
        (parent, name), line = ["", *path][-2:], self._line
        if name == "when" and (parent == "Track" or path[-3:-1] == ["Placemark", "TimeStamp"]):
            line.times_s.append(_time_s(text))
        elif name == "coord" and parent == "Track":
            self._add(text.split() or ["nan"] * 2)
        elif name == "coordinates" and parent in ("LineString", "Point"):
            self._is_point = parent == "Point"
            for each in re.finditer(r"[^\s,]+(?:,\s?[^\s,]+)*", text):
                self._add(each[0].split(","))
        elif name == "altitudeMode" and parent in ("Track", "MultiTrack", "LineString", "Point"):
            line.above_ground = text == "relativeToGround"
        elif name == "name" and parent == "Placemark":
            line.name = text
        elif name == "Placemark":
            self._end(line)
            self._line, self._is_point = _Line(), False

    def _add(self, words: list[str]) -> None:
        longitude, latitude, altitude = (*words, *("", "", "nan")[len(words) :])[:3]
        self._line.places.extend(map(_number, (latitude, longitude, altitude)))

    def _end(self, line: _Line) -> None:
        points, times = len(line.places) // 3, len(line.times_s)
        if self._is_point:
            if points == times == 1:
                self._points.places += line.places
                self._points.times_s += line.times_s
                self._points.above_ground = line.above_ground
        elif times > 1 and times != points:
            raise InputError(f"a track has {counted(times, 'time')} and {counted(points, 'place')}")
        else:
            line.times_s = line.times_s if times == points else array("d", [math.nan]) * points
            self.lines.append(line)


def read_map_tracks(raw: bytes, settings: Trace) -> Reading:
    readers: list[_Gpx | _Kml] = []

    def on_root(name: str) -> OnEnd:
        if name not in ("gpx", "kml", "Document"):
            raise NoFlight("is XML, but neither GPX nor KML")
        readers.append(_Gpx() if name == "gpx" else _Kml())
        return readers[0].take

    walk(raw, on_root)
    lines = [each for each in readers[0].lines if each.places]
    timed = [each for each in lines if np.isfinite(each.times_s).any()]
    if not lines:
        raise NoFlight(f"is {readers[0].title} without a track or a route")
    speed_mps = settings.speed_mps or DEFAULT_SPEED_MPS
    how = "tracks, UTC" if timed else f"routes, flown at {speed_mps:g} m/s (trace.speed_mps)"
    reading = Reading(f"{readers[0].title}; {how}; WGS 84", is_route=not timed)
    by_name = defaultdict(list)
    for number, line in enumerate(timed or lines, 1):
        by_name[line.name if timed and line.name else f"{line.name or 'track'}{number}"].append(
            line
        )
    check_fleet(len(by_name))
    for name, parts in by_name.items():
        _add_track(reading, name if len(by_name) > 1 else None, parts, speed_mps, settings)
    return reading


def _add_track(
    reading: Reading, name: str | None, parts: list[_Line], speed_mps: float, settings: Trace
) -> None:
    time_s = np.concatenate([each.times_s for each in parts])
    position = np.concatenate([each.places for each in parts]).reshape(-1, 3)
    above_ground = parts[0].above_ground
    if not np.nan_to_num(position[:, 2]).any():
        if settings.altitude_m is None:
            raise InputError("has no heights: give one with trace.altitude_m")
        position[:, 2], above_ground = settings.altitude_m, True
    usable = has_fix(position) & (np.isfinite(time_s) | reading.is_route)
    if not usable.any():
        raise InputError("has no point with a place on the earth, a height and a time")
    if not usable.all():
        reading.notes.append(f"left out {counted((~usable).sum(), 'point')} with a value missing")
    position = position[usable]
    time_s = _at_a_steady_speed(position, speed_mps) if reading.is_route else time_s[usable]
    clock: Clock = "plain" if reading.is_route else "utc"
    track = Track(name, time_s, position, clock, True, None, above_ground, reading.is_route)
    reading.tracks.append(track)


def _at_a_steady_speed(position: Reals, speed_mps: float) -> Reals:
    points_m = np.column_stack(pymap3d.geodetic2ecef(*position.T))
    legs_m = np.linalg.norm(np.diff(points_m, axis=0, prepend=points_m[:1]), axis=1)
    return np.cumsum(legs_m) / speed_mps


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        raise InputError(f"{text[:40]!r} should be a coordinate, with a decimal point") from None
    return value if abs(value) < 1e9 else math.nan


def _time_s(text: str) -> float:
    if not text:
        return math.nan
    try:
        return epoch_s(text, isoparse)
    except (ValueError, OverflowError):
        raise InputError(f"{text[:40]!r} should be a time such as 2024-01-31T14:05:00Z") from None
