"""The settings of a node's position, and the frame in which all nodes agree."""

import math
import re
from dataclasses import dataclass

import pymap3d

from uav_router.errors import InputError
from uav_router.protocol.position import Datum, Fix, Vector
from uav_router.protocol.settings import check_limits, setting

_MESSAGES = ("NavSatFix", "PoseStamped", "Odometry")
# pymavlink would also read a log, or run a program, that an address names.
_MAVLINK_ADDRESS = re.compile(
    r"(tcp|tcpin|udp|udpin|udpout|udpbcast):[\w.-]*:\d{1,5}|[\d.]+:\d{1,5}"
    r"|(mcast|ws|wss|wsserver|uds|unix):\S*|/dev/[^,]+(,\d+)?"
)


@dataclass(frozen=True)
class PositionSettings:
    position_topic: str = setting("position", "Where the autopilot publishes the position.")
    position_type: str = setting("NavSatFix", "That topic's type.", among=_MESSAGES)
    position_mavlink: str = setting(
        "", "In place of that topic: a MAVLink stream, such as udpin:127.0.0.1:14707."
    )
    mavlink_system: int = setting(
        0, "The system id of this aircraft on that stream. 0: find it.", between=(0, 255)
    )
    origin: tuple[float, ...] = setting(
        (), "Latitude, longitude and altitude of the origin of PoseStamped or Odometry."
    )
    shared_frame: bool = setting(
        False, "In place of origin: every node gives metres in one and the same ENU frame."
    )
    fixed_position: tuple[float, ...] = setting(
        (), "For a node that stands still: latitude, longitude, altitude; x, y, z if shared_frame."
    )
    altitude_offset_m: float = setting(
        0.0, "Added to altitudes, to bring the whole swarm to one datum.", between=(-1000.0, 1000.0)
    )

    def __post_init__(self) -> None:
        check_limits(self)
        for name, place in (("origin", self.origin), ("fixed_position", self.fixed_position)):
            in_metres = self.shared_frame and name == "fixed_position"
            if place and not (
                len(place) == 3
                and math.isfinite(sum(place))
                and (in_metres or is_on_earth(*place[:2]))
            ):
                right = "[x, y, z]" if in_metres else "[latitude, longitude, altitude], not 0°/0°"
                raise InputError(f"{name} is {list(place)}; it must be {right}")
        if self.origin and self.shared_frame:
            raise InputError("origin and shared_frame are both set; give one of them")
        for other in ("fixed_position", "shared_frame"):
            if self.position_mavlink and getattr(self, other):
                raise InputError(f"position_mavlink and {other} are both set; give one of them")
        if self.position_mavlink and not _MAVLINK_ADDRESS.fullmatch(self.position_mavlink):
            raise InputError(
                f"position_mavlink is {self.position_mavlink!r}; it must be such as "
                "udpin:127.0.0.1:14707, tcp:127.0.0.1:5760 or /dev/ttyAMA0,921600"
            )
        if self.fixed_position or self.position_mavlink:
            return
        if self.position_type == "NavSatFix" and self.shared_frame:
            raise InputError(
                "shared_frame is true, so position_type must be PoseStamped or Odometry"
            )
        if self.position_type != "NavSatFix" and not (self.origin or self.shared_frame):
            raise InputError(
                f"position_type is {self.position_type}, whose origin differs from vehicle to "
                "vehicle: set origin to [latitude, longitude, altitude], or shared_frame to true"
            )

    def fixed(self) -> Fix:
        x, y, z = self.fixed_position
        if self.shared_frame:
            return Fix(Datum.LOCAL, (x, y, z))
        return Fix(Datum.EARTH, self.on_earth(x, y, z))

    def on_earth(self, latitude: float, longitude: float, altitude_m: float) -> Vector:
        x, y, z = pymap3d.geodetic2ecef(latitude, longitude, altitude_m + self.altitude_offset_m)
        return float(x), float(y), float(z)


def is_on_earth(latitude: float, longitude: float) -> bool:
    """Receivers without a fix report 0°/0°."""
    return abs(latitude) <= 90 and abs(longitude) <= 180 and (latitude, longitude) != (0, 0)
