"""Writes a flight in each format that is read, after that format's own description.

A flight maps each UAV's name to rows of time, east, north and up. A writer returns its files.
"""

import gzip
import io
import json
import tempfile
import zipfile
from datetime import datetime, timezone
from functools import partial
from pathlib import Path

import numpy as np
import pymap3d
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from tests.sim_bridge.traces import logs

HOME = 47.0, 8.0, 430.0
FEET = 1 / 0.3048
STORE = get_typestore(Stores.ROS2_JAZZY)


def random_flight(rng, uavs, samples):
    """All take off near home, and stay above the ground."""
    flight = {}
    for uav in range(uavs):
        time_s = np.cumsum([0, *rng.integers(2, 9, samples - 1) / 4])
        steps_m = rng.uniform(-3, 3, (samples, 3)) + rng.uniform(-3, 3, 3)
        places = np.cumsum(steps_m, axis=0) - steps_m[0] + (40 * uav, 0, 0)
        places[:, 2] = np.abs(places[:, 2])
        flight[f"node{uav}"] = np.column_stack((time_s, places))
    return flight


def on_the_earth(rows):
    """Rows of seconds, latitude, longitude and altitude."""
    return np.column_stack((rows[:, 0], *pymap3d.enu2geodetic(*rows[:, 1:].T, *HOME))).tolist()


def date(time_s, form="%Y-%m-%dT%H:%M:%S.%fZ"):
    return datetime.fromtimestamp(logs.UTC_S + time_s, timezone.utc).strftime(form)


def lines(header, rows, separator=","):
    return header + "\n" + "".join(separator.join(map(str, row)) + "\n" for row in rows)


def each_uav(suffix, write):
    return lambda flight: {f"{name}{suffix}": write(rows) for name, rows in flight.items()}


def interleaved(flight):
    return sorted((t, name, *rest) for name, rows in flight.items() for t, *rest in rows.tolist())


def table(flight):
    return {"all.csv": lines("time,uav,x,y,z", interleaved(flight))}


def airsim(flight):
    header = "VehicleName\tTimeStamp\tPOS_X\tPOS_Y\tPOS_Z\tQ_W\tQ_X\tQ_Y\tQ_Z\tImageFile"
    rows = (
        (name, round((logs.UTC_S + t) * 1000), north, east, -up, 1, 0, 0, 0, "a.png")
        for t, name, east, north, up in interleaved(flight)
    )
    return {"airsim_rec.txt": lines(header, rows, "\t")}


def px4_export(rows):
    values = (
        (round((logs.UTC_S + t) * 1e6), north, east, -up, 1) for t, east, north, up in rows.tolist()
    )
    return lines("timestamp,x,y,z,xy_valid", values)


def ardupilot_export(rows):
    values = ((round((40 + t) * 1e6), north, east, -up) for t, east, north, up in rows.tolist())
    return lines("TimeUS,PN,PE,PD", values)


def ros_export(rows):
    axes = ",".join(f"field.pose.position.{axis}" for axis in "xyz")
    return lines(f"%time,{axes}", ((round((logs.UTC_S + t) * 1e9), *p) for t, *p in rows.tolist()))


def tum(rows):
    return lines("", ((logs.UTC_S + t, *p, 0, 0, 0, 1) for t, *p in rows.tolist()), " ")


def euroc(rows):
    axes = ", ".join(f"p_RS_R_{axis} [m]" for axis in "xyz")
    values = ((round((logs.UTC_S + t) * 1e9), *p, 1) for t, *p in rows.tolist())
    return lines(f"#timestamp, {axes}, q_RS_w []", values)


def airdata(rows):
    header = "time(millisecond),datetime(utc),latitude,longitude,height_above_takeoff(feet),"
    values = (
        (round(t * 1000), date(t, "%Y-%m-%d %H:%M:%S"), lat, lon, (alt - 430) * FEET, alt * FEET)
        for t, lat, lon, alt in on_the_earth(rows)
    )
    return lines(header + "altitude_above_seaLevel(feet)", values)


def dji(rows):
    header = "sep=,\nCUSTOM.date [local],CUSTOM.updateTime [local],OSD.flyTime [s],OSD.latitude,"
    values = (
        (date(t, "%m/%d/%Y"), date(t, "%I:%M:%S.%f %p"), t, lat, lon, (alt - 430) * FEET, 1411)
        for t, lat, lon, alt in on_the_earth(rows)
    )
    return lines(header + "OSD.longitude,OSD.height [ft],OSD.altitude [ft]", values)


def bonnmotion(flight):
    return {"a.movements": lines("#3D", (rows.ravel().tolist() for rows in flight.values()), " ")}


def ns2(flight):
    text = []
    for node, rows in enumerate(flight.values()):
        text += [f"$node_({node}) set {a}_ {v}" for a, v in zip("XYZ", rows[0, 1:], strict=True)]
        for (start_s, *here), (end_s, x, y, z) in zip(rows.tolist(), rows[1:], strict=False):
            speed = np.linalg.norm(np.subtract((x, y, z), here)) / (end_s - start_s)
            text.append(f'$ns_ at {start_s} "$node_({node}) setdest {x} {y} {z} {speed}"')
    return {"a.ns_movements": "\n".join(text)}


def gpx(flight):
    point = '<trkpt lat="{1}" lon="{2}"><ele>{3}</ele><time>{0}</time></trkpt>\n'
    tracks = "".join(
        f"<trk><name>{name}</name><trkseg>"
        + "".join(point.format(date(t), *place) for t, *place in on_the_earth(rows))
        + "</trkseg></trk>"
        for name, rows in flight.items()
    )
    return {"a.gpx": f'<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">{tracks}</gpx>'}


def kml(flight):
    marks = "".join(
        f"<Placemark><name>{name}</name><gx:Track><altitudeMode>absolute</altitudeMode>"
        + "".join(f"<when>{date(t)}</when>" for t in rows[:, 0])
        + "".join(f"<gx:coord>{x} {y} {z}</gx:coord>" for _, y, x, z in on_the_earth(rows))
        + "</gx:Track></Placemark>"
        for name, rows in flight.items()
    )
    spaces = 'xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="http://www.google.com/kml/ext/2.2"'
    return {"a.kml": f'<?xml version="1.0"?><kml {spaces}><Document>{marks}</Document></kml>'}


def kmz(flight):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", kml(flight)["a.kml"])
    return {"a.kmz": packed.getvalue()}


def message(kind, time_s, place, frame="map"):
    def new(name, *values):
        return STORE.types[name.replace("/", "/msg/")](*values)

    stamp = new("builtin_interfaces/Time", int(time_s), round(time_s % 1 * 1e9))
    header = new("std_msgs/Header", stamp, frame)
    if kind == "NavSatFix":
        status = new("sensor_msgs/NavSatStatus", 0 if any(place) else -1, 1)
        return new("sensor_msgs/NavSatFix", header, status, *place, np.zeros(9), 0)
    point, upright = new("geometry_msgs/Point", *place), new("geometry_msgs/Quaternion", 0, 0, 0, 1)
    return new("geometry_msgs/PoseStamped", header, new("geometry_msgs/Pose", point, upright))


def write_bag(folder, topics, storage=StoragePlugin.MCAP):
    """`topics` has each topic's messages. They are recorded 20 ms after their stamps."""
    with Writer(folder, version=9, storage_plugin=storage) as writer:
        for topic, messages in topics.items():
            connection = writer.add_connection(topic, messages[0].__msgtype__, typestore=STORE)
            for each in messages:
                at_ns = each.header.stamp.sec * 10**9 + each.header.stamp.nanosec + 20_000_000
                writer.write(connection, at_ns, STORE.serialize_cdr(each, each.__msgtype__))


def bag(kind, storage, flight):
    topics = {
        f"/{name}/position": [
            message(kind, logs.UTC_S + t, place)
            for t, *place in (on_the_earth(rows) if kind == "NavSatFix" else rows.tolist())
        ]
        for name, rows in flight.items()
    }
    with tempfile.TemporaryDirectory() as folder:
        write_bag(Path(folder, "bag"), topics, storage)
        return {each.name: each.read_bytes() for each in Path(folder, "bag").iterdir()}


def item(command, *parameters, at=None, frame=3):
    """`at` is east, north and up from home."""
    place = (*pymap3d.enu2geodetic(*at[:2], 0, *HOME)[:2], at[2]) if at else (0, 0, 0)
    return frame, command, [*(*parameters, 0, 0, 0, 0)[:4], *map(float, place)]


def waypoints(items):
    rows = enumerate([(0, 16, [0, 0, 0, 0, *HOME]), *items])
    return lines("QGC WPL 110", ((n, int(not n), f, c, *p, 1) for n, (f, c, p) in rows), "\t")


def simple_items(items):
    return [
        {"type": "SimpleItem", "doJumpId": n, "frame": f, "command": c, "params": p}
        for n, (f, c, p) in enumerate(items, 1)
    ]


def plan(items, **mission):
    mission = {"plannedHomePosition": HOME, "items": simple_items(items), "version": 2} | mission
    return json.dumps({"fileType": "Plan", "version": 1, "mission": mission})


def as_items(rows):
    """Each leg has the speeds that make it take its time. A plan starts at home, on the ground."""
    items = [item(22)]
    for (start_s, *here), (end_s, *there) in zip(rows.tolist(), rows[1:].tolist(), strict=False):
        level_mps = np.hypot(*np.subtract(there, here)[:2]) / (end_s - start_s)
        items += [item(178, kind, speed) for kind, speed in ((1, level_mps), (2, 99), (3, 99))]
        items.append(item(16, at=there))
    return items


WRITERS = {
    "table": table,
    "gzip": lambda flight: {"all.csv.gz": gzip.compress(table(flight)["all.csv"].encode())},
    "airsim": airsim,
    "px4 export": each_uav(".csv", px4_export),
    "ardupilot export": each_uav(".csv", ardupilot_export),
    "ros export": each_uav(".csv", ros_export),
    "tum": each_uav(".txt", tum),
    "euroc": each_uav(".csv", euroc),
    "airdata": each_uav(".csv", airdata),
    "dji": each_uav(".csv", dji),
    "bonnmotion": bonnmotion,
    "ns-2": ns2,
    "gpx": gpx,
    "kml": kml,
    "kmz": kmz,
    "mcap poses": partial(bag, "PoseStamped", StoragePlugin.MCAP),
    "sqlite fixes": partial(bag, "NavSatFix", StoragePlugin.SQLITE3),
    "ulog": each_uav(".ulg", lambda rows: logs.ulog(samples=on_the_earth(rows))),
    "dataflash": each_uav(".bin", lambda rows: logs.dataflash(samples=on_the_earth(rows))),
    "dataflash text": each_uav(".log", lambda r: logs.dataflash(False, samples=on_the_earth(r))),
    "tlog": each_uav(".tlog", lambda rows: logs.tlog(samples=on_the_earth(rows))),
    "plan": each_uav(".plan", lambda rows: plan(as_items(rows))),
    "waypoints": each_uav(".waypoints", lambda rows: waypoints(as_items(rows))),
}
