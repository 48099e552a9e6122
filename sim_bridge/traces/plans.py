"""Mission plans as lists of MAVLink items: QGroundControl's .plan, Mission Planner's .waypoints."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sim_bridge.traces.limits import NESTING, NoFlight
from sim_bridge.traces.structure_scan import scan_waypoints
from uav_router.errors import InputError

ABOVE_SEA, ABOVE_HOME = 0, 3
WAYPOINT, LAND, LOITER_TO_ALTITUDE = 16, 21, 31

_FIXED_WING, _VTOL_TYPES = 1, range(19, 26)
_STRUCTURE = re.compile(r'"(?:[^"\\]|\\.)*"?|[][{}]', re.DOTALL)


class Item(NamedTuple):
    number: int  # by which a jump finds it; -1 if none can
    command: int
    frame: int
    parameters: tuple[float, ...]  # four, then latitude, longitude and altitude. Unset: NaN.


@dataclass
class MissionPlan:
    title: str
    home: tuple[float, ...]
    items: list[Item] = field(default_factory=list)
    hover_mps: float | None = None
    cruise_mps: float | None = None
    has_wings: bool = False
    can_hover: bool = True


def read_waypoints(text: str) -> MissionPlan:
    """After the first line, each is: number, current, frame, command, 7 parameters, continue."""
    items = []
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if not words or words[0].startswith(("#", "QGC")):
            continue
        try:
            values = [float(word.replace(",", ".")) for word in words]
            if len(values) != 12:
                raise ValueError
            items.append(
                Item(int(values[0]), int(values[3]), int(values[2]), _checked(values[4:11]))
            )
        except (ValueError, OverflowError):
            raise InputError(f"line {number}: should be the 12 numbers of a mission item") from None
    if not items:
        raise InputError("has no mission item")
    # ArduPilot keeps its home as item 0. QGroundControl's export for PX4 has none.
    if items[0][:3] == (0, WAYPOINT, ABOVE_SEA):
        return MissionPlan("Mission Planner waypoints", items[0].parameters[4:], items[1:])
    return MissionPlan("MAVLink waypoints", (math.nan,) * 3, items)


def read_plan(text: str) -> MissionPlan:
    document = _parsed(text)
    if document.get("fileType") != "Plan":
        raise NoFlight("is JSON, but no plan of QGroundControl")
    try:
        mission = document["mission"]
        kind = mission.get("vehicleType")
        plan = MissionPlan(
            "QGroundControl plan",
            _checked(mission.get("plannedHomePosition") or [None] * 3, 3),
            hover_mps=_speed_mps(mission.get("hoverSpeed")),
            cruise_mps=_speed_mps(mission.get("cruiseSpeed")),
            has_wings=kind == _FIXED_WING or kind in _VTOL_TYPES,
            can_hover=kind != _FIXED_WING,
        )
        entries = list(enumerate(mission["items"], 1))
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError("should have a mission with items and a plannedHomePosition") from None
    for place, entry in entries:
        try:
            plan.items += _items(entry, place)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError, ArithmeticError, IndexError):
            raise InputError(
                f"entry {place} of the mission is damaged: save the plan again"
            ) from None
    return plan


def _parsed(text: str) -> dict[str, Any]:
    depth = 0
    for token in _STRUCTURE.finditer(text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if depth > NESTING:
            raise InputError(f"is nested deeper than the limit of {NESTING}")
    try:
        return json.loads(text)
    except ValueError as error:
        refusal = InputError if '"fileType"' in text else NoFlight
        raise refusal(f"is not valid JSON: {str(error)[:100]}") from None


def _items(entry: dict[str, Any], place: int) -> Iterator[Item]:
    """A survey or a corridor scan holds the items that QGroundControl has made of it."""
    if entry.get("type") != "ComplexItem":
        yield _simple(entry)
    elif inner := entry.get("TransectStyleComplexItem", {}).get("Items"):
        yield from map(_simple, inner)
    elif "landCoordinate" in entry:
        frame = ABOVE_HOME if entry.get("altitudesAreRelative", True) else ABOVE_SEA
        approach = entry.get("landingApproachCoordinate") or entry["loiterCoordinate"]
        for command, where in ((WAYPOINT, approach), (LAND, entry["landCoordinate"])):
            yield Item(-1, command, frame, _checked([0, 0, 0, 0, *where]))
    elif "Layers" in entry and "EntranceAltitude" in entry:
        for where in scan_waypoints(entry):
            yield Item(-1, WAYPOINT, ABOVE_HOME, _checked([0, 0, 0, 0, *where]))
    else:
        kind = str(entry.get("complexItemType"))[:40]
        raise InputError(
            f"entry {place}, a {kind}, cannot be flown, since the file holds no waypoints of it: "
            "save the plan again in a later QGroundControl, or delete that entry"
        )


def _simple(entry: dict[str, Any]) -> Item:
    """Early releases kept the place apart from the four parameters."""
    values = [*entry["params"], *entry.get("coordinate", ())][:7]
    number = int(entry.get("doJumpId", -1))
    return Item(number, int(entry["command"]), int(entry["frame"]), _checked(values))


def _checked(values: list[Any], count: int = 7) -> tuple[float, ...]:
    numbers = tuple(math.nan if each is None else float(each) for each in values)
    if len(numbers) != count or any(map(math.isinf, numbers)):
        raise ValueError
    return numbers


def _speed_mps(value: Any) -> float | None:
    return float(value) if value and 0.01 <= float(value) < 1e4 else None
