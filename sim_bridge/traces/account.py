"""What was understood of a trace, for the user to check before trusting a result."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from sim_bridge.traces.frame import Origin
from sim_bridge.traces.track import Reading, Reals, counted, some
from sim_bridge.world.recording import Path3
from sim_bridge.world.scenario import Scenario
from uav_router.printable import printable

_GAP_S = 2
_TOO_FAST_MPS = 150
_UNDERGROUND_M = -10
_WAIT_S = 1
_GPS_NOISE_M = 3
_SPEED_OVER_S = 0.5
_CLOCKS = {"utc": "UTC", "plain": "counted from a shared zero", "boot": "each UAV's own timer"}


def doubts(paths: dict[str, Path3], sampled: list[str]) -> list[str]:
    """Where the flight is filled in or looks wrong. `sampled` are the paths that were measured."""
    end_s = max(path[-1, 0] for path in paths.values())
    gaps, late, early, still = [], [], [], []
    for name in sampled:
        path = paths[name]
        steps_s = np.diff(path[:, 0])
        if not len(steps_s):
            still += [name] * bool(end_s)
        else:
            longest = steps_s.argmax()
            if steps_s[longest] > max(_GAP_S, 5 * np.median(steps_s)):
                gaps.append(f"{name} {steps_s[longest]:,.1f} s from {path[longest, 0]:,.1f} s")
        if len(steps_s) and path[0, 0] > _WAIT_S:
            late.append(f"{name} until {path[0, 0]:,.1f} s")
        if len(steps_s) and path[-1, 0] < end_s - _WAIT_S:
            early.append(f"{name} from {path[-1, 0]:,.1f} s")
    low = [name for name, path in paths.items() if _is_underground(path[:, 3])]
    fast = [
        f"{name} {speed_mps:,.0f} m/s at {at_s:,.1f} s"
        for name, path in paths.items()
        for speed_mps, at_s in [_top_speed(path)]
        if speed_mps > _TOO_FAST_MPS
    ]
    found = {
        "gaps are flown in a straight line; the longest": gaps,
        "standing still with a single sample, unless the name is misspelt": still,
        "waiting at the first position": late,
        "waiting at the last position": early,
        "too fast for a UAV, so check the fix, trace.time_unit and trace.length_unit": fast,
        "below the ground, so check trace.origin, or set trace.frame to ned": low,
    }
    return [f"{what}: {some(cases, 3)}" for what, cases in found.items() if cases]


def _is_underground(heights_m: Reals) -> bool:
    lowest_m, usual_m, highest_m = np.quantile(heights_m, (0, 0.5, 1))
    only_sinks = lowest_m < -_GPS_NOISE_M - 5 * max(highest_m, 0)
    return bool(usual_m < _UNDERGROUND_M or only_sinks)


def _top_speed(path: Path3) -> tuple[float, float]:
    """And when. It is taken over half seconds, since fixes jitter."""
    first = np.unique(np.floor(path[:, 0] / _SPEED_OVER_S), return_index=True)[1]
    points = path[np.union1d(first, len(path) - 1)]
    if len(points) < 2:
        return 0.0, 0.0
    moves_m = np.linalg.norm(np.diff(points[:, 1:], axis=0), axis=1)
    speeds_mps = moves_m / np.maximum(np.diff(points[:, 0]), _SPEED_OVER_S / 5)
    return float(speeds_mps.max()), float(points[speeds_mps.argmax(), 0])


def _flight(name: str, path: Path3) -> str:
    span = f"{path[0, 0]:,.1f} to {path[-1, 0]:,.1f} s"
    heights = f"{round(path[:, 3].min()):,} to {round(path[:, 3].max()):,} m up"
    return f"{name[:60]}: {span}, {heights}, at most {_top_speed(path)[0]:,.1f} m/s"


def account(
    source: Path,
    readings: dict[Path, Reading],
    scenario: Scenario,
    origin: Origin | None,
    alignment: str,
    notes: list[str],
) -> str:
    assert scenario.recording is not None
    names, paths = [*scenario.recording.names], scenario.recording.unpacked()
    places = np.concatenate(paths)[:, 1:]
    ends = np.rint([places.min(axis=0), places.max(axis=0)]).astype(int).T
    axes = ("east", "north", "up") if origin else "xyz"
    start_s = scenario.trace.start_s
    start = "a start that the seed draws" if isinstance(start_s, str) else f"{start_s:g} s"
    ground = scenario.ground_position_m
    nearest_m = np.linalg.norm(places - ground, axis=1).min()

    files = defaultdict(list)
    for path, reading in readings.items():
        files[reading.understood].append(path.name)
    rows = [("read", f"{some(named, 3)}: {how}") for how, named in files.items()]
    rows.append(("UAVs", f"{len(names)}: {some(names)}"))
    rows += [("", _flight(name, path)) for name, path in zip(names, paths, strict=True)]
    clocks = {_CLOCKS[track.clock] for each in readings.values() for track in each.tracks}
    matched = f"; {alignment} (trace.align)" * (len(names) > 1)
    rows.append(("clock", " and ".join(sorted(clocks)) + matched))
    flown = f"flying {scenario.duration_s:g} s (--duration) from {start} (trace.start_s)"
    rows.append(("duration", f"{scenario.recording.length_s:g} s; {flown}"))
    extent = (f"{axis} {low} to {high} m" for axis, (low, high) in zip(axes, ends, strict=True))
    rows.append(("extent", ", ".join(extent)))
    if origin:
        place = f"[{origin.latitude:.7f}, {origin.longitude:.7f}, {origin.altitude_m:.1f}]"
        rows.append(("origin", f"{place}, {origin.reason} (trace.origin)"))
    rows.append(
        (
            "ground",
            f"the station is at [{', '.join(f'{each:g}' for each in ground)}], {nearest_m:,.0f} m "
            "from the nearest sample; move it with airspace.ground_station_m in a --scenario file",
        )
    )
    for path, reading in readings.items():
        rows += [("note", f"{path.name}: {note}") for note in reading.notes]
    rows += [("note", note) for note in notes]
    title = f"trace {source}" + f", {counted(len(readings), 'file')}" * source.is_dir()
    return "\n".join(map(printable, [title, *(f"  {label:<9}{text}" for label, text in rows)]))
