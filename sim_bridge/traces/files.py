"""Finds the files of a trace, tells their formats by their content, and names their UAVs."""

import re
import unicodedata
from collections import Counter
from pathlib import Path

from sim_bridge.traces import ns2
from sim_bridge.traces.rows import looks_like_a_table
from sim_bridge.traces.table import read_csv
from sim_bridge.traces.track import Reading, Track, some
from sim_bridge.world.scenario import Scenario
from uav_router.errors import InputError
from uav_router.record.file import is_record
from uav_router.text import plain_lines, wide_or_marked_encoding

_FORMATS = "CSV, PX4 ULog, ArduPilot DataFlash, a telemetry log or ns-2 movements"
_SUFFIXES = (".csv", ".tsv", ".ulg", ".bin", ".tlog", ".ns_movements")
_PACKED = {
    b"PK\x03\x04": "is a workbook or an archive: save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "is a workbook: save it as CSV",
    b"\x1f\x8b": "is compressed: unpack it, or for BonnMotion run 'bm NSFile' on it",
}
_HEAD_BYTES = 200_000
# cp1252 leaves five bytes undefined. They keep their Latin-1 meaning, so that no two names merge.
_CP1252 = {code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(160)}


def read_files(path: Path, scenario: Scenario) -> tuple[dict[Path, Reading], list[str]]:
    """Each file's reading, and the names of what else the folder holds."""
    try:
        if not path.is_dir():
            return {path: _read(path, scenario)}, []
        entries = [each for each in path.iterdir() if not each.name.startswith((".", "~$"))]
        entries.sort(key=lambda each: _natural(each.name))
        traces = [each for each in entries if each.is_file() and _is_trace(each, scenario)]
        if not traces:
            raise InputError(f"trace {path}: no file in this folder is {_FORMATS}")
        others = [each.name for each in entries if each not in traces]
        return {each: _read(each, scenario) for each in traces}, others
    except OSError as error:
        raise InputError(f"trace {error.filename}: cannot be read: {error.strerror}") from None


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


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _log_format(path: Path, head: bytes) -> str | None:
    if is_record(path):
        return "record"
    if head.startswith(b"ULog\x01\x12\x35"):
        return "ulog"
    if head.startswith(b"\xa3\x95"):
        return "dataflash"
    if re.match(rb"\s*FMT, ?\d+,", head):
        return "dataflash text"
    if path.suffix.lower() == ".tlog" or re.match(rb"\0[\x02-\x0e].{6}[\xfd\xfe]", head, re.DOTALL):
        return "tlog"
    return None


def _is_trace(path: Path, scenario: Scenario) -> bool:
    head = _head(path)
    if path.suffix.lower() in _SUFFIXES or _log_format(path, head):
        return True
    if path.suffix.lower() in (".md", ".yaml", ".yml") or path.stem.lower() == "readme":
        return False
    text = plain_lines(head.decode(wide_or_marked_encoding(head) or "utf-8", "replace"))
    return bool(ns2.ORDER.search(text)) or looks_like_a_table(text, dict(scenario.trace.columns))


def _read(path: Path, scenario: Scenario) -> Reading:
    """The log libraries are an extra, so each is imported only for a file that needs it."""
    try:
        # A pipe can be read only once.
        raw = None if path.is_file() else path.read_bytes()
        kind = None if raw is not None else _log_format(path, _head(path))
        if kind is None:
            return _read_text(path.read_bytes() if raw is None else raw, scenario)
        if kind == "ulog":
            from sim_bridge.traces.px4 import read_ulog

            return read_ulog(path)
        if kind == "record":
            from sim_bridge.traces.record import read_flight_record

            return read_flight_record(path)
        if kind == "tlog":
            from sim_bridge.traces.telemetry import read_tlog

            return read_tlog(path.read_bytes())
        from sim_bridge.traces.dataflash import read_dataflash

        return read_dataflash(path, binary=kind == "dataflash")
    except InputError as error:
        raise InputError(f"trace {path}: {error}") from None


def _read_text(raw: bytes, scenario: Scenario) -> Reading:
    for mark, advice in _PACKED.items():
        if raw.startswith(mark):
            raise InputError(advice)
    text, guessed = _decode(raw, scenario.trace.encoding)
    if not text.strip():
        raise InputError("is empty")
    if re.search("[\x01-\x08]", text[:4000]):
        raise InputError(f"is not {_FORMATS}")
    if ns2.ORDER.search(text[:_HEAD_BYTES]):
        return ns2.read_ns2(text, sum(scenario.airspace.altitude_m) / 2)
    reading = read_csv(text, scenario.trace)
    doubtful = [track.name for track in reading.tracks if track.name and not track.name.isascii()]
    if broken := [name for name in doubtful if "\ufffd" in name]:
        raise InputError(f"the name {broken[0]} has a byte that is not UTF-8: type it again")
    if guessed and doubtful:
        reading.notes.append(
            f"is not UTF-8, and was read as cp1252: if {some(doubtful, 3)} is spelt wrongly, set "
            "trace.encoding"
        )
    return reading


def _decode(raw: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess. A guess can spoil a name, but no number."""
    encoding = wide_or_marked_encoding(raw) or encoding
    try:
        return plain_lines(raw.decode(encoding or "utf-8")), False
    except LookupError:
        raise InputError(f"trace.encoding is {encoding}: should be such as cp1251 or gbk") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"is not {encoding} text throughout: save it as UTF-8") from None
    text = raw.decode(errors="replace")
    if len(re.findall("[^\0-\x7f]", text)) > 4 * text.count("\ufffd"):
        return plain_lines(text), False  # UTF-8 with a stray byte
    return plain_lines(raw.decode("latin-1").translate(_CP1252)), True
