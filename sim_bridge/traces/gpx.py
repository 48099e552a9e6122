"""GPX: its tracks and its routes."""

import math
from datetime import timezone

import gpxpy
import numpy as np
from gpxpy.gpx import GPXException, GPXRoutePoint, GPXTrackPoint

from sim_bridge.traces.lines import Line, read_lines
from sim_bridge.traces.track import Reading, counted
from sim_bridge.world.recording import Trace
from uav_router.errors import InputError


def read_gpx(text: str, point_times: int, settings: Trace) -> Reading:
    """gpxpy passes over a time that it cannot read, so `point_times` says how many there are."""
    try:
        document = gpxpy.parse(text)
    except (GPXException, ValueError, OverflowError) as error:
        raise InputError(f"is damaged GPX: {str(error)[:100]}") from None
    lines = [_line(each.name, each.points) for each in document.routes]
    for track in document.tracks:
        lines.append(_line(track.name, [k for each in track.segments for k in each.points]))
    if unread := point_times - sum(int(np.isfinite(each.time_s).sum()) for each in lines):
        raise InputError(f"has {counted(unread, 'time')} unlike 2024-01-31T14:05:00Z")
    return read_lines("GPX", lines, settings)


def _line(name: str | None, points: list[GPXRoutePoint] | list[GPXTrackPoint]) -> Line:
    places = np.array([(k.latitude, k.longitude, k.elevation) for k in points], float)
    times = [k.time and k.time.replace(tzinfo=k.time.tzinfo or timezone.utc) for k in points]
    time_s = np.array([each.timestamp() if each else math.nan for each in times])
    return Line((name or "").strip(), time_s, places.reshape(-1, 3))
