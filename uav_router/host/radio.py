"""Sets a Wi-Fi interface up, and keeps a record until the next boot so that this can be undone."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from contextlib import closing, suppress
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

from uav_router.errors import InputError
from uav_router.host.radio_plan import (
    IW_MODES,
    RadioChoice,
    RadioState,
    Step,
    setup_steps,
    undo_steps,
)
from uav_router.net.interface import Interface, check_name, look_up
from uav_router.net.nl80211 import Wireless
from uav_router.net.routes import netlink
from uav_router.printable import printable

RECORDS = Path("/run/uav_router")
_RECORD_VERSION = 1
_SEARCH_PATH = os.pathsep.join((os.environ.get("PATH", ""), "/usr/sbin", "/sbin"))
_PACKAGES = {"ip": "iproute2", "iw": "iw", "nmcli": "network-manager"}


class Record(NamedTuple):
    before: RadioState
    broadcast_mbps: float  # nl80211 cannot be asked for it


def find(name: str) -> Interface:
    check_name(name, "the interface")
    if (interface := look_up(name)) is None:
        raise InputError(f"there is no interface {name}: 'iw dev' lists the radios")
    return interface


def set_up(name: str, choice: RadioChoice, *, force: bool, only_print: bool) -> None:
    """If a step fails, the interface is put back as it was."""
    interface = find(name)
    if not (force or only_print) and _carries_default_route(name):
        raise InputError(
            f"{name} carries the default route, so this would cut the computer off: "
            "use another radio, or add --force"
        )
    now = _state(name, interface, choice.mode)
    steps, record = setup_steps(name, choice, now), read_record(name, interface)
    if only_print:
        _print(steps)
        return
    _check_programs(steps)
    before = record.before if record else now
    _write_record(name, interface, Record(before, choice.broadcast_mbps))
    try:
        _run(steps)
    except InputError as error:
        try:
            undo(name, only_print=False)
        except InputError as second:
            raise InputError(f"{error}, and on putting {name} back, {second}") from None
        raise InputError(f"{error}, so {name} is back as it was") from None


def is_joined(name: str, mode: str) -> bool:
    interface = look_up(name)
    if interface and interface.address and read_record(name, interface):
        with suppress(OSError), closing(Wireless(name)) as wireless:
            return interface.is_up and wireless.mode() == IW_MODES[mode] and not wireless.has_left()
    return False


def undo(name: str, *, only_print: bool) -> None:
    interface = find(name)
    if (record := read_record(name, interface)) is None:
        raise InputError(f"'uav-router radio' has not set {name} up since the computer started")
    steps = undo_steps(name, record.before)
    if only_print:
        _print(steps)
    else:
        _check_programs(steps)
        _run(steps)
        _record_path(name, interface).unlink()


def read_record(name: str, interface: Interface) -> Record | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        values = json.loads(_record_path(name, interface).read_text())
        if values["version"] == _RECORD_VERSION:
            return Record(RadioState(**values["before"]), values["broadcast_mbps"])
    return None


def _write_record(name: str, interface: Interface, record: Record) -> None:
    values = {"version": _RECORD_VERSION, **record._asdict(), "before": asdict(record.before)}
    try:
        RECORDS.mkdir(exist_ok=True)
        _record_path(name, interface).write_text(json.dumps(values))
    except OSError as error:
        advice = ": run this with sudo" * isinstance(error, PermissionError)
        raise InputError(f"cannot write to {RECORDS} ({error.strerror}){advice}") from None


def _record_path(name: str, interface: Interface) -> Path:
    """A radio that is plugged in again is a new interface, with a new number."""
    return RECORDS / f"radio-{name}-{interface.number}-{interface.hardware_address.hex()}.json"


def _carries_default_route(name: str) -> bool:
    with netlink() as kernel:
        return kernel.leads_anywhere(name)


def _state(name: str, interface: Interface, wanted_mode: str) -> RadioState:
    try:
        with closing(Wireless(name)) as wireless:
            mode, modes, saves_power = wireless.mode(), wireless.modes(), wireless.saves_power()
    except OSError:
        raise InputError(f"{name} is no Wi-Fi interface: 'iw dev' lists the radios") from None
    if IW_MODES[wanted_mode] not in modes:
        others = [each for each, word in IW_MODES.items() if word in modes]
        advice = f"use --mode {others[0]} on every node" if others else "use another radio"
        raise InputError(f"the driver of {name} has no {wanted_mode} mode: {advice}")
    with netlink() as kernel:
        addresses = list(map(str, kernel.permanent_addresses(name)))
    return RadioState(mode, interface.is_up, saves_power, addresses, is_managed(name))


def is_managed(name: str) -> bool:
    """Whether NetworkManager would change the interface again."""
    with suppress(InputError):
        return "unmanaged" not in _call(("nmcli", "-g", "GENERAL.STATE", "device", "show", name))
    return False


def _print(steps: list[Step]) -> None:
    for step in steps:
        print(printable(shlex.join(step.words)))


def _check_programs(steps: list[Step]) -> None:
    for program in {step.words[0] for step in steps}:
        if not shutil.which(program, path=_SEARCH_PATH):
            raise InputError(f"{program} is missing: sudo apt install {_PACKAGES[program]}")


def _run(steps: list[Step]) -> None:
    for step in steps:
        try:
            _call(step.words)
        except InputError as error:
            if not step.without:
                raise
            print(printable(f"uav-router: {error}, so {step.without}"), file=sys.stderr)


def _call(words: tuple[str, ...]) -> str:
    environment = os.environ | {"PATH": _SEARCH_PATH, "LC_ALL": "C"}
    try:
        done = subprocess.run(
            words, capture_output=True, text=True, errors="replace", env=environment, timeout=60
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"'{shlex.join(words)}' failed ({error})") from None
    if done.returncode:
        said = (done.stderr or done.stdout).strip().partition("\n")[0]
        raise InputError(f"'{shlex.join(words)}' failed ({said})")
    return done.stdout
