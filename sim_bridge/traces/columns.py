"""Which column of a table holds what, and in which unit."""

import math
import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from sim_bridge.traces.limits import NoFlight
from sim_bridge.traces.track import some
from uav_router.errors import InputError

SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60, "h": 3600, "days": 86_400}
METRES = {"m": 1, "km": 1000, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
DEGREES = {"deg": 1, "dege7": 1e-7, "rad": 180 / math.pi}
LOCAL, GEODETIC = ("x", "y", "z"), ("lat", "lon", "alt")

_SPELLINGS = {
    "s": "sec secs second seconds",
    "ms": "msec millis millisecond milliseconds",
    "us": "μs usec micros microsecond microseconds",
    "ns": "nsec nanos nanosecond nanoseconds",
    "min": "minutes",
    "h": "hours",
    "m": "meter meters metre metres",
    "km": "kilometers kilometres",
    "ft": "foot feet",
    "deg": "degree degrees degn dege dd",
    "dege7": "e7 1e7 deg1e7",
    "rad": "radians",
}
_UNIT_BY_WORD = {
    word: unit
    for unit in (*SECONDS, *METRES, *DEGREES)
    for word in (unit, *_SPELLINGS.get(unit, "").split())
}

_HEIGHTS = "heightabovetakeoff relhomealt relalt relativealt relativealtitude altrel height altagl"
_HEIGHTS += " altitudeagl heightagl agl heightaboveground"
_CLOCKS = (
    "datetime utc epoch epochtime unixtime unixtimestamp timeunix timeepoch timestampunix unix"
)
_CLOCKS += " timesinceepoch timesince1970 updatetime"
_TIMERS = "timeboot flighttime flytime timesincestart timesinceboot"
_MOST_CLOCKS = 3
# Where several columns fit a role, the earlier name wins.
_NAMES = {
    "time": f"time t timestamp stamp ts {_CLOCKS} {_TIMERS} elapsed elapsedtime simtime seconds",
    "date": "date",
    "uav": "uav uavid uavname drone droneid dronename vehicle vehicleid vehiclename aircraft "
    "aircraftid sysid systemid node nodeid agent agentid robot robotid callsign id name",
    "x": "x east easting xeast",
    "y": "y north northing ynorth",
    "z": f"z up zup alt altitude {_HEIGHTS}",
    "down": "down zdown",
    "lat": "lat latitude",
    "lon": "lon longitude lng long",
    "alt": f"{_HEIGHTS} alt altitude altitudeabovesealevel altmsl altamsl altitudemsl altitudeamsl "
    "heightmsl altasl altitudeasl elevation ele z",
    "fix": "fixtype",
}
_UNITS = {"time": SECONDS, "lat": DEGREES, "lon": DEGREES}
_UNITS |= dict.fromkeys((*LOCAL, "down", "alt"), METRES)
_FILLERS = {"pos", "position", "pose", "field", "gps", "osd", "local", "enu", "wgs84", "utc", "in"}
_FILLERS |= {"custom"}
_MOST_PREFIXES = 8


class Column(NamedTuple):
    place: int
    title: str
    unit: str | None

    @property
    def is_height(self) -> bool:
        """Above the ground, not the sea."""
        return _match(self.title, "alt", f"{_HEIGHTS} barometer") is not None

    @property
    def may_be_altitude(self) -> bool:
        return _match(self.title, "alt", "height") is not None

    @property
    def is_timer(self) -> bool:
        """It counts from the start of one UAV."""
        return self.title in ("TimeUS", "TimeMS") or _match(self.title, "time", _TIMERS) is not None

    @property
    def may_number_rows(self) -> bool:
        return _key(self.title) in ("id", "name")


def candidates(
    header: list[str], named: dict[str, str], blank: Collection[int] = ()
) -> dict[str, list[Column]]:
    """For each role, the columns that fit it best. `named` is the user's choice.

    A column that is `blank` counts only if no other fits.
    """
    found: dict[str, list[Column]] = {}
    # ArduPilot calls the fix Status, which is too common a word to trust without its neighbour.
    ardupilot = {"fix": "status"} if "nsats" in map(_key, header) else {}
    # In tables made of DJI's subtitles, the barometer gives a height, and no pressure.
    dji = {"alt": f"barometer {_NAMES['alt']}"} if "timecode" in map(_key, header) else {}
    for role, names in (_NAMES | ardupilot | dji).items():
        ranked: dict[tuple[bool, int], list[Column]] = {}
        for place, title in enumerate(header):
            if role in named:
                match = _match_named(title, role, named[role])
            else:
                match = None if title in named.values() else _match(title, role, names)
            if match:
                ranked.setdefault((place in blank, match[0]), []).append(
                    Column(place, title, match[1])
                )
        if ranked:
            best = ranked[min(ranked)]
            with_unit = [each for each in best if each.unit]
            # DJI's exports have the time once in words, and once in seconds.
            found[role] = with_unit if role == "time" and len(with_unit) == 1 else best
    if "time" not in found and "date" in found:
        found["time"] = found.pop("date")
    if "down" in found and ("z" not in found or "down" in named):
        found["z"] = found["down"]
    return found


def choose(
    header: list[str], named: dict[str, str], blank: Collection[int], has_altitude: bool
) -> dict[str, Column]:
    """The time and one set of coordinates; the UAV, the date and other clocks if there are any."""
    found = candidates(header, named, blank)
    titles = some([title for title in header if title], 12)
    for role, title in named.items():
        if role not in found and role != "date":
            raise InputError(f"trace.columns.{role} is {title}, but the columns are {titles}")
    frames = [frame for frame in (LOCAL, GEODETIC) if frame[0] in found and frame[1] in found]
    frames = [frame for frame in frames if named.keys() & frame[:2]] or frames
    if len(frames) > 1:
        raise InputError(
            "has both x, y and latitude, longitude: choose with trace.columns, as in "
            f"{{lat: {found['lat'][0].title}}} or {{x: {found['x'][0].title}}}"
        )
    frame = frames[0] if frames else GEODETIC if found.keys() & GEODETIC[:2] else LOCAL
    for role in (*frame[:2], "time", *frame[2:] * (not has_altitude)):
        if role not in found:
            advice = f"name it with trace.columns: {{{role}: NAME}}"
            advice += ", or give a height with trace.altitude_m" * (role == frame[2])
            refusal = InputError if found.keys() & frame[:2] else NoFlight
            raise refusal(f"no column for {role} among {titles}: {advice}")
    wanted = "time", "date", "uav", *frame, "fix" if frame == GEODETIC else "down"
    roles = [role for role in wanted if role in found]
    for role in roles:
        if len(found[role]) > 1:
            rivals = some([column.title for column in found[role]])
            raise InputError(f"{rivals} could each be {role}: name one in trace.columns.{role}")
    chosen = {role: found[role][0] for role in roles}
    others = [] if "time" in named else _other_times(header, chosen["time"])
    return chosen | {f"clock{n}": each for n, each in enumerate(others[:_MOST_CLOCKS])}


def _other_times(header: list[str], time: Column) -> list[Column]:
    names = f"{_CLOCKS} {_NAMES['time']}"
    matches = ((_match(title, "time", names), place, title) for place, title in enumerate(header))
    ranked = sorted((match[0], place, title, match[1]) for match, place, title in matches if match)
    return [Column(*each[1:]) for each in ranked if each[1] != time.place]


def unit_in(cell: str, role: str) -> str | None:
    """The unit that a cell in a row of units names."""
    unit = _UNIT_BY_WORD.get(_key(cell))
    return unit if unit in _UNITS.get(role, ()) else None


@lru_cache(maxsize=2**16)
def _words(title: str) -> list[str]:
    plain = unicodedata.normalize("NFKC", title).casefold().replace("°", " deg ")
    return re.findall(r"[^\W_]+", plain)


def _key(title: str) -> str:
    words = _words(title)
    return "".join([word for word in words if word not in _FILLERS] or words)


@lru_cache(maxsize=2**16)
def _match(title: str, role: str, names: str) -> tuple[int, str | None] | None:
    """Exports put a message's name first, as in GPS_RAW_INT.lat. An x could be of anything."""
    parts = re.split(r"(?<=\w)[./](?=[^\W\d])", title[-200:]) if role in (*GEODETIC, "fix") else []
    for depth, each in enumerate([title[:200], *map(" ".join, _tails(parts[-_MOST_PREFIXES:]))]):
        if match := _match_whole(each, role, names):
            return depth * len(names) + match[0], match[1]
    return None


def _tails(parts: list[str]) -> list[list[str]]:
    return [parts[start:] for start in range(1, len(parts))]


def _match_whole(title: str, role: str, names: str) -> tuple[int, str | None] | None:
    key, words = _key(title), _words(title)
    # A unit may be glued to the name, as in TimeUS, or be any word, as in "alt (m AMSL)".
    without_unit = {
        _key(" ".join(words[:place] + words[place + 1 :])): unit
        for place, word in enumerate(words[:9])
        if (unit := unit_in(word, role))
    }
    for rank, name in enumerate(names.split()):
        unit = unit_in(key.removeprefix(name), role) if key.startswith(name) else None
        unit = unit or without_unit.get(name)
        if unit or key == name:
            return rank, unit
    return None


def _match_named(title: str, role: str, name: str) -> tuple[int, str | None] | None:
    words, wanted = _words(title), _words(name)
    unit = next(filter(None, (unit_in(word, role) for word in words[:0:-1])), None)
    if words == wanted or (unit and words[:-1] == wanted):
        return (0 if title == name else 1), unit
    return None
