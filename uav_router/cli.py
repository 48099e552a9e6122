"""The `uav-router` command."""

import argparse
import json
import sys
import time
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from uav_router.command import Parser, add_command, dispatch
from uav_router.errors import InputError
from uav_router.fleet.cli import add_fleet_commands
from uav_router.host.commands import add_host_commands
from uav_router.printable import printable

_WATCH_INTERVAL_S = 1.0
_CLEAR_SCREEN = "\x1b[H\x1b[J"


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    split = words.index("--ros-args") if "--ros-args" in words else len(words)
    parser = Parser(
        prog="uav-router",
        description="Route for a UAV swarm, on an aircraft or on the ground.",
        epilog="example:\n  uav-router keygen swarm.key",
    )
    parser.set_defaults(ros_arguments=words[split:])
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    run = add_command(
        commands,
        "run",
        _run,
        "Run one router or the ground station. Settings follow --ros-args, with or without ROS.",
        "uav-router run --ros-args -p id:=4 -p interfaces:=[wlan0] -p key_file:=swarm.key",
    )
    run.add_argument(
        "--open-discovery",
        action="store_true",
        help="leave DDS discovery as the environment has it, instead of on this host",
    )

    status = add_command(
        commands,
        "status",
        _status,
        "Show the neighbours, split, queues, drops and problems of the router on this host.",
        "uav-router status --watch",
    )
    status.add_argument("--json", action="store_true", help="print one JSON object, on one line")
    status.add_argument("--watch", action="store_true", help="print again every second")

    send = add_command(
        commands,
        "send",
        _send,
        "Send files to the ground or to another node. The status is 0 once all are stored there.",
        "uav-router send photo.jpg --deadline 3s",
    )
    send.add_argument("files", nargs="*", type=Path, metavar="FILE", help="or a folder")
    send.add_argument(
        "--to", default="ground", metavar="NODE", help="such as uav2 or ground4 (default: ground)"
    )
    send.add_argument(
        "--deadline", help="such as 500ms, 3s or 2min (default: none with a spool, or else 60s)"
    )
    send.add_argument(
        "--class",
        dest="traffic_class",
        metavar="CLASS",
        default="bulk",
        help="urgent, high, normal or bulk (default: bulk)",
    )
    send.add_argument(
        "--no-wait", action="store_true", help="end as soon as all are in the router's spool"
    )
    send.add_argument("--list", action="store_true", help="show the files that wait")
    send.add_argument("--json", action="store_true", help="with --list: print it as JSON")
    send.add_argument(
        "--cancel", nargs="+", metavar="NAME", help="withdraw these files, by name or id, or all"
    )

    trace = add_command(
        commands,
        "trace",
        _trace,
        "Show the paths to a node, hop by hop. The status is 1 if none arrives.",
        "uav-router trace uav2",
    )
    trace.add_argument("node", metavar="NODE", help="such as uav2, ground4 or ground")
    trace.add_argument("--json", action="store_true", help="print one JSON object, on one line")
    for command in (status, send, trace):
        command.add_argument("--id", type=int, help="which router, if several run on this host")
        command.add_argument(
            "--user", help="trust a router run by this user, besides root, you and uav-router"
        )

    decode = add_command(
        commands,
        "decode",
        _decode,
        "Print the frames in a pcap or pcapng capture, one a line.",
        "uav-router decode flight.pcap --key-file swarm.key",
    )
    decode.add_argument("file", type=Path)
    decode.add_argument("--key-file", type=Path, help="without it, only the heads can be read")
    decode.add_argument("--port", type=int, help="the swarm's UDP port, if not the default")

    remove = add_command(
        commands,
        "remove",
        _remove,
        "Remove what outlives the router: swarm0, its routes, and the rules that close the radios.",
        "uav-router remove",
    )
    remove.add_argument("--tun-name", default="swarm0", help="if it has another name")

    keygen = add_command(
        commands, "keygen", _keygen, "Make a swarm key.", "uav-router keygen swarm.key"
    )
    keygen.add_argument("file", type=Path)
    keygen.add_argument(
        "--rotate",
        choices=("add", "switch", "retire"),
        help="change an existing file, one step at a time: add a second key, seal with it, "
        "drop the first",
    )
    add_fleet_commands(commands)
    add_host_commands(commands)
    return dispatch(parser, words[:split])


def _run(arguments: argparse.Namespace) -> None:
    if find_spec("rclpy"):
        from uav_router.ros.deployed import run_deployed

        run_deployed(arguments.ros_arguments, local_discovery=not arguments.open_discovery)
    else:
        from uav_router.daemon.standalone import run_standalone

        run_standalone(arguments.ros_arguments)


def _status(arguments: argparse.Namespace) -> None:
    from uav_router.control.client import ask_status
    from uav_router.control.display import describe

    show = json.dumps if arguments.json else describe
    clear = _CLEAR_SCREEN * (arguments.watch and not arguments.json and sys.stdout.isatty())
    print(clear + show(ask_status(arguments.id, arguments.user)), flush=True)
    while arguments.watch:
        time.sleep(_WATCH_INTERVAL_S)
        try:
            print(clear + show(ask_status(arguments.id, arguments.user)), flush=True)
        except InputError as error:  # the router may be restarting
            print(clear + printable(str(error)), file=sys.stderr)


def _send(arguments: argparse.Namespace) -> int:
    from uav_router.control.sending import send_command

    return send_command(arguments)


def _trace(arguments: argparse.Namespace) -> int:
    from uav_router.control.client import ask_trace
    from uav_router.control.display import describe_trace
    from uav_router.traffic.names import parse_node

    trace = ask_trace(parse_node(arguments.node, "NODE"), arguments.id, arguments.user)
    print(json.dumps(trace) if arguments.json else describe_trace(trace))
    return 0 if any(path["end"] == "arrives" for path in trace["paths"]) else 1


def _decode(arguments: argparse.Namespace) -> None:
    from uav_router.capture.listing import list_capture
    from uav_router.keyfile import read_keys

    keys = read_keys(arguments.key_file) if arguments.key_file else []
    for line in list_capture(arguments.file, keys, arguments.port):
        print(line)


def _remove(arguments: argparse.Namespace) -> None:
    from uav_router.net import firewall, tun

    name = arguments.tun_name
    print(printable(f"removed {name}" if tun.remove(name) else f"there is no {name} to remove"))
    opened, in_use = firewall.remove(name)
    if opened:
        print(printable(f"opened {', '.join(opened)}"))
    if in_use:
        raise InputError(f"cannot open {', '.join(in_use)}: stop its router first")


def _keygen(arguments: argparse.Namespace) -> None:
    from uav_router.keyfile import new_key, rotate, write_keys

    if arguments.rotate:
        rotate(arguments.file, arguments.rotate)
    else:
        write_keys(arguments.file, [new_key()])
    then = ", and reload each before the next step" * bool(arguments.rotate)
    print(printable(f"wrote {arguments.file}: copy it to every node with mode 600{then}"))


if __name__ == "__main__":
    sys.exit(main())
