"""The record's topics, and their messages as JSON. The topics and their keys are public.

JSON has no infinity, so a lifetime with no end in sight is null.
"""

import math
from typing import Any

import pymap3d

from uav_router.live.known import View
from uav_router.protocol.position import NO_FIX, Datum, Fix, is_plausible
from uav_router.protocol.wire.status import (
    FlowReport,
    LinkReport,
    LossReport,
    NodeReport,
    RadioReport,
    Steering,
)

VERSION = 1
LIBRARY = "uav_router"  # in the header, and the name of the metadata
REPORT, LOCATION, VIEW = "uav_router.Report", "foxglove.LocationFix", "uav_router.View"
MESSAGE, DROP = "uav_router.Message", "uav_router.Drop"

_LISTS = ("links", "flows", "losses", "radios")

Json = dict[str, Any]


def _object(numbers: str = "", **others: Json) -> Json:
    return {
        "type": "object",
        "properties": {n: {"type": "number"} for n in numbers.split()} | others,
    }


def _list(item: Json) -> Json:
    return {"type": "array", "items": item}


_TEXT, _FLAG, _IDS = {"type": "string"}, {"type": "boolean"}, _list({"type": "number"})
_FIX = {"position_m": _object("x y z"), "velocity_mps": _object("x y z")}
SCHEMAS = {
    REPORT: _object(
        "id boot uptime_s interval_s ground_id hops delay_s rate_bps time_to_loss_s queue_packets "
        "queue_size air made_pps",
        is_ground=_FLAG,
        fix=_object("datum", **_FIX),
        links=_list(_object("id cost lasts_s", is_up=_FLAG)),
        flows=_list(_object("destination next_hop rate_pps")),
        losses=_list(_object("source rate_pps")),
        problems=_list(_object(is_error=_FLAG, cause=_TEXT)),
        radios=_list(_object("neighbours air fullness", name=_TEXT)),
        steering=_object("next_hop kept", policy=_TEXT),
    ),
    LOCATION: _object("latitude longitude altitude", frame_id=_TEXT, timestamp=_object("sec nsec")),
    VIEW: _object(
        reachable=_IDS, stations=_IDS, silent=_IDS, places=_list(_object("id datum", **_FIX))
    ),
    MESSAGE: _object(
        "source number destination traffic_class size_bytes deadline_s",
        **dict.fromkeys(("event", "name", "failure", "reason"), _TEXT),
    ),
    DROP: _object("source number destination packets", reason=_TEXT),
}


def report_as_json(node: int, report: NodeReport) -> Json:
    return _plain(report) | {
        "id": node,
        "fix": _fix_as_json(report.fix),
        **{name: [*map(_plain, getattr(report, name))] for name in _LISTS},
        "steering": _plain(report.steering),
        "problems": [{"is_error": is_error, "cause": cause} for is_error, cause in report.problems],
    }


def report_from_json(values: Json) -> tuple[int, NodeReport]:
    """Raises `KeyError`, `TypeError` or `ValueError` if it is none."""
    return int(values["id"]), _typed(NodeReport, values)._replace(
        fix=_fix_from_json(values["fix"]),
        links=[_typed(LinkReport, each) for each in values["links"]],
        flows=[_typed(FlowReport, each) for each in values["flows"]],
        losses=[_typed(LossReport, each) for each in values["losses"]],
        problems=[(bool(each["is_error"]), str(each["cause"])) for each in values["problems"]],
        radios=[_typed(RadioReport, each) for each in values.get("radios", ())],
        steering=_typed(Steering, values["steering"], True) if "steering" in values else Steering(),
    )


def view_as_json(view: View) -> Json:
    places = [{"id": node, **_fix_as_json(fix)} for node, fix in view.places.items()]
    return view._asdict() | {"places": places}


def view_from_json(values: Json) -> View:
    places = {int(each["id"]): _fix_from_json(each) for each in values["places"]}
    silent = [*map(int, values.get("silent", ()))]
    return View([*map(int, values["reachable"])], [*map(int, values["stations"])], places, silent)


def location_as_json(name: str, fix: Fix, time_ns: int) -> Json | None:
    if fix.datum != Datum.EARTH:
        return None
    latitude, longitude, altitude = map(float, pymap3d.ecef2geodetic(*fix.position_m))
    stamp = dict(zip(("sec", "nsec"), divmod(time_ns, 10**9), strict=True))
    place = {"latitude": latitude, "longitude": longitude, "altitude": round(altitude, 2)}
    return {"timestamp": stamp, "frame_id": name, **place}


def _plain(row: Any) -> Json:
    return {
        name: value
        if not isinstance(value, float)
        else round(value, 4)
        if value < math.inf
        else None
        for name, value in row._asdict().items()
    }


def _typed(kind: Any, values: Json, has_all: bool = False) -> Any:
    """The fields that have no default, or all, each as its annotation says."""
    return kind(
        *(
            math.inf
            if values[name] is None and name.endswith(("lasts_s", "loss_s"))
            else _finite(convert(values[name]))
            for name, convert in kind.__annotations__.items()
            if has_all or name not in kind._field_defaults
        )
    )


def _finite(value: float | str) -> float | str:
    if not (isinstance(value, str) or abs(value) < 1e15):
        raise ValueError
    return value


def _fix_as_json(fix: Fix) -> Json:
    vectors = {
        name: {axis: round(each, 2) for axis, each in zip("xyz", getattr(fix, name), strict=True)}
        for name in _FIX
    }
    return {"datum": int(fix.datum), **vectors}


def _fix_from_json(values: Json) -> Fix:
    position_m, velocity_mps = (
        (float(values[name]["x"]), float(values[name]["y"]), float(values[name]["z"]))
        for name in _FIX
    )
    fix = Fix(Datum(values["datum"]), position_m, velocity_mps)
    return fix if fix.datum and is_plausible(fix) else NO_FIX
