"""Follows one aircraft in a stream of MAVLink messages, and gives the fixes that can be trusted.

The position is the autopilot's own estimate, `GLOBAL_POSITION_INT`. ArduPilot and PX4 both give its
altitude above sea level, so all nodes agree on one frame with no origin set.
"""

import math
from enum import Enum
from typing import Any

import pymap3d

from uav_router.autopilot.settings import PositionSettings, is_on_earth
from uav_router.protocol.position import NO_FIX, Datum, Fix
from uav_router.protocol.status import WARNING, Problem

_AUTOPILOT = 1  # the component. Cameras and ground control programs send positions too.
_RECEIVER_WITHOUT_FIX = (1, 2)  # 0 says that there is no receiver, as in flight by vision
_RECEIVER_REPORT_LASTS_S = 3.0
_JUMP_M = 30.0  # beyond what its speed explains
_SETTLE_S = 1.0  # a jump that holds for this long is believed
_REMEMBERED_S = 10.0


class State(Enum):
    WAITING = "waiting"
    OK = "ok"
    NO_FIX = "no_fix"
    STALE = "stale"
    JUMPED = "jumped"


_TROUBLE = {
    State.WAITING: "no GLOBAL_POSITION_INT has come from the autopilot: have it streamed",
    State.NO_FIX: "the autopilot has no fix",
    State.STALE: "the autopilot's position is no longer renewed",
    State.JUMPED: "the autopilot's position has jumped, and is not believed yet",
}


class VehicleTracker:
    def __init__(self, settings: PositionSettings, router_id: int, timeout_s: float) -> None:
        """Unless told which, it follows the system with the router's id, or else the first."""
        self._settings = settings
        self._router_id = router_id
        self._timeout_s = timeout_s
        self._heard_at: dict[int, float] = {}  # by system
        self._boot_ms: int | None = None  # of its last position
        self._follow(settings.mavlink_system)

    def take(self, message: Any, now: float) -> Fix | None:
        """The fix to use from now on, if this message changes it."""
        kind, system = message.get_type(), message.get_srcSystem()
        if message.get_srcComponent() != _AUTOPILOT:
            return None
        if kind == "GPS_RAW_INT" and system == self.system:
            has_none = message.fix_type in _RECEIVER_WITHOUT_FIX
            self._unfixed_until = now + _RECEIVER_REPORT_LASTS_S * has_none
        if kind != "GLOBAL_POSITION_INT":
            return None
        self._heard_at[system] = now
        is_preferred = system == self._router_id and not self._settings.mavlink_system
        if system != self.system and (is_preferred or not self.system):
            self._follow(system)
        if system != self.system or message.time_boot_ms == self._boot_ms:
            return None
        self._boot_ms, self._renewed_at = message.time_boot_ms, now
        return self._judge(self._fix(message, now), now)

    def state(self, now: float) -> State:
        is_old = now - self._renewed_at > self._timeout_s
        return State.STALE if is_old and self._state is not State.WAITING else self._state

    def other_systems(self, now: float) -> list[int]:
        recent = {each for each, at in self._heard_at.items() if now - at < _REMEMBERED_S}
        return sorted(recent - {self.system})

    def problems(self, now: float) -> list[Problem]:
        found, state = [], self.state(now)
        if state is not State.OK:
            found.append(Problem(WARNING, f"position_{state.value}", _TROUBLE[state]))
        others, settings = self.other_systems(now), self._settings
        if others and not (settings.mavlink_system and state is not State.WAITING):
            text = (
                f"system {self.system} is followed, but {', '.join(map(str, others[:8]))} can be "
                "heard on the MAVLink stream: set mavlink_system to this aircraft's"
            )
            found.append(Problem(WARNING, "several_vehicles", text))
        return found

    def _follow(self, system: int) -> None:
        self.system = system
        self._state = State.WAITING
        self._last = NO_FIX
        self._boot_ms = None
        self._renewed_at = self._unfixed_until = self._doubted_until = -math.inf

    def _fix(self, message: Any, now: float) -> Fix:
        latitude, longitude = message.lat / 1e7, message.lon / 1e7
        if now < self._unfixed_until or not is_on_earth(latitude, longitude):
            return NO_FIX
        east_north_up = message.vy / 100, message.vx / 100, -message.vz / 100
        vx, vy, vz = map(float, pymap3d.enu2uvw(*east_north_up, latitude, longitude))
        position_m = self._settings.on_earth(latitude, longitude, message.alt / 1000)
        return Fix(Datum.EARTH, position_m, (vx, vy, vz), now)

    def _judge(self, fix: Fix, now: float) -> Fix | None:
        """While a jump is doubted, the router flies the last good fix on."""
        last, self._last = self._last, fix
        if not fix.datum:
            self._state = State.NO_FIX
            return fix
        if last.at is not None:
            speed_mps = max(math.hypot(*each.velocity_mps) for each in (last, fix))
            explained_m = speed_mps * (now - last.at + _SETTLE_S)  # messages may come late
            if math.dist(last.position_m, fix.position_m) > explained_m + _JUMP_M:
                self._doubted_until = now + _SETTLE_S
        self._state = State.JUMPED if now < self._doubted_until else State.OK
        return fix if self._state is State.OK else None
