"""Flies a mission plan: straight legs at steady speeds, with no wind, turns or terrain."""

import math
from collections import Counter

import numpy as np
import pymap3d

from sim_bridge.traces.limits import DURATION_S, PLAN_STEPS
from sim_bridge.traces.plans import LAND, LOITER_TO_ALTITUDE, WAYPOINT, Item, MissionPlan
from sim_bridge.traces.track import Reading, Track
from uav_router.errors import InputError

DEFAULT_SPEED_MPS = 10.0

_CLIMB_MPS, _DESCENT_MPS = 2.5, 1.5
_RETURN_HEIGHT_M = 15.0
_WINGED_RADIUS_M = 60.0
_POINTS_A_TURN = 24
_ENDLESS_S = 1800.0

# The commands and frames of MAVLink's common set.
_LOITER, _LOITER_TURNS, _LOITER_TIME, _RETURN, _TAKE_OFF = 17, 18, 19, 20, 22
_SPLINE, _VTOL_TAKE_OFF, _VTOL_LAND, _DELAY = 82, 84, 85, 93
_JUMP, _CHANGE_SPEED, _SET_HOME, _TAG, _JUMP_TO_TAG, _TRANSITION = 177, 178, 179, 600, 601, 3000
_PLACED = (WAYPOINT, _SPLINE, _LOITER, _LOITER_TURNS, _LOITER_TIME, LOITER_TO_ALTITUDE)
_LAST_NAVIGATION, _REGION_OF_INTEREST = 95, 80
_OTHER_NAVIGATION = (113, 192, 42702, 42703)
_ABOVE_SEA, _ABOVE_TERRAIN, _GLOBAL = (0, 5), (10, 11), (0, 2, 3, 5, 6, 10, 11)
_AS_A_WING = 4

Point = tuple[float, float, float]  # east, north and up from home


def fly_plan(plan: MissionPlan, speed_mps: float | None) -> Reading:
    """`speed_mps` takes the place of the plan's own, until an item changes it."""
    aircraft = _Aircraft(plan, speed_mps)
    aircraft.fly()
    time_s, east, north, up = np.array(aircraft.path).T
    latitude, longitude, _ = pymap3d.enu2geodetic(east, north, 0 * up, *aircraft.home)
    position = np.column_stack((latitude, longitude, up + aircraft.home[2]))
    home_m, items = aircraft.home[2], tuple(aircraft.items.items())
    track = Track(None, time_s, position, "plain", True, home_m, exact=True, items=items)
    how = f"from its home, at {aircraft.usual_mps:g} m/s unless it says otherwise (trace.speed_mps)"
    notes = [*aircraft.notes]
    return Reading(f"{plan.title}; {how}; WGS 84", [track], notes, is_route=True)


class _Aircraft:
    def __init__(self, plan: MissionPlan, speed_mps: float | None) -> None:
        self.notes: dict[str, None] = {}
        self.home = self._home_of(plan)
        self.path: list[tuple[float, ...]] = [(0.0, 0.0, 0.0, 0.0)]
        self.items: dict[float, int] = {}  # the number of the one that begins at a time
        self._plan = plan
        self._is_winged = plan.has_wings
        self._hover_mps = speed_mps or plan.hover_mps or DEFAULT_SPEED_MPS
        self._cruise_mps = speed_mps or plan.cruise_mps or DEFAULT_SPEED_MPS
        self._speed_mps = self.usual_mps = self._default_mps()
        self._climb_mps, self._descent_mps = _CLIMB_MPS, _DESCENT_MPS
        self._return_to = 0.0, 0.0
        self._is_flying = False
        self._jumps: Counter[int] = Counter()

    def fly(self) -> None:
        items, place = self._plan.items, 0
        targets = {(_JUMP, float(each.number)): n for n, each in enumerate(items)}
        targets |= {
            (_JUMP_TO_TAG, i.parameters[0]): n for n, i in enumerate(items) if i.command == _TAG
        }
        for _ in range(PLAN_STEPS):
            if place >= len(items):
                return
            item, place = items[place], place + 1
            self.items[self.path[-1][0]] = item.number
            if item.command in (_JUMP, _JUMP_TO_TAG):
                target = targets.get((item.command, item.parameters[0]))
                if target is None:
                    self._name(item, "cannot be flown: its target is not in the plan")
                elif self._takes_jump(item, place):
                    place = target
            elif not self._carry_out(item):
                if any(each.command in _PLACED for each in items[place:]):
                    self._name(item, "ends the flight, so the waypoints after it are not flown")
                return
        raise InputError(f"is over the limit of {PLAN_STEPS:,} items flown: check its jumps")

    def _takes_jump(self, item: Item, place: int) -> bool:
        self._jumps[place] += 1
        if not item.parameters[1] < 0:
            return self._jumps[place] <= item.parameters[1]
        self._name(item, f"repeats for ever, and is flown for {_ENDLESS_S / 60:g} minutes")
        return self.path[-1][0] < _ENDLESS_S

    def _carry_out(self, item: Item) -> bool:
        """Returns whether the mission goes on."""
        command, (first, second, *_) = item.command, item.parameters
        if command in (*_PLACED, _TAKE_OFF, _VTOL_TAKE_OFF, LAND, _VTOL_LAND):
            if item.frame in _GLOBAL:
                return self._navigate(item)
            self._name(item, f"cannot be flown: its frame {item.frame} is not on the earth")
        elif command == _RETURN:
            east, north, up = self.path[-1][1:]
            self._go((east, north, max(up, _RETURN_HEIGHT_M)))
            self._land((*self._return_to, 0.0), glides=False)
            return False
        elif command == _DELAY and first >= 0:
            self._add(first, self.path[-1][1:])
        elif command == _CHANGE_SPEED:
            self._change_speed(first, second)
        elif command == _TRANSITION:
            self._is_winged = first == _AS_A_WING
            self._speed_mps = self._default_mps()
        elif command == _SET_HOME:
            east, north = self.path[-1][1:3] if first == 1 else self._goal(item)[:2]
            self._return_to = east, north
        elif (
            command < _LAST_NAVIGATION and command != _REGION_OF_INTEREST
        ) or command in _OTHER_NAVIGATION:
            self._name(item, "cannot be flown, and is left out")
        return True

    def _navigate(self, item: Item) -> bool:
        command, goal, first = item.command, self._goal(item), item.parameters[0]
        if command in (LAND, _VTOL_LAND):
            self._land((*goal[:2], 0.0), glides=command == LAND and not self._plan.can_hover)
            return True
        if not self._is_flying and self._plan.can_hover:
            self._go((*self.path[-1][1:3], goal[2]))
        self._is_flying = True
        self._go(goal)
        radius_m = abs(np.nan_to_num(item.parameters[2])) or _WINGED_RADIUS_M * self._is_winged
        if command == _LOITER_TURNS and first > 0 and radius_m:
            self._circle(goal, first, math.copysign(radius_m, item.parameters[2]))
        elif command == _LOITER_TIME and first > 0 and self._is_winged:
            turns = first * self._speed_mps / (2 * math.pi * radius_m)
            self._circle(goal, turns, math.copysign(radius_m, item.parameters[2]))
        elif command in (WAYPOINT, _SPLINE, _LOITER_TIME) and first > 0 and not self._is_winged:
            self._add(first, goal)
        return command != _LOITER

    def _goal(self, item: Item) -> Point:
        """A place or a height that is unset, or 0, is the one that the aircraft has."""
        latitude, longitude, altitude = np.nan_to_num(item.parameters[4:]).tolist()
        east, north, up = self.path[-1][1:]
        if not (abs(latitude) <= 90 and abs(longitude) <= 360 and abs(altitude) < 1e6):
            raise InputError(f"item {item.number} is not on the earth: check its numbers")
        if latitude or longitude:
            east, north, _ = pymap3d.geodetic2enu(latitude, longitude, self.home[2], *self.home)
        if item.frame in _ABOVE_TERRAIN:
            self.notes["heights above the terrain are taken as heights above home"] = None
        if altitude:
            up = altitude - self.home[2] * (item.frame in _ABOVE_SEA)
        return float(east), float(north), up

    def _land(self, goal: Point, *, glides: bool) -> None:
        if not glides:
            self._go((*goal[:2], self.path[-1][3]))
        self._go(goal)
        self._is_flying = False

    def _circle(self, centre: Point, turns: float, radius_m: float) -> None:
        """A positive radius is clockwise."""
        if turns * _POINTS_A_TURN + len(self.path) > 10 * PLAN_STEPS:
            raise InputError(f"is over the limit of {10 * PLAN_STEPS:,} points: check its loiters")
        for angle in np.linspace(0, 2 * math.pi * turns, math.ceil(turns * _POINTS_A_TURN) + 1):
            east, north = radius_m * math.sin(angle), abs(radius_m) * math.cos(angle)
            self._go((centre[0] + east, centre[1] + north, centre[2]))

    def _change_speed(self, kind: float, speed_mps: float) -> None:
        """The kinds are airspeed, ground speed, climb and descent. -2 means the usual speed."""
        if kind == 2 and speed_mps >= 0.01:
            self._climb_mps = speed_mps
        elif kind == 3 and speed_mps >= 0.01:
            self._descent_mps = speed_mps
        elif kind in (0, 1) and (speed_mps >= 0.01 or speed_mps == -2):
            self._speed_mps = self._default_mps() if speed_mps == -2 else speed_mps

    def _default_mps(self) -> float:
        return self._cruise_mps if self._is_winged else self._hover_mps

    def _go(self, goal: tuple[float, ...]) -> None:
        here = self.path[-1][1:]
        climb_m = goal[2] - here[2]
        upright_s = climb_m / self._climb_mps if climb_m > 0 else -climb_m / self._descent_mps
        self._add(max(math.dist(here[:2], goal[:2]) / self._speed_mps, upright_s), goal)

    def _add(self, duration_s: float, goal: tuple[float, ...]) -> None:
        if duration_s > 1e-3:
            self.path.append((self.path[-1][0] + duration_s, *goal))
        if self.path[-1][0] > DURATION_S:
            raise InputError("takes longer than the limit of a day: check its places and its jumps")

    def _name(self, item: Item, fate: str) -> None:
        from pymavlink.dialects.v20.ardupilotmega import enums  # slow to load

        known = enums["MAV_CMD"].get(item.command)
        name = known.name.removeprefix("MAV_CMD_") if known else f"command {item.command}"
        self.notes[f"item {item.number}, {name}, {fate}"] = None

    def _home_of(self, plan: MissionPlan) -> Point:
        placed = (i.parameters[4:6] for i in plan.items if i.command in (*_PLACED, _TAKE_OFF))
        for number, place in enumerate((plan.home[:2], *placed)):
            if abs(place[0]) <= 90 and abs(place[1]) <= 360 and any(place):
                if number:
                    self.notes["has no home, so it starts below its first waypoint"] = None
                altitude_m = plan.home[2] if abs(plan.home[2]) < 1e6 else 0.0
                return place[0], place[1], altitude_m
        raise InputError("has no home and no waypoint")
