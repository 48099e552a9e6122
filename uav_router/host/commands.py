"""The subcommands `radio` and `doctor`."""

import argparse
import json
import sys
import time
from ipaddress import IPv4Interface
from pathlib import Path
from typing import Any

from uav_router.command import add_command
from uav_router.errors import InputError
from uav_router.host.radio_plan import IW_MODES, RadioChoice, default_address
from uav_router.printable import printable

SERVICE_PARAMETERS = Path("/etc/uav_router/router.yaml")
_JOINING_S, _LOOK_INTERVAL_S = 5.0, 0.5


def add_host_commands(commands: Any) -> None:
    flag = add_command(
        commands,
        "radio",
        _radio,
        "Set a Wi-Fi interface up for the mesh, until the next boot.",
        "sudo uav-router radio wlan0 --id 1",
    ).add_argument
    flag("interface")
    flag("--id", type=int, help="the node's id n, for the address 10.78.0.n (default: by its MAC)")
    flag("--address", help="any other address, such as 192.168.77.1/24")
    flag("--mode", choices=IW_MODES, default="mesh", help="802.11s or ad hoc (default: mesh)")
    flag("--name", default="swarm", help="of the network (default: swarm)")
    flag("--frequency", type=int, default=2437, metavar="MHZ", help="default: 2437, channel 6")
    flag(
        "--width", choices=("NOHT", "HT20", "HT40+", "HT40-"), default="HT20", help="default: HT20"
    )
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

    name = arguments.interface
    if arguments.keep and (arguments.undo or arguments.print):
        raise InputError("--keep goes with neither --undo nor --print")
    if arguments.undo:
        radio.undo(name, only_print=arguments.print)
        if not arguments.print:
            print(printable(f"{name} is back as it was"))
    elif arguments.keep:
        _keep(arguments)
    else:
        _set_up(arguments)


def _keep(arguments: argparse.Namespace) -> None:
    from uav_router.host import radio

    _choice(arguments, b"")  # a mistake in the flags is not waited out
    is_due, said = True, ""
    while True:
        if is_due:
            try:
                _set_up(arguments)
                said = ""
            except InputError as error:
                if str(error) != said:
                    print(printable(f"uav-router: {(said := str(error))}"), file=sys.stderr)
            time.sleep(_JOINING_S)
        time.sleep(_LOOK_INTERVAL_S)
        is_due = not radio.is_joined(arguments.interface, arguments.mode)


def _set_up(arguments: argparse.Namespace) -> None:
    from uav_router.host import radio

    name = arguments.interface
    choice = _choice(arguments, radio.find(name).hardware_address)
    radio.set_up(name, choice, force=arguments.force, only_print=arguments.print)
    if not arguments.print:
        network = f"{choice.mode} network {choice.name!r} at {choice.frequency_mhz} MHz"
        print(printable(f"{name} has joined the {network}, as {choice.address.ip}"), flush=True)


def _choice(arguments: argparse.Namespace, hardware_address: bytes) -> RadioChoice:
    network = arguments.mode, arguments.name, arguments.frequency, arguments.width
    return RadioChoice(*network, arguments.broadcast_mbps, _address(arguments, hardware_address))


def _address(arguments: argparse.Namespace, hardware_address: bytes) -> IPv4Interface:
    from uav_router.protocol.wire.frame import MAX_NODE_ID

    if arguments.id is not None and not 1 <= arguments.id <= MAX_NODE_ID:
        raise InputError(f"--id is {arguments.id}; it must be from 1 to {MAX_NODE_ID}")
    if arguments.address is None:
        return default_address(arguments.id, hardware_address)
    try:
        if "/" in arguments.address:
            return IPv4Interface(arguments.address)
    except ValueError:
        pass
    raise InputError(f"--address is {arguments.address!r}; write it as 192.168.77.1/24")


def _doctor(arguments: argparse.Namespace) -> int:
    from uav_router.host.doctor import examine
    from uav_router.protocol.status import ERROR

    if not (arguments.ros_arguments or SERVICE_PARAMETERS.exists()):
        raise InputError(
            f"there is no {SERVICE_PARAMETERS}: give the router's settings after --ros-args"
        )
    findings = list(examine(arguments.ros_arguments or ["--params-file", str(SERVICE_PARAMETERS)]))
    is_ready = all(each.level != ERROR for each in findings)
    if arguments.json:
        print(json.dumps({"ready": is_ready, "findings": [each._asdict() for each in findings]}))
    else:
        for each in findings:
            print(printable(f"{each.level:9}{each.check:12}{each.text}"))
            if each.remedy:
                print(printable(f"{'':21}{each.remedy}"))
    return 0 if is_ready else 1
