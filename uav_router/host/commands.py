"""The subcommands `radio` and `doctor`."""

import argparse
import json
import os
import sys
import time
from ipaddress import IPv4Interface
from pathlib import Path
from typing import Any

from uav_router.command import add_command
from uav_router.errors import InputError
from uav_router.host.radio_plan import AUTO, IW_MODES, RadioChoice, default_address
from uav_router.printable import printable

SERVICE_PARAMETERS = Path("/etc/uav_router/router.yaml")
_RETRY_S, _LOOK_INTERVAL_S = 5.0, 0.5


def add_host_commands(commands: Any) -> None:
    flag = add_command(
        commands,
        "radio",
        _radio,
        "Set a Wi-Fi interface up for the mesh, and close it to all else, until the next boot.",
        "sudo uav-router radio wlan0 --id 1",
    ).add_argument
    flag("interface")
    flag("--id", type=int, help="the node's id n, for the address 10.78.0.n (default: by its MAC)")
    flag("--address", help="any other address, such as 192.168.77.1/24")
    flag(
        "--mode",
        choices=(AUTO, *IW_MODES),
        default=AUTO,
        help="802.11s or ad hoc (default: mesh if the driver has it)",
    )
    flag("--name", default="swarm", help="of the network (default: swarm)")
    flag("--frequency", type=int, default=2437, metavar="MHZ", help="default: 2437, channel 6")
    flag(
        "--width",
        choices=(AUTO, "NOHT", "HT20", "HT40+", "HT40-"),
        default=AUTO,
        help="default: HT20 if the driver has it",
    )
    flag("--fixed-cell", action="store_true", help="in ad hoc mode, derive the cell from the name")
    flag("--port", type=int, help="the routers' UDP port, which stays open (default: 7707)")
    flag("--broadcast-mbps", type=float, default=6, metavar="RATE", help="default: 6")
    flag(
        "--keep", action="store_true", help="stay, and set it up again whenever it has dropped out"
    )
    flag("--print", action="store_true", help="only print the commands that it would run")
    flag("--undo", action="store_true", help="put the interface back as it was")
    flag("--force", action="store_true", help="even if the interface carries the default route")

    add_command(
        commands,
        "doctor",
        _doctor,
        "Check this host before a flight. The status is 1 if it finds an error. Settings follow\n"
        f"--ros-args, as for run; without them, {SERVICE_PARAMETERS} is read.",
        "sudo uav-router doctor --ros-args --params-file router.yaml",
    ).add_argument("--json", action="store_true", help="print one JSON object, on one line")


def _radio(arguments: argparse.Namespace) -> None:
    from uav_router.host import radio
    from uav_router.net.interface import check_name, real_name

    check_name(arguments.interface, "the interface")
    name = real_name(arguments.interface)
    if arguments.keep and (arguments.undo or arguments.print):
        raise InputError("--keep goes with neither --undo nor --print")
    if arguments.undo and arguments.print:
        radio.print_undo(name)
    elif arguments.undo:
        radio.undo(name)
        print(printable(f"{name} is back as it was"))
    elif arguments.print:
        radio.print_set_up(name, _wish(arguments))
    else:
        act = _keep if arguments.keep else _set_up
        act(name, _wish(arguments), _port(arguments), arguments.force)


def _keep(name: str, wish: RadioChoice, port: int, force: bool) -> None:
    said = ""
    while True:
        try:
            choice = _set_up(name, wish, port, force)
        except InputError as error:
            if str(error) != said:
                print(printable(f"uav-router: {(said := str(error))}"), file=sys.stderr)
            time.sleep(_RETRY_S)
        else:
            said = ""
            _guard(name, choice.mode, port)


def _guard(name: str, mode: str, port: int) -> None:
    """Returns when the radio has dropped out. A firewall that reloads its rules wipes ours."""
    from uav_router.host import radio

    can_close = True
    while radio.is_joined(name, mode):
        if can_close and radio.is_open(name):
            can_close = radio.close(name, port)
        time.sleep(_LOOK_INTERVAL_S)


def _set_up(name: str, wish: RadioChoice, port: int, force: bool) -> RadioChoice:
    from uav_router.host import radio

    choice = radio.set_up(name, wish, port, force=force)
    assert choice.address
    network = f"{choice.mode} network {choice.name!r} at {choice.frequency_mhz} MHz"
    print(printable(f"{name} has joined the {network}, as {choice.address.ip}"), flush=True)
    return choice


def _wish(arguments: argparse.Namespace) -> RadioChoice:
    network = arguments.mode, arguments.name, arguments.frequency, arguments.width
    address = _address(arguments)
    return RadioChoice(*network, arguments.broadcast_mbps, address, arguments.fixed_cell)


def _port(arguments: argparse.Namespace) -> int:
    from uav_router.net.settings import DEFAULT_PORT

    port = DEFAULT_PORT if arguments.port is None else arguments.port
    if not 1 <= port <= 65535:
        raise InputError(f"--port is {port}; it must be from 1 to 65535")
    return port


def _address(arguments: argparse.Namespace) -> IPv4Interface | None:
    from uav_router.protocol.wire.frame import MAX_NODE_ID

    if arguments.id is not None and not 1 <= arguments.id <= MAX_NODE_ID:
        raise InputError(f"--id is {arguments.id}; it must be from 1 to {MAX_NODE_ID}")
    if arguments.address is None:
        return default_address(arguments.id, b"") if arguments.id else None
    try:
        if "/" in arguments.address:
            return IPv4Interface(arguments.address)
    except ValueError:
        pass
    raise InputError(f"--address is {arguments.address!r}; write it as 192.168.77.1/24")


def _doctor(arguments: argparse.Namespace) -> int:
    from uav_router.host.doctor import examine
    from uav_router.host.service import installed_service
    from uav_router.protocol.status import ERROR

    if not (arguments.ros_arguments or SERVICE_PARAMETERS.exists()):
        raise InputError(
            f"there is no {SERVICE_PARAMETERS}: give the router's settings after --ros-args"
        )
    words = arguments.ros_arguments or ["--params-file", str(SERVICE_PARAMETERS)]
    is_services = str(SERVICE_PARAMETERS) in map(os.path.abspath, words)
    findings = list(examine(words, installed_service() if is_services else None))
    is_ready = all(each.level != ERROR for each in findings)
    if arguments.json:
        print(json.dumps({"ready": is_ready, "findings": [each._asdict() for each in findings]}))
    else:
        for each in findings:
            print(printable(f"{each.level:9}{each.check:12}{each.text}"))
            if each.remedy:
                print(printable(f"{'':21}{each.remedy}"))
    return 0 if is_ready else 1
