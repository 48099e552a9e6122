"""Finds the class of a message, service or action by its name, which may come from a peer."""

import hashlib
import re
from functools import lru_cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from uav_router.traffic.envelope import TYPE_HASH_BYTES

# An action is three services and two topics, under these names.
SEND_GOAL, CANCEL_GOAL, GET_RESULT, FEEDBACK, STATUS = (
    f"/_action/{name}" for name in ("send_goal", "cancel_goal", "get_result", "feedback", "status")
)

_TYPE = re.compile(r"([a-z][a-z0-9_]*)/(msg|srv|action)/([A-Z]\w*)", re.ASCII)


def message_class(type_name: str) -> Any:
    """None unless it is installed."""
    if "/action/" in type_name and type_name.endswith("_FeedbackMessage"):
        action = callable_class(type_name.removesuffix("_FeedbackMessage"), is_action=True)
        return action and action.Impl.FeedbackMessage
    found = _interface(type_name)
    return None if hasattr(found, "Request") or hasattr(found, "Goal") else found


def callable_class(type_name: str, *, is_action: bool) -> Any:
    found = _interface(type_name)
    return found if hasattr(found, "Goal" if is_action else "Request") else None


def services_of(kind: Any) -> dict[str, Any]:
    """The services that a service or an action consists of, by the ending of their names."""
    if not hasattr(kind, "Goal"):
        return {"": kind}
    parts = kind.Impl
    return {
        SEND_GOAL: parts.SendGoalService,
        CANCEL_GOAL: parts.CancelGoalService,
        GET_RESULT: parts.GetResultService,
    }


@lru_cache(maxsize=256)
def type_hash(kind: Any) -> bytes:
    """Of the fields' names and types, at every depth. Humble has no hash of its own."""
    names = ("Request", "Response", "Goal", "Result", "Feedback")
    is_message = hasattr(kind, "SLOT_TYPES")
    parts = [kind] if is_message else [getattr(kind, n) for n in names if hasattr(kind, n)]
    return hashlib.sha256("".join(map(_layout, parts)).encode()).digest()[:TYPE_HASH_BYTES]


def _layout(kind: Any) -> str:
    fields = []
    named = kind.get_fields_and_field_types().items()
    for (name, type_name), slot in zip(named, kind.SLOT_TYPES, strict=True):
        slot, nested = getattr(slot, "value_type", slot), ""
        if hasattr(slot, "namespaces"):
            # The parts of an action are found only in its own module.
            home = ".".join(slot.namespaces) if "msg" in slot.namespaces else kind.__module__
            nested = _layout(getattr(import_module(home), slot.name))
        fields.append(f"{name}:{type_name}{nested}")
    return "{" + ";".join(fields) + "}"


@lru_cache(maxsize=256)
def _interface(type_name: str) -> Any:
    """Only packages of ROS interfaces are ever imported."""
    match = _TYPE.fullmatch(type_name)
    if match is None:
        return None
    package, kind, name = match.groups()
    try:
        spec = find_spec(package)
        folders = (spec and spec.submodule_search_locations) or ()
        if not any(any(Path(each).glob("*_s__rosidl_typesupport_c*")) for each in folders):
            return None
        found = getattr(import_module(f"{package}.{kind}"), name)
        type(found).__import_type_support__()
    except (ImportError, AttributeError, ValueError):
        return None
    return found
