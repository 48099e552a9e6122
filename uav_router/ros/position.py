"""Turns an autopilot's position messages into fixes."""

import math
from collections.abc import Callable
from typing import Any

import pymap3d
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import NavSatFix, NavSatStatus

from uav_router.autopilot.settings import PositionSettings, is_on_earth
from uav_router.errors import InputError
from uav_router.protocol.position import NO_FIX, ZERO, Datum, Fix, Vector

_MESSAGES = {"NavSatFix": NavSatFix, "PoseStamped": PoseStamped, "Odometry": Odometry}
_BASELINE_S = 0.15  # over a shorter time, jitter would swamp the velocity
_LONGEST_BASELINE_S = 2.0
_IMPOSSIBLE_MPS = 300.0


class PositionFeed:
    """The velocity comes from successive positions, since not every message type has one."""

    def __init__(
        self,
        node: Node,
        settings: PositionSettings,
        clock: Callable[[], float],
        report: Callable[[Fix], None],
    ) -> None:
        self.stamp_ns: int | None = None  # of the last message
        self._settings = settings
        self._clock = clock
        self._report = report
        self._datum = Datum.LOCAL if settings.shared_frame else Datum.EARTH
        self._anchor: tuple[float, Vector] | None = None
        self._velocity_mps = ZERO
        if settings.fixed_position or settings.position_mavlink:
            return
        kind = _MESSAGES[settings.position_type]
        try:
            node.create_subscription(
                kind, settings.position_topic, self._receive, qos_profile_sensor_data
            )
        except Exception:  # rclpy's name errors differ between releases
            raise InputError(
                f"position_topic is {settings.position_topic!r}; it must be a ROS topic name"
            ) from None

    def _receive(self, message: Any) -> None:
        stamp, now = message.header.stamp, self._clock()
        self.stamp_ns = stamp.sec * 10**9 + stamp.nanosec
        position_m = self._position(message)
        if position_m is None or not math.isfinite(sum(position_m)):
            self._report(NO_FIX)
            return
        then, before_m = self._anchor or (-math.inf, position_m)
        if now - then >= _BASELINE_S:
            vx, vy, vz = ((b - a) / (now - then) for a, b in zip(before_m, position_m, strict=True))
            steady = now - then < _LONGEST_BASELINE_S and math.hypot(vx, vy, vz) < _IMPOSSIBLE_MPS
            self._velocity_mps = (vx, vy, vz) if steady else ZERO
            self._anchor = (now, position_m)
        self._report(Fix(self._datum, position_m, self._velocity_mps, now))

    def _position(self, message: Any) -> Vector | None:
        if isinstance(message, NavSatFix):
            has_fix = message.status.status >= NavSatStatus.STATUS_FIX
            if not (has_fix and is_on_earth(message.latitude, message.longitude)):
                return None
            return self._settings.on_earth(message.latitude, message.longitude, message.altitude)
        point = (message.pose.pose if isinstance(message, Odometry) else message.pose).position
        if self._settings.shared_frame:
            return point.x, point.y, point.z
        up_m = point.z + self._settings.altitude_offset_m
        x, y, z = pymap3d.enu2ecef(point.x, point.y, up_m, *self._settings.origin)
        return float(x), float(y), float(z)
