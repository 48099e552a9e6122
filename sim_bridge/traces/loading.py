"""Makes a scenario fly a trace."""

from pathlib import Path
from typing import Any

import numpy as np

from sim_bridge.traces.account import account, doubts
from sim_bridge.traces.files import named_tracks, read_files
from sim_bridge.traces.frame import in_one_frame
from sim_bridge.traces.limits import DURATION_S, check_fleet
from sim_bridge.traces.timeline import aligned, thinned
from sim_bridge.traces.track import Track, counted, some
from sim_bridge.world.mission import Mission
from sim_bridge.world.recording import Path3, Recording
from sim_bridge.world.scenario import Scenario
from sim_bridge.world.settings import validate
from uav_router.errors import InputError


def with_trace(
    source: Path,
    plain: Scenario,
    mission: Mission,
    uavs: int | None,
    to_its_end: bool,
    keeps_ground: bool,
) -> tuple[Scenario, str]:
    """The scenario, and the account of what was understood.

    `plain` has no mission yet, because a mission may name the trace's UAVs. Unless
    `keeps_ground`, the ground station moves to where the trace has it.
    """
    readings, notes = read_files(source, plain)
    tracks = named_tracks(readings)
    try:
        check_fleet(len(tracks))
        station = next((each.station for each in readings.values() if each.station), None)
        tracks, origin, station_m = in_one_frame(tracks, plain.trace.origin, station)
        paths, alignment = aligned(_within_reach(tracks), plain.trace.align, notes)
        own = tuple(uav for uav in mission.uavs if uav.name not in paths)
        mission = mission.model_copy(update={"uavs": own})
        named = len(own) + len(mission.fixed)
        paths = _as_many_as_asked(paths, uavs, named, notes)
        notes += doubts(paths, [name for name in paths if not tracks[name].exact])
        recording = Recording.of(
            {name: thinned(path, plain.slot_s) for name, path in paths.items()},
            tuple(tracks[name].items for name in paths),
        )
        duration_s = _duration_s(plain, recording.length_s, to_its_end, notes)
    except InputError as error:
        raise InputError(f"trace {source}: {error}") from None
    values: dict[str, Any] = plain.model_dump()
    values |= {"mission": mission, "recording": recording, "duration_s": duration_s}
    values["uavs"] = uavs or len(paths) + named
    if station_m and not (keeps_ground and plain.airspace.ground_station_m):
        antenna_m = 0.0 if station else plain.ground_position_m[2]
        values["airspace"]["ground_station_m"] = (*station_m[:2], station_m[2] + antenna_m)
    scenario = validate(Scenario, values, f"scenario {plain.name} with trace {source}")
    return scenario, account(source, readings, scenario, origin, alignment, notes)


def _within_reach(tracks: dict[str, Track]) -> dict[str, Track]:
    for name, track in tracks.items():
        if not (np.abs(track.position).max() < 1e9 and np.abs(track.time_s).max() < 1e14):
            raise InputError(f"{name} has a place or a time that no flight has: check its numbers")
    return tracks


def _as_many_as_asked(
    paths: dict[str, Path3], uavs: int | None, named: int, notes: list[str]
) -> dict[str, Path3]:
    room = len(paths) if uavs is None else uavs - named
    if room < 1:
        raise InputError(f"--uavs is {uavs}: should be above {named}, the mission's own nodes")
    if room < len(paths):
        notes.append(f"--uavs {uavs} leaves out {some([*paths][room:])}")
    if room > len(paths):
        notes.append(f"--uavs {uavs} adds {counted(room - len(paths), 'UAV')} in random flight")
    return dict([*paths.items()][:room])


def _duration_s(plain: Scenario, length_s: float, to_its_end: bool, notes: list[str]) -> float:
    start_s = plain.trace.start_s
    left_s = length_s if isinstance(start_s, str) else round(length_s - start_s, 6)
    if length_s < plain.slot_s:
        notes.append("it is a single moment, so the UAVs hover")
        return plain.duration_s
    if left_s < plain.slot_s:
        raise InputError(f"trace.start_s is {start_s}: should be before the end, at {length_s:g} s")
    if not to_its_end or isinstance(start_s, str):
        if plain.duration_s > left_s:
            notes.append(f"it ends after {left_s:g} s of the flight; then the UAVs hover")
        return plain.duration_s
    if left_s > DURATION_S:
        raise InputError(
            f"lasts {left_s / 86_400:,.1f} days, over the limit of one: check its times and "
            "trace.time_unit, or give --duration"
        )
    return left_s
