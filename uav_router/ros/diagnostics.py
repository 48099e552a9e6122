"""A router's status as a REP 107 message."""

from collections.abc import Iterator
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from uav_router.printable import printable
from uav_router.protocol.status import ERROR


def diagnostic_status(name: str, status: dict[str, Any]) -> DiagnosticStatus:
    problems = status["problems"]
    level = DiagnosticStatus.OK
    if problems:
        is_error = any(problem["level"] == ERROR for problem in problems)
        level = DiagnosticStatus.ERROR if is_error else DiagnosticStatus.WARN
    return DiagnosticStatus(
        level=level,
        name=name,
        hardware_id=f"{status['role']} {status['id']}",
        message=printable("; ".join(problem["text"] for problem in problems)) or "routing",
        values=[KeyValue(key=key, value=printable(str(value))) for key, value in _flatten(status)],
    )


def _flatten(status: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in status.items():
        if key == "neighbours":
            yield key, len(value)
            for each in value:
                text = " ".join(f"{name}={figure}" for name, figure in list(each.items())[2:])
                yield f"neighbours.{each['id']}.{each['interface']}", text
        elif key == "spooled":
            yield key, len(value)
        elif key == "problems":
            yield from ((f"problems.{each['cause']}", each["text"]) for each in value)
        elif isinstance(value, dict):
            yield from ((f"{key}.{name}", figure) for name, figure in value.items())
        else:
            yield key, value
