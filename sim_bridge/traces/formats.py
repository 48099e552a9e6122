"""Tells a file's format by its content, and hands it to that format's reader."""

import re
from pathlib import Path

from sim_bridge.traces import bonnmotion, limits, ns2, subtitles
from sim_bridge.traces.dialects import with_tum_header
from sim_bridge.traces.limits import NoFlight
from sim_bridge.traces.plan_flight import fly_plan
from sim_bridge.traces.plans import read_plan, read_waypoints
from sim_bridge.traces.table import read_csv
from sim_bridge.traces.track import Reading, some
from sim_bridge.traces.xml_documents import read_xml
from sim_bridge.world.scenario import Scenario
from uav_router.errors import InputError
from uav_router.record.file import MAGIC, is_record
from uav_router.text import text_of

FORMATS = (
    "CSV, a plan, an autopilot's log, a ROS 2 bag, GPX, KML, DJI's subtitles or a movement file"
)

_PACKED = {
    b"PK\x03\x04": "is a workbook or an archive: save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "is a workbook: save it as CSV",
    b"#ROSBAG V2": "is a ROS 1 bag: convert it with rosbags-convert",
}
_BEGINNINGS = {".plan": "{", ".waypoints": "QGC WPL", ".gpx": "<", ".kml": "<"}
_HEAD_BYTES = 20_000
# cp1252 leaves five bytes undefined. They keep their Latin-1 meaning, so that no two names merge.
_CP1252 = {code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256)}
_STRAY = re.compile("[\udc80-\udcff]")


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
    start = _check_start(raw[:_HEAD_BYTES], len(raw))
    text, strays = _decode(raw, scenario.trace.encoding)
    reading = _read_text(text, start, name, scenario)
    if strays:
        _doubt_names(reading, strays, text)
    return reading


def _read_text(text: str, start: str, name: str, scenario: Scenario) -> Reading:
    settings = scenario.trace
    if start.startswith("<"):
        return read_xml(text, settings)
    if start.startswith(("{", "QGC WPL")):
        read = read_plan if start.startswith("{") else read_waypoints
        return fly_plan(read(text), settings.speed_mps)
    beginning = _BEGINNINGS.get(Path(name).suffix.lower())
    if beginning and beginning in start:
        raise InputError(f"should begin with {beginning}: delete the text before that")
    if not start and not text.strip():
        raise NoFlight("is empty")
    if subtitles.CUE.search(start[:100]):
        return subtitles.read_subtitles(text, settings)
    flat_m = (
        sum(scenario.airspace.altitude_m) / 2
        if settings.altitude_m is None
        else settings.altitude_m
    )
    if ns2.ORDER.search(text[:200_000]):
        return ns2.read_ns2(text, flat_m)
    if ".movements" in name or start.startswith("#3D"):
        return bonnmotion.read_bonnmotion(text, flat_m)
    return read_csv(with_tum_header(text) or text, settings)


def _check_start(head: bytes, size_bytes: int) -> str:
    """A file's first text. Refuses one that is no text, or too large for its kind."""
    start = text_of(head).lstrip()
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


def _doubt_names(reading: Reading, strays: set[str], text: str) -> None:
    """Beside true UTF-8, a stray byte may be the same name in two spellings."""
    if doubtful := [k.name for k in reading.tracks if k.name and strays & set(k.name)]:
        if not all(map(str.isascii, set(text) - strays)):
            raise InputError(
                f"the name {doubtful[0]} has a byte that is not UTF-8: type it again, or set "
                "trace.encoding"
            )
        reading.notes.append(
            f"is not UTF-8 throughout, and was read as cp1252: if {some(doubtful, 3)} is spelt "
            "wrongly, set trace.encoding"
        )


def _decode(raw: bytes, code_page: str | None) -> tuple[str, set[str]]:
    """The text, and the letters guessed for stray bytes. Those can spoil a name, but no number."""
    try:
        text = text_of(raw, "surrogateescape")
        if code_page and _STRAY.search(text):
            return text_of(raw, "strict", code_page), set()
    except LookupError:
        raise InputError(
            f"trace.encoding is {code_page}: should be such as cp1251 or gbk"
        ) from None
    except UnicodeError:
        raise NoFlight(
            f"is not {code_page or 'Unicode'} text throughout: save it as UTF-8"
        ) from None
    guesses = {ord(each): _CP1252[ord(each) % 256] for each in set(_STRAY.findall(text))}
    return text.translate(guesses) if guesses else text, set(guesses.values())
