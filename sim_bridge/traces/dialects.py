"""The exports of other programs, known by their columns, and the frames that those programs use."""

import re
from typing import NamedTuple

_TUM_HEADER = "timestamp tx ty tz qx qy qz qw\n"
_ROS_AXIS = re.compile(r"(?:^|[./])pose[./]position[./]([xyz])$|translation[./]([xyz])$")


class Dialect(NamedTuple):
    name: str = ""
    axes: tuple[str, ...] = ()  # the titles of x, y and z, if they have unusual ones
    is_ned: bool = False  # x is north, y is east, and z is down
    time_unit: str | None = None  # of a time without one, which counts from the vehicle's boot


def dialect_of(header: list[str]) -> Dialect:
    titles = {title.lower(): title for title in header}

    def found(*names: str) -> tuple[str, ...]:
        return tuple(titles[name] for name in names) if titles.keys() >= set(names) else ()

    if found("timestamp") and titles.keys() & {"timestamp_sample", "xy_valid", "eph", "pose_frame"}:
        axes = found("x", "y", "z") or found("position[0]", "position[1]", "position[2]")
        return Dialect("PX4", axes, True, "us")
    if axes := found("pn", "pe", "pd"):
        return Dialect("ArduPilot", axes, True)
    if found("time_boot_ms", "vx") and (axes := found("x", "y", "z")):
        return Dialect("MAVLink", axes, True)
    if axes := found(*(f"local_position_ned.{axis}" for axis in "xyz")):
        return Dialect("MAVLink", axes, True)
    if found("q_w") and (axes := found("pos_x", "pos_y", "pos_z")):
        return Dialect("AirSim", axes, True)
    if axes := found(*(f"p_rs_r_{axis} [m]" for axis in "xyz")):
        return Dialect("EuRoC", axes)
    if axes := found("tx", "ty", "tz"):
        return Dialect("TUM", axes)
    of_ros = sorted((m[1] or m[2], t) for t in header if (m := _ROS_AXIS.search(t.lower())))
    if [axis for axis, _ in of_ros] == ["x", "y", "z"]:
        return Dialect("ROS", tuple(title for _, title in of_ros))
    return Dialect()


def with_tum_header(text: str) -> str | None:
    """Many TUM files have no header. Their rows end in a quaternion, whose length is 1."""
    rows = [line.split() for line in text[:4000].split("\n")[:50] if line[:1] not in ("", "#")][:3]
    try:
        lengths = [sum(float(each) ** 2 for each in row[4:]) for row in rows if len(row) == 8]
    except (ValueError, OverflowError):
        return None
    is_tum = rows and len(lengths) == len(rows) and all(abs(each - 1) < 0.02 for each in lengths)
    return _TUM_HEADER + text if is_tum else None
