"""DJI's missions: the file waylines.wpml of a KMZ. One aircraft flies its waylines in turn."""

from xml.etree.ElementTree import Element

import numpy as np

from sim_bridge.traces.kml import number, places_in
from sim_bridge.traces.lines import legs_m
from sim_bridge.traces.plan_flight import DEFAULT_SPEED_MPS
from sim_bridge.traces.track import Reading, Track, has_fix
from sim_bridge.world.recording import Trace
from uav_router.errors import InputError

_RETURNS = ("goHome", "gotoFirstWaypoint")


def read_waylines(root: Element, settings: Trace) -> Reading:
    stops: list[tuple[float, ...]] = []  # each a place, the wait there, and the speed onward
    for wayline in root.iter("Folder"):
        usual = wayline.findtext("autoFlightSpeed") or str(DEFAULT_SPEED_MPS)
        for mark in wayline.iter("Placemark"):
            place = places_in(mark.iterfind("Point/coordinates"))[:1, :2].ravel()
            height_m = number(mark.findtext("executeHeight", ""))
            wait_s = sum(number(each.text or "") for each in mark.iter("hoverTime"))
            speed_mps = settings.speed_mps or number(mark.findtext("waypointSpeed") or usual)
            if not (len(place) and speed_mps >= 0.01 and wait_s >= 0):
                raise InputError(f"waypoint {len(stops) + 1} has no place, or no speed above 0")
            stops.append((*place, height_m, wait_s, speed_mps))
    if not (stops and has_fix(np.array(stops)).all()):
        raise InputError("has a waypoint that is not on the earth, or in no wayline")
    notes = ["has no home, so it starts at its first waypoint"]
    if root.findtext(".//finishAction", "").strip() in _RETURNS:
        stops.append((*stops[0][:3], 0.0, 1.0))
        notes[0] += ", and returns there"
    table = np.array(stops)
    places, waits_s, speeds_mps = table[:, :3], table[:, 3], table[:, 4]
    steps_s = np.column_stack(([0, *legs_m(places) / speeds_mps[:-1]], waits_s)).ravel()
    mode = root.findtext(".//executeHeightMode", "").strip()
    if mode == "realTimeFollowSurface":
        notes.append("heights above the terrain are taken as heights above home")
    path = np.cumsum(steps_s), places.repeat(2, axis=0)
    track = Track(None, *path, "plain", True, None, above_ground=mode != "WGS84", exact=True)
    how = "DJI mission; at its own speeds, unless trace.speed_mps is set; WGS 84"
    return Reading(how, [track], notes, is_route=True)
