"""Finds the files of a trace, and names their UAVs."""

import re
import unicodedata
from collections import Counter
from itertools import islice
from pathlib import Path

from sim_bridge.traces.formats import FORMATS, is_bag_folder, read_file
from sim_bridge.traces.limits import FILES, NoFlight, NoHeights
from sim_bridge.traces.track import Reading, Track
from sim_bridge.world.scenario import Scenario
from uav_router.errors import InputError

_NOTES = (".md", ".yaml", ".yml", ".py", ".html")


def read_files(path: Path, scenario: Scenario) -> tuple[dict[Path, Reading], list[str]]:
    """Each file's reading, and a line for each other thing that the folder holds."""
    try:
        if not path.is_dir() or is_bag_folder(path):
            return {path: _read(path, scenario)}, []
        entries = list(islice(path.iterdir(), FILES + 1))
        if len(entries) > FILES:
            raise InputError(f"trace {path}: is over the limit of {FILES:,} files")
        return _read_folder(
            path, [e for e in entries if not e.name.startswith((".", "~$"))], scenario
        )
    except OSError as error:
        raise InputError(
            f"trace {error.filename or path}: cannot be read: {error.strerror}"
        ) from None


def _read_folder(
    folder: Path, entries: list[Path], scenario: Scenario
) -> tuple[dict[Path, Reading], list[str]]:
    readings, skipped, flat = {}, {}, {}
    for each in sorted(entries, key=lambda each: _natural(each.name)):
        try:
            if each.suffix.lower() in _NOTES or each.stem.lower() == "readme":
                raise NoFlight("is no flight")
            if not (each.is_file() or is_bag_folder(each)):
                raise NoFlight("is no file")
            readings[each] = _read(each, scenario)
        except NoHeights as error:
            flat[each] = error
        except NoFlight as why:
            skipped[each] = str(why).removeprefix(f"trace {each}: ")
    timed = {path.stem for path, reading in readings.items() if not reading.is_route}
    for path in [*flat, *(path for path, each in readings.items() if each.is_route)]:
        if path.stem in timed:
            readings.pop(path, None)
            skipped[path] = "has no times, and another file of that name has"
        elif path in flat:
            raise flat[path]
    lines = [f"skipped {path.name}: {why}" for path, why in skipped.items()]
    if not readings:
        raise InputError(
            "; ".join([f"trace {folder}: no file in this folder is {FORMATS}", *lines[:1]])
        )
    return readings, lines


def _read(path: Path, scenario: Scenario) -> Reading:
    try:
        return read_file(path, scenario)
    except InputError as error:
        raise type(error)(f"trace {path}: {error}") from None


def named_tracks(readings: dict[Path, Reading]) -> dict[str, Track]:
    """By the name inside the file if no other file uses it, or else by the file's own."""
    tracks = [(path, track) for path, reading in readings.items() for track in reading.tracks]
    inner = Counter(track.name for _, track in tracks)
    stems = Counter(path.stem for path in readings)
    named = {}
    for path, track in tracks:
        name = track.name
        if name is None or inner[name] > 1:
            of_file = path.stem if stems[path.stem] == 1 else path.name
            name = of_file if len(readings[path].tracks) == 1 else f"{of_file}/{name}"
        name = unicodedata.normalize("NFC", name)  # as a mission spells it
        if name in named:
            raise InputError(f"trace {path}: another file has a UAV named {name}: rename one")
        named[name] = track
    return {name: named[name] for name in sorted(named, key=_natural)}


def _natural(name: str) -> tuple[str, str]:
    """uav2 comes before uav10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()), name
