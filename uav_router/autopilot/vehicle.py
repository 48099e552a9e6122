"""Follows one aircraft in a stream of MAVLink messages, and gives the fixes that can be trusted.

The position is the autopilot's own estimate, `GLOBAL_POSITION_INT`. ArduPilot and PX4 both give its
altitude above sea level, so all nodes agree on one frame with no origin set. Both go on sending it
when their estimator has given up, so the estimator's report decides whether it is a fix. Only
without such a report does the GPS receiver's.
"""

import math
from enum import Enum
from typing import Any

import pymap3d

from uav_router.autopilot.census import Census
from uav_router.autopilot.settings import PositionSettings, is_on_earth
from uav_router.protocol.position import NO_FIX, Datum, Fix
from uav_router.protocol.status import WARNING, Problem

AUTOPILOT = 1  # the component. Cameras and ground control programs send positions too.
_ARDUPILOT, NO_AUTOPILOT = 3, 8  # in a heartbeat
_POSITION = "GLOBAL_POSITION_INT"
_ESTIMATOR_REPORTS = ("EKF_STATUS_REPORT", "ESTIMATOR_STATUS")  # of ArduPilot, and of PX4
# POS_HORIZ_REL or POS_HORIZ_ABS, in both. CONST_POS_MODE is no use: PX4 sets it at rest too.
_POSITION_IS_GOOD = 8 | 16
_ESTIMATOR_REPORT_LASTS_S = 10.0  # PX4 may send one only every 2 s
# The id and the rate in Hz of what ArduPilot is asked for. A stock Copter streams neither.
_WANTED = {_POSITION: (33, 5.0), "EKF_STATUS_REPORT": (193, 2.0)}
_MISSED_HEARTBEATS = 3  # a message that comes at all is left at the rate that others have set
_RECEIVER_WITHOUT_FIX = (1, 2)  # 0 says that there is no receiver, as in flight by vision
_RECEIVER_REPORT_LASTS_S = 3.0
_JUMP_M = 30.0  # beyond what its speed explains
_SETTLE_S = 1.0  # a jump that holds for this long is believed


class State(Enum):
    WAITING = "waiting"
    AMBIGUOUS = "ambiguous"
    OK = "ok"
    NO_FIX = "no_fix"
    STALE = "stale"
    JUMPED = "jumped"


_TROUBLE = {
    State.WAITING: (
        "no GLOBAL_POSITION_INT has come from the autopilot: have it streamed; on ArduPilot, set "
        "that port's SRn_POSITION, SRn_EXTRA3 and SRn_EXT_STAT (MAVn_ from 4.7) to 2 or more"
    ),
    State.NO_FIX: "the autopilot has no fix",
    State.STALE: "the autopilot's position is no longer renewed",
    State.JUMPED: "the autopilot's position has jumped, and is not believed yet",
}


class VehicleTracker:
    def __init__(self, settings: PositionSettings, router_id: int, timeout_s: float) -> None:
        self._settings = settings
        self._census = Census(settings.mavlink_system, router_id)
        self._timeout_s = timeout_s
        self._boot_ms: int | None = None  # of its last position
        self._follow(settings.mavlink_system)

    def take(self, message: Any, now: float) -> Fix | None:
        """The fix to use from now on, if this message changes it."""
        kind, system = message.get_type(), message.get_srcSystem()
        if message.get_srcComponent() != AUTOPILOT or not system:
            return None
        if kind == _POSITION or (kind == "HEARTBEAT" and message.autopilot != NO_AUTOPILOT):
            self._census.hear(system, now)
        withdrawal = None
        if (own := self._census.own(now)) != self.system:
            withdrawal = NO_FIX if self.system else None
            self._follow(own)
        return (self._take_own(message, kind, now) if system == own else None) or withdrawal

    def take_wanted(self) -> list[tuple[int, float]]:
        """The messages to ask the autopilot for now: their ids, and their rates in Hz."""
        missed = [kind for kind, beats in self._missed_for.items() if beats >= _MISSED_HEARTBEATS]
        self._missed_for |= dict.fromkeys(missed, 0)
        return [_WANTED[kind] for kind in missed]

    def state(self, now: float) -> State:
        if self._census.is_ambiguous(now):
            return State.AMBIGUOUS
        is_old = now - self._renewed_at > self._timeout_s
        return State.STALE if is_old and self._state is not State.WAITING else self._state

    def other_systems(self, now: float) -> list[int]:
        return self._census.others(now)

    def problems(self, now: float) -> list[Problem]:
        found, state = [], self.state(now)
        if state in _TROUBLE:
            found.append(Problem(WARNING, f"position_{state.value}", _TROUBLE[state]))
        others = ", ".join(map(str, self.other_systems(now)[:8]))
        is_settled = self._settings.mavlink_system and state is not State.WAITING
        if state is State.AMBIGUOUS or (others and self.system and not is_settled):
            use = f"system {self.system} is followed" if self.system else "no position is used"
            text = (
                f"{use}, and {others} can be heard on the MAVLink stream: set mavlink_system to "
                "this aircraft's"
            )
            found.append(Problem(WARNING, "several_vehicles", text))
        return found

    def _follow(self, system: int) -> None:
        self.system = system
        self._state = State.WAITING
        self._last = NO_FIX
        self._boot_ms = None
        self._renewed_at = self._unfixed_until = self._doubted_until = -math.inf
        self._estimator_until = -math.inf
        self._is_estimated = False
        self._missed_for = dict.fromkeys(_WANTED, 0)  # in heartbeats

    def _take_own(self, message: Any, kind: str, now: float) -> Fix | None:
        if kind in _WANTED:
            self._missed_for[kind] = 0
        if kind == "HEARTBEAT" and message.autopilot == _ARDUPILOT:
            self._missed_for = {each: beats + 1 for each, beats in self._missed_for.items()}
        elif kind == "GPS_RAW_INT":
            has_none = message.fix_type in _RECEIVER_WITHOUT_FIX
            self._unfixed_until = now + _RECEIVER_REPORT_LASTS_S * has_none
        elif kind in _ESTIMATOR_REPORTS:
            self._is_estimated = bool(message.flags & _POSITION_IS_GOOD)
            self._estimator_until = now + _ESTIMATOR_REPORT_LASTS_S
        elif kind == _POSITION and message.time_boot_ms != self._boot_ms:
            self._boot_ms, self._renewed_at = message.time_boot_ms, now
            return self._judge(self._fix(message, now), now)
        return None

    def _fix(self, message: Any, now: float) -> Fix:
        latitude, longitude = message.lat / 1e7, message.lon / 1e7
        is_fixed = self._is_estimated if now < self._estimator_until else now >= self._unfixed_until
        if not is_fixed or not is_on_earth(latitude, longitude):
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
