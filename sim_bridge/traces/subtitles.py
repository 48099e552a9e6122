"""The subtitles that DJI's aircraft write beside a video, in which each cue has a position."""

import math
import re
from datetime import datetime, timezone

import numpy as np

from sim_bridge.traces.limits import NoFlight
from sim_bridge.traces.track import Reading, Track, counted, has_fix
from sim_bridge.world.recording import Trace
from uav_router.errors import InputError

CUE = re.compile(r"^(\d+):(\d\d):(\d\d)[,.](\d{3}) +--> .*$", re.MULTILINE)

_NUMBER = r"([-+]?\d+(?:\.\d+)?)"
_NAMED = re.compile(rf"latitude ?: ?{_NUMBER}.{{0,9}}longt?itude ?: ?{_NUMBER}")
# The latitude comes first only where the third number is a height in metres.
_TRIPLE = re.compile(rf"GPS ?\({_NUMBER}, ?{_NUMBER}, ?{_NUMBER}(M?)\)")
_HEIGHT = re.compile(rf"(?:rel_alt ?: ?|BAROMETER[:(] ?|\bH[ =:]){_NUMBER}")
_ALTITUDE = re.compile(rf"(?:abs_alt|altitude) ?: ?{_NUMBER}")
_DATE = re.compile(r"(\d{4})[-.](\d\d?)[-.](\d\d?) (\d\d?):(\d\d):(\d\d)")


def read_subtitles(text: str, settings: Trace) -> Reading:
    parts = CUE.split(text)[1:]
    cues, height = parts[4::5], _HEIGHT if _HEIGHT.search(text) else _ALTITUDE
    time_s = np.array([parts[k::5] for k in range(4)], float).T @ (3600, 60, 1, 0.001)
    position = np.array([(*_place(cue), _value(height, cue)) for cue in cues]).reshape(-1, 3)
    if np.isnan(position[:, 0]).all():
        raise NoFlight("is subtitles without positions")
    above_ground = height is _HEIGHT
    if np.isnan(position[:, 2]).all():
        if settings.altitude_m is None:
            raise InputError("has no heights: give one with trace.altitude_m")
        position[:, 2], above_ground = settings.altitude_m, True
    usable, start_s = has_fix(position), _date_s(cues[0])
    if not usable.any():
        raise InputError("never had a fix: every cue is at 0° N, 0° E")
    notes = [] if usable.all() else [f"left out {counted((~usable).sum(), 'cue')} with no fix"]
    time_s += 0 if start_s is None else start_s - time_s[0]
    path = time_s[usable], position[usable]
    track = Track(None, *path, "boot" if start_s is None else "utc", True, None, above_ground)
    heights = "heights above the start" if above_ground else "altitudes"
    return Reading(f"DJI's subtitles; the video's time; WGS 84, with {heights}", [track], notes)


def _place(cue: str) -> tuple[float, float]:
    if found := _NAMED.search(cue):
        return float(found[1]), float(found[2])
    if found := _TRIPLE.search(cue):
        return (
            (float(found[1]), float(found[2])) if found[4] else (float(found[2]), float(found[1]))
        )
    return math.nan, math.nan


def _value(pattern: re.Pattern[str], cue: str) -> float:
    return float(found[1]) if (found := pattern.search(cue)) else math.nan


def _date_s(cue: str) -> float | None:
    """It is local time, which aligns the aircraft of one flight as well as UTC would."""
    if not (found := _DATE.search(cue)):
        return None
    year, month, day, hour, minute, second = map(int, found.groups())
    try:
        return datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc).timestamp()
    except ValueError:
        raise InputError(f"{found[0]} is no date") from None
