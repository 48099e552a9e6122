"""Puts tracks in one frame: metres east, north and up from an origin on the ground."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pymap3d

from sim_bridge.traces.track import Track, some
from uav_router.errors import InputError

Place = tuple[float, float, float]

_AT_REST_MPS = 2
_CLIMB_M = 10
_HIGHEST_ABOVE_GROUND_M = 200


class Origin(NamedTuple):
    latitude: float
    longitude: float
    altitude_m: float
    reason: str


def in_one_frame(
    tracks: dict[str, Track], given: Place | None, station: Track | None = None
) -> tuple[dict[str, Track], Origin | None, Place | None]:
    """Also returns the ground station's place: as recorded, or else at an origin on the earth."""
    local = [name for name, track in tracks.items() if not track.geodetic]
    if len(local) == len(tracks):
        return tracks, None, _middle(station) if station else None
    if local and given is None:
        raise InputError(
            f"has metres for {some(local, 3)} and degrees for the rest: set trace.origin to the "
            "[latitude, longitude, altitude] that the metres count from"
        )
    origin = Origin(*given, "set") if given else _first_on_the_ground(tracks)
    if station and station.geodetic and not given:
        latitude, longitude, altitude_m = _middle(station)
        lowest_m = min(altitude_m, origin.altitude_m or altitude_m)
        origin = Origin(latitude, longitude, lowest_m, "at the ground station")
    station_m = _middle(_placed(station, origin)) if station else (0.0, 0.0, 0.0)
    station_m = (round(station_m[0], 1), round(station_m[1], 1), round(station_m[2], 1))
    return {name: _placed(track, origin) for name, track in tracks.items()}, origin, station_m


def _middle(track: Track) -> Place:
    x, y, z = np.median(track.position, axis=0).tolist()
    return x, y, z


def _placed(track: Track, origin: Origin) -> Track:
    if not track.geodetic:
        return track
    latitude, longitude, altitude_m = track.position.T
    if track.above_ground:
        altitude_m = altitude_m + origin.altitude_m
    east_north_up = pymap3d.geodetic2enu(latitude, longitude, altitude_m, *origin[:3])
    return replace(track, position=np.column_stack(east_north_up), geodetic=False)


def _first_on_the_ground(tracks: dict[str, Track]) -> Origin:
    """Under the first UAV's first fix."""
    name, track = next(iter(tracks.items()))
    latitude, longitude, _ = track.position[track.time_s.argmin()].tolist()
    above_sea = [each for each in tracks.values() if not each.above_ground]
    altitude_m, how = _ground(above_sea) if above_sea else (0.0, "")
    return Origin(latitude, longitude, altitude_m, f"where {name} starts{how}")


def _ground(tracks: list[Track]) -> tuple[float, str]:
    for track in tracks:
        if track.ground_altitude_m is not None:
            return track.ground_altitude_m, ""
    lowest_m = min(float(track.position[:, 2].min()) for track in tracks)
    for track in tracks:
        first_m = float(track.position[track.time_s.argmin(), 2])
        if first_m < lowest_m + _CLIMB_M and _takes_off(track):
            return first_m, ""
    if 0 <= lowest_m <= _HIGHEST_ABOVE_GROUND_M:
        return 0.0, "; no take-off is seen, so altitudes are taken as heights above the ground"
    return lowest_m, "; no take-off is seen, so the lowest altitude is taken as the ground's"


def _takes_off(track: Track) -> bool:
    """It starts without moving sideways, and later flies well above that spot."""
    time_s, order = np.unique(track.time_s, return_index=True)
    position = track.position[order]
    if position[:, 2].max() < position[0, 2] + _CLIMB_M or len(time_s) < 2:
        return False
    later = min(int(np.searchsorted(time_s, time_s[0] + 1)), len(time_s) - 1)
    east_m, north_m, _ = pymap3d.geodetic2enu(*position[later], *position[0])
    return bool(np.hypot(east_m, north_m) < _AT_REST_MPS * (time_s[later] - time_s[0]))
