"""What `uav-router radio` did to an interface. It is kept until the next boot, to be undone."""

import json
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

from uav_router.errors import InputError
from uav_router.host.radio_plan import RadioState
from uav_router.net.interface import Interface

RECORDS = Path("/run/uav_router")
_VERSION = 1


class Record(NamedTuple):
    before: RadioState
    broadcast_mbps: float  # nl80211 cannot be asked for it


def read_record(name: str, interface: Interface) -> Record | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        values = json.loads(record_path(name, interface).read_text())
        if values["version"] == _VERSION:
            return Record(RadioState(**values["before"]), values["broadcast_mbps"])
    return None


def write_record(name: str, interface: Interface, record: Record) -> None:
    values = {"version": _VERSION, **record._asdict(), "before": asdict(record.before)}
    try:
        RECORDS.mkdir(exist_ok=True)
        record_path(name, interface).write_text(json.dumps(values))
    except OSError as error:
        advice = ": run this with sudo" * isinstance(error, PermissionError)
        raise InputError(f"cannot write to {RECORDS} ({error.strerror}){advice}") from None


def record_path(name: str, interface: Interface) -> Path:
    """A radio that is plugged in again is a new interface, with a new number."""
    return RECORDS / f"radio-{name}-{interface.number}-{interface.hardware_address.hex()}.json"
