"""KML: a gx:Track, a LineString, or placemarks of one point and one time each."""

import math
import re
from collections.abc import Iterable
from xml.etree.ElementTree import Element

import numpy as np
from dateutil.parser import isoparse

from sim_bridge.traces.lines import Line, read_lines
from sim_bridge.traces.times import epoch_s
from sim_bridge.traces.track import Reading, Reals, counted
from sim_bridge.world.recording import Trace
from uav_router.errors import InputError

_GEOMETRIES = ("MultiTrack", "Track", "LineString", "Point")  # a camera has a mode too
_TUPLE = re.compile(r"[^\s,]+(?:,\s?[^\s,]+)*")


def read_kml(root: Element, settings: Trace) -> Reading:
    lines, points = [], []
    for mark in root.iter("Placemark"):
        line = _line(mark)
        if mark.find(".//Track") is not None or mark.find(".//LineString") is not None:
            lines.append(line)
        elif len(line.places) == 1 and np.isfinite(line.time_s).all():
            points.append(line)
    if points:
        time_s, places = (np.concatenate(k) for k in zip(*(p[1:3] for p in points), strict=True))
        lines.insert(0, points[0]._replace(name="", time_s=time_s, places=places))
    return read_lines("KML", lines, settings)


def places_in(coordinates: Iterable[Element]) -> Reals:
    """Latitude, longitude and altitude, from lists of longitude,latitude[,altitude]."""
    tuples = (found[0] for each in coordinates for found in _TUPLE.finditer(each.text or ""))
    return _places(each.split(",") for each in tuples)


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        raise InputError(f"{text[:40]!r} should be a number, with a decimal point") from None
    return value if abs(value) < 1e9 else math.nan


def _line(mark: Element) -> Line:
    if coords := mark.findall(".//Track/coord"):
        places = _places((each.text or "").split() or ["nan"] * 2 for each in coords)
        whens = mark.findall(".//Track/when")
    else:
        lists = mark.findall(".//LineString/coordinates") or mark.findall(".//Point/coordinates")
        places, whens = places_in(lists), mark.findall("TimeStamp/when")
    if len(whens) > 1 and len(whens) != len(places):
        sizes = counted(len(whens), "time"), counted(len(places), "place")
        raise InputError("a track has {} and {}".format(*sizes))
    time_s = [_time_s(k) for k in whens] if len(whens) == len(places) else [math.nan] * len(places)
    modes = (mark.findtext(f".//{each}/altitudeMode") for each in _GEOMETRIES)
    mode = next(filter(None, modes), "clampToGround").strip()
    name = mark.findtext("name", "").strip()
    return Line(
        name, np.array(time_s), places, mode.startswith("relative"), mode.startswith("clamp")
    )


def _places(tuples: Iterable[list[str]]) -> Reals:
    padded = ((*words, *("", "", "nan")[len(words) :]) for words in tuples)
    values = (number(words[axis]) for words in padded for axis in (1, 0, 2))
    return np.fromiter(values, float).reshape(-1, 3)


def _time_s(when: Element) -> float:
    if not (text := (when.text or "").strip()):
        return math.nan
    try:
        return epoch_s(text, isoparse)
    except (ValueError, OverflowError):
        raise InputError(f"{text[:40]!r} should be a time such as 2024-01-31T14:05:00Z") from None
