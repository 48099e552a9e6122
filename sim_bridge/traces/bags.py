"""ROS 2 bags, in MCAP or SQLite. Each vehicle's best topic of positions is its track."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Connection, MessageDefinitionFormat
from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from sim_bridge.traces.limits import NoFlight, check_fleet
from sim_bridge.traces.parsing import parsing
from sim_bridge.traces.times import EPOCH_S
from sim_bridge.traces.track import Clock, Reading, Track, counted, has_fix, some
from sim_bridge.world.recording import Trace
from uav_router.errors import InputError

Place = Callable[[Any], Sequence[float]]
_NO_FIX = (np.nan,) * 3


def _point(point: Any) -> Sequence[float]:
    return point.x, point.y, point.z


def _degrees(point: Any) -> Sequence[float]:
    return point.latitude, point.longitude, point.altitude


# The better kinds come first. PX4's own frame is north, east and down.
_GEODETIC: dict[str, Place] = {
    "sensor_msgs/msg/NavSatFix": lambda m: _degrees(m) if m.status.status >= 0 else _NO_FIX,
    "px4_msgs/msg/VehicleGlobalPosition": lambda m: (m.lat, m.lon, m.alt),
    "geographic_msgs/msg/GeoPoseStamped": lambda m: _degrees(m.pose.position),
}
_PLACES: dict[str, Place] = _GEODETIC | {
    "nav_msgs/msg/Odometry": lambda m: _point(m.pose.pose.position),
    "geometry_msgs/msg/PoseStamped": lambda m: _point(m.pose.position),
    "geometry_msgs/msg/PoseWithCovarianceStamped": lambda m: _point(m.pose.pose.position),
    "px4_msgs/msg/VehicleLocalPosition": lambda m: (m.y, m.x, -m.z),
    "px4_msgs/msg/VehicleOdometry": lambda m: (m.position[1], m.position[0], -m.position[2]),
}
_NOT_FLOWN = re.compile("setpoint|goal|target|home|origin|cmd|command|desired|initialpose|/fmu/in/")
_VEHICLE = re.compile(r"(.*?)/(?:mavros|fmu|ap)/|((?:/\D+?)??/[a-zA-Z_]*\d[^/]*)/")


def read_bag(path: Path, settings: Trace) -> Reading:
    if not path.is_dir() and path.suffix not in (".mcap", ".db3"):
        raise NoFlight("is MCAP or SQLite, but a bag's name ends in .mcap or .db3")
    reading, store = Reading("ROS 2 bag"), get_typestore(Stores.LATEST)
    rows: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    with parsing(reading), Reader(path) as bag:
        offered = {each.topic: each for each in bag.connections if _is_readable(each, store)}
        chosen = _choose(offered, settings.topics, reading)
        wanted = [each for each in bag.connections if each.topic in chosen]
        for connection, received_ns, data in bag.messages(wanted) if wanted else ():
            message: Any = store.deserialize_cdr(data, connection.msgtype)
            header = getattr(message, "header", None)
            stamp_s = header.stamp.sec + header.stamp.nanosec / 1e9 if header else 0
            place = _PLACES[connection.msgtype](message)
            if header and header.frame_id.endswith("_ned") and connection.msgtype not in _GEODETIC:
                place = place[1], place[0], -place[2]  # REP 103 names such a frame so
            rows[connection.topic].append((received_ns / 1e9, stamp_s, *place))
    for topic, name in chosen.items():
        if rows[topic]:
            _add_track(reading, name, np.array(rows[topic]), offered[topic].msgtype in _GEODETIC)
    if not reading.tracks:
        raise NoFlight(f"is a bag with no position in a topic of {some([*map(_short, _PLACES)])}")
    read = some([f"{topic} as {_short(offered[topic].msgtype)}" for topic in chosen], 3)
    frame = "WGS 84" if reading.tracks[0].geodetic else "east, north and up"
    reading.understood += f"; {read} (trace.topics); {frame}"
    return reading


def _short(kind: str) -> str:
    return kind.rpartition("/")[2]


def _is_readable(connection: Connection, store: Any) -> bool:
    """A type that is not a standard one needs its definition, which MCAP bags hold."""
    if connection.msgtype not in _PLACES or not connection.msgcount:
        return False
    is_defined = connection.msgdef.format == MessageDefinitionFormat.MSG
    if connection.msgtype not in store.types and is_defined:
        found = get_types_from_msg(connection.msgdef.data, connection.msgtype)
        store.register({name: each for name, each in found.items() if name not in store.types})
    return connection.msgtype in store.types


def _choose(
    offered: dict[str, Connection], named: Sequence[str], reading: Reading
) -> dict[str, str | None]:
    """Each topic to read, with its vehicle's name."""
    topics = [f"/{each.lstrip('/')}" for each in named]
    if missing := [each for each in topics if each not in offered]:
        raise InputError(
            f"trace.topics has {missing[0]}, but the positions are in {some([*offered])}"
        )
    if topics:
        names = _vehicles(topics)
        are_distinct = len(set(names.values())) == len(topics)
        return {topic: names[topic] if are_distinct else topic.strip("/") for topic in topics}
    flown = [topic for topic in offered if not _NOT_FLOWN.search(topic.lower())]
    kinds, names = list(_PLACES), _vehicles(flown)
    flown.sort(key=lambda t: ("raw" in t, kinds.index(offered[t].msgtype), -offered[t].msgcount))
    in_degrees = [topic for topic in flown if offered[topic].msgtype in _GEODETIC]
    in_metres = [topic for topic in flown if topic not in in_degrees]
    best: dict[str | None, str] = {}
    for topic in max(in_degrees, in_metres, key=lambda each: len({names[t] for t in each})):
        best.setdefault(names[topic], topic)
    check_fleet(len(best))
    if others := [topic for topic in offered if topic not in best.values()]:
        reading.notes.append(f"also has positions in {some(others, 4)}: choose with trace.topics")
    return {topic: name for name, topic in best.items()}


def _vehicles(topics: Sequence[str]) -> dict[str, str | None]:
    """The namespace before the autopilot's, one with a number, or one that has a twin."""
    tails = [topic.strip("/").partition("/")[2] for topic in topics]
    twinned = {
        t.split("/")[1]
        for t, tail in zip(topics, tails, strict=True)
        if tail and tails.count(tail) > 1
    }
    names: dict[str, str | None] = {}
    for topic in topics:
        found, first = _VEHICLE.match(topic), topic.strip("/").partition("/")[0]
        name = (found[1] or found[2] or "") if found else first * (first in twinned)
        names[topic] = name.strip("/") or None
    return names


def _add_track(reading: Reading, name: str | None, rows: np.ndarray, geodetic: bool) -> None:
    """Stamps give the rhythm. They are moved to the recorder's clock if theirs is far off."""
    usable = has_fix(rows[:, 2:]) if geodetic else np.isfinite(rows[:, 2:]).all(axis=1)
    if not usable.all():
        reading.notes.append(f"left out {counted((~usable).sum(), 'message')} with no fix")
    if usable.any():
        received_s, stamp_s = rows[usable, :2].T
        is_stamped = stamp_s.all() and np.ptp(stamp_s) > np.ptp(received_s) / 100
        offset_s = float(np.median(received_s - stamp_s))
        time_s = stamp_s + offset_s * (abs(offset_s) > 1) if is_stamped else received_s
        clock: Clock = "utc" if time_s[0] > EPOCH_S[0] else "plain"
        reading.tracks.append(Track(name, time_s, rows[usable, 2:], clock, geodetic))
