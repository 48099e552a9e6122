"""Tells a file's format by its content, and hands it to that format's reader."""

import re
from pathlib import Path

from sim_bridge.traces import bonnmotion, limits, ns2
from sim_bridge.traces.dialects import with_tum_header
from sim_bridge.traces.limits import NoFlight
from sim_bridge.traces.map_tracks import read_map_tracks
from sim_bridge.traces.plan_flight import fly_plan
from sim_bridge.traces.plans import read_plan, read_waypoints
from sim_bridge.traces.table import read_csv
from sim_bridge.traces.track import Reading, some
from sim_bridge.world.recording import Trace
from sim_bridge.world.scenario import Scenario
from uav_router.errors import InputError
from uav_router.record.file import MAGIC, is_record
from uav_router.text import plain_lines, wide_or_marked_encoding

FORMATS = "CSV, a plan, an autopilot's log, a ROS 2 bag, GPX, KML or a movement file"

_PACKED = {
    b"PK\x03\x04": "is a workbook or an archive: save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "is a workbook: save it as CSV",
    b"#ROSBAG V2": "is a ROS 1 bag: convert it with rosbags-convert",
}
_HEAD_BYTES = 20_000
# cp1252 leaves five bytes undefined. They keep their Latin-1 meaning, so that no two names merge.
_CP1252 = {code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(160)}


def is_bag_folder(path: Path) -> bool:
    return (path / "metadata.yaml").is_file() and any(
        each.suffix in (".mcap", ".db3", ".zstd") for each in path.iterdir()
    )


def read_file(path: Path, scenario: Scenario) -> Reading:
    """Some libraries are an extra, so each is imported only for a file that needs it."""
    head = b""  # a pipe can be read only once
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    if path.is_dir() or (head.startswith((MAGIC, b"SQLite format 3")) and not is_record(path)):
        from sim_bridge.traces.bags import read_bag

        return read_bag(path, scenario.trace)
    if kind := _log_format(path, head):
        limits.check_size(path.stat().st_size, limits.LOG_BYTES, "a log")
        return _read_log(path, kind)
    if head and not head.startswith((b"\x1f\x8b", b"PK")):
        _check_start(head, path.stat().st_size)
    raw = limits.read_within(path, limits.TABLE_BYTES, "a table")
    return read_content(limits.unpacked(raw), path.name, scenario)


def _log_format(path: Path, head: bytes) -> str | None:
    if head.startswith(MAGIC):
        return "record"
    if head.startswith(b"ULog\x01\x12\x35"):
        return "ulog"
    if head.startswith(b"\xa3\x95"):
        return "dataflash"
    if re.search(rb"^FMT, ?\d+,", head[:2000], re.MULTILINE):  # old logs begin with a banner
        return "dataflash text"
    is_stamped = re.match(rb"\0[\x02-\x0e].{6}[\xfd\xfe]", head, re.DOTALL)
    return "tlog" if head and (path.suffix.lower() == ".tlog" or is_stamped) else None


def _read_log(path: Path, kind: str) -> Reading:
    if kind == "record":
        from sim_bridge.traces.record import read_flight_record

        return read_flight_record(path)
    if kind == "ulog":
        from sim_bridge.traces.px4 import read_ulog

        return read_ulog(path)
    if kind == "tlog":
        from sim_bridge.traces.telemetry import read_tlog

        return read_tlog(limits.read_within(path, limits.TABLE_BYTES, "a telemetry log"))
    from sim_bridge.traces.dataflash import read_dataflash

    return read_dataflash(path, binary=kind == "dataflash")


def read_content(raw: bytes, name: str, scenario: Scenario) -> Reading:
    """Of a file in one of the formats that are text."""
    settings = scenario.trace
    start = _check_start(raw[:_HEAD_BYTES], len(raw))
    if start.startswith("<"):
        return read_map_tracks(raw, settings)
    if start.startswith(("{", "QGC WPL")):
        read = read_plan if start.startswith("{") else read_waypoints
        return fly_plan(read(_decode(raw, settings.encoding)[0]), settings.speed_mps)
    text, guessed = _decode(raw, settings.encoding)
    if not start and not text.strip():
        raise NoFlight("is empty")
    flat_m = (
        sum(scenario.airspace.altitude_m) / 2
        if settings.altitude_m is None
        else settings.altitude_m
    )
    if ns2.ORDER.search(text[:200_000]):
        return ns2.read_ns2(text, flat_m)
    if ".movements" in name or start.startswith("#3D"):
        return bonnmotion.read_bonnmotion(text, flat_m)
    return _read_table(with_tum_header(text) or text, guessed, settings)


def _check_start(head: bytes, size_bytes: int) -> str:
    """A file's first text. Refuses one that is no text, or too large for its kind."""
    start = _decode(head, "latin-1", "replace")[0].lstrip()
    for mark, advice in _PACKED.items():
        if head.startswith(mark):
            raise NoFlight(advice)
    if re.search("[\x01-\x08]", start[:4000]):
        raise NoFlight(f"is not {FORMATS}")
    if start.startswith("<"):
        limits.check_size(size_bytes, limits.DOCUMENT_BYTES, "XML")
    if start.startswith(("{", "QGC WPL")):
        limits.check_size(size_bytes, limits.PLAN_BYTES, "a plan")
    return start


def _read_table(text: str, guessed: bool, settings: Trace) -> Reading:
    reading = read_csv(text, settings)
    doubtful = [track.name for track in reading.tracks if track.name and not track.name.isascii()]
    if broken := [name for name in doubtful if "\ufffd" in name]:
        raise InputError(f"the name {broken[0]} has a byte that is not UTF-8: type it again")
    if guessed and doubtful:
        reading.notes.append(
            f"is not UTF-8, and was read as cp1252: if {some(doubtful, 3)} is spelt wrongly, set "
            "trace.encoding"
        )
    return reading


def _decode(raw: bytes, encoding: str | None, errors: str = "strict") -> tuple[str, bool]:
    """The text, and whether its encoding is a guess. A guess can spoil a name, but no number."""
    encoding = wide_or_marked_encoding(raw) or encoding
    try:
        return plain_lines(raw.decode(encoding or "utf-8", errors)), False
    except LookupError:
        raise InputError(f"trace.encoding is {encoding}: should be such as cp1251 or gbk") from None
    except UnicodeError:
        if encoding:
            raise NoFlight(f"is not {encoding} text throughout: save it as UTF-8") from None
    text = raw.decode(errors="replace")
    if len(re.findall("[^\0-\x7f]", text)) > 4 * text.count("\ufffd"):
        return plain_lines(text), False  # UTF-8 with a stray byte
    return plain_lines(raw.decode("latin-1").translate(_CP1252)), True
