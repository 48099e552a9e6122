"""Puts a node's folder in place on its computer, so that systemd starts the router at boot.

Nothing is touched until the folder has been checked, and settings that are replaced are kept.
Another node's key is not: revoking this node would leave it valid, and the fleet's folder has it.
"""

import argparse
import os
import pwd
import re
import shutil
import sys
from itertools import count
from pathlib import Path

from uav_router.control.client import SERVICE_USER
from uav_router.daemon.agent import read_own_keys
from uav_router.daemon.arguments import read_overrides
from uav_router.daemon.settings import NODE_SETTINGS, SETTINGS, NodeSettings, read_all
from uav_router.errors import InputError
from uav_router.fleet.folder import KEY_NAME, PARAMETERS_NAME, RADIO_NAME, REGISTER_NAME, UNITS
from uav_router.host.commands import SERVICE_PARAMETERS
from uav_router.host.steps import Step, call, run
from uav_router.net.settings import RadioSettings
from uav_router.printable import printable
from uav_router.private_files import write_private
from uav_router.protocol.settings import RouterSettings
from uav_router.text import text_of
from uav_router.traffic.names import node_name

STATE_FOLDER = Path("/var/lib/uav_router")  # the unit's working folder, which it may write to
UNIT_FOLDER = Path("/etc/systemd/system")
_USUAL_PREFIX = "/opt/uav_router"
_PLAIN_PATH = re.compile(r"[\w./+-]+")  # what a unit's lines take without quoting


def install(arguments: argparse.Namespace) -> None:
    folder = arguments.folder
    own, radios = _checked(folder)
    units = {UNIT_FOLDER / name: _with_this_installation(folder / name) for name in UNITS}
    if os.geteuid():
        raise InputError("install needs root: run it with sudo")
    account = _account()
    _check_reachable(account)
    try:
        _put(SERVICE_PARAMETERS, (folder / PARAMETERS_NAME).read_bytes())
        _put(
            SERVICE_PARAMETERS.with_name(RADIO_NAME),
            text_of((folder / RADIO_NAME).read_bytes()).encode(),
        )
        STATE_FOLDER.mkdir(parents=True, exist_ok=True)
        os.chown(STATE_FOLDER, account.pw_uid, account.pw_gid)
        key = (folder / KEY_NAME).read_bytes()
        write_private(
            STATE_FOLDER / KEY_NAME, key, replace=True, owner=(account.pw_uid, account.pw_gid)
        )
        for path, text in units.items():
            _put(path, text.encode())
    except OSError as error:
        raise InputError(f"cannot install {error.filename}: {error.strerror}") from None
    wifi = [call("systemd-escape", "--", name).strip() for name in radios if _is_wifi(name)]
    started = [*(f"uav-radio@{name}" for name in wifi[:1]), "uav-router"]
    run([Step(("systemctl", "enable", *started)), Step(("sync",))])
    name = node_name(own.id, is_ground=own.is_ground)
    print(
        printable(f"{name} starts at boot; to start it now: systemctl restart {' '.join(started)}")
    )
    if not own.is_ground and (whole := folder.resolve().parent / REGISTER_NAME).exists():
        print(printable(f"{whole} must not fly: take its whole folder off this computer"))
    for other in wifi[1:]:
        print(printable(f"{other} needs a channel of its own: set it up with 'uav-router radio'"))


def _checked(folder: Path) -> tuple[RouterSettings, tuple[str, ...]]:
    if (folder / REGISTER_NAME).exists():
        raise InputError(
            f"{folder} is the whole fleet's, and must not go on an aircraft: "
            "copy only one node's folder, such as its uav1, to each computer"
        )
    for name in (PARAMETERS_NAME, KEY_NAME, RADIO_NAME, *UNITS):
        if not os.access(folder / name, os.R_OK):
            raise InputError(
                f"cannot read {folder / name}: give a node's folder as 'uav-router fleet new' "
                "wrote it, and run this with sudo"
            )
    given = read_overrides(["--params-file", str(folder / PARAMETERS_NAME)])
    settings = read_all((*NODE_SETTINGS, *SETTINGS), given)
    if STATE_FOLDER / settings[NodeSettings].key_file != STATE_FOLDER / KEY_NAME:
        raise InputError(f"key_file in {folder / PARAMETERS_NAME} must be {KEY_NAME}")
    if (key := folder / KEY_NAME).stat().st_mode & 0o077:  # as a USB stick or a copy leaves it
        raise InputError(f"{key} is open to other users: run chmod 600 on a copy on this disk")
    read_own_keys(key, settings[RouterSettings].id)
    return settings[RouterSettings], tuple(settings[RadioSettings].in_use)


def _with_this_installation(unit: Path) -> str:
    """The units name a venv in the usual place, and no ROS."""
    text = text_of(unit.read_bytes())
    if _USUAL_PREFIX in text and sys.prefix != _USUAL_PREFIX:
        if not (Path(sys.prefix, "bin/activate").exists() and _PLAIN_PATH.fullmatch(sys.prefix)):
            raise InputError(
                f"the units start the router from a venv, and {sys.prefix} is none or has an odd "
                f"name: install it in {_USUAL_PREFIX}, or put your own paths into {unit}"
            )
        text = text.replace(_USUAL_PREFIX, sys.prefix)
    setups = sorted(Path("/opt/ros").glob("*/setup.bash"))
    if len(setups) == 1 and _PLAIN_PATH.fullmatch(str(setups[0])):
        text = text.replace("ROS_SETUP=/dev/null", f"ROS_SETUP={setups[0]}")
    return text


def _account() -> pwd.struct_passwd:
    if SERVICE_USER not in [each.pw_name for each in pwd.getpwall()]:
        call("useradd", "--system", "--user-group", SERVICE_USER)
    return pwd.getpwnam(SERVICE_USER)


def _check_reachable(account: pwd.struct_passwd) -> None:
    """A venv in a home folder is often closed to others, which would show only at the next boot."""
    try:
        call(
            "runuser", "-u", account.pw_name, "--", sys.executable, "-I", "-c", "import uav_router"
        )
    except InputError:
        raise InputError(
            f"the user {account.pw_name} cannot run the router in {sys.prefix}: "
            f"install it in {_USUAL_PREFIX}"
        ) from None


def _put(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.exists() and path.read_bytes() != content:
        kept = next(k for n in count(1) if not (k := Path(f"{path}.~{n}~")).exists())
        shutil.move(path, kept)
        print(printable(f"kept the earlier {path} as {kept.name}"))
    path.write_bytes(content)
    path.chmod(0o644)


def _is_wifi(interface: str) -> bool:
    """A radio may not be plugged in yet. Linux gives each a name that begins so."""
    return interface.startswith("wl") or Path("/sys/class/net", interface, "wireless").exists()
