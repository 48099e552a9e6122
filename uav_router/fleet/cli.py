"""The arguments of `uav-router fleet` and `uav-router install`."""

import argparse
from importlib import import_module
from pathlib import Path
from typing import Any

from uav_router.command import Handler, add_command


def add_fleet_commands(commands: Any) -> None:
    summary = "Set a fleet up, lock a lost node out, and change the key in flight."
    epilog = "example:\n  uav-router fleet new fleet --uavs 3"
    fleet = commands.add_parser("fleet", help=summary, description=summary, epilog=epilog)
    actions = fleet.add_subparsers(required=True, metavar="ACTION")

    def action(name: str, handler: str, summary: str, rest: str = "") -> argparse.ArgumentParser:
        example = f"uav-router fleet {name} fleet {rest}".rstrip()
        parser = add_command(actions, name, _later("commands", handler), summary, example)
        parser.add_argument("folder", type=Path, metavar="FOLDER", help="the fleet's folder")
        return parser

    new = action("new", "new", "Make a fleet's keys, and a folder for each node.", "--uavs 3")
    new.add_argument("--uavs", type=int, required=True, help="they get the ids from 1")
    new.add_argument("--grounds", type=int, default=1, help="they get the next ids (default: 1)")

    add = action("add", "add", "Make one more node, which can join a swarm that is flying.")
    add.add_argument("--ground", action="store_true", help="a ground station, and not a UAV")
    add.add_argument("--id", type=int, help="a free or a revoked id (default: the next)")
    for each in (new, add):
        each.add_argument("--interface", default="wlan0", help="the radio (default: wlan0)")

    beside = " Run it beside a router of the fleet."
    revoke = action("revoke", "change", "Lock nodes out for good, in flight." + beside, "uav2")
    revoke.add_argument("nodes", nargs="+", metavar="NODE", help="such as uav2 or ground4")
    rotate = action("rotate", "change", "Change the key, with nobody revoked." + beside)
    rotate.set_defaults(nodes=[])
    status = action(
        "status", "status", "Show who has the current key; the status is 0 if all do." + beside
    )
    status.add_argument("--json", action="store_true", help="print one JSON object, on one line")
    for each in (revoke, rotate, status):
        each.add_argument("--id", type=int, help="which router, if several run on this host")
        each.add_argument(
            "--user", help="trust a router run by this user, besides root, you and uav-router"
        )

    add_command(
        commands,
        "install",
        _later("install", "install"),
        "Set this computer up to route at boot, as one node of a fleet.",
        "sudo uav-router install uav1",
    ).add_argument("folder", type=Path, metavar="NODE_FOLDER", help="as 'fleet new' wrote it")


def _later(module: str, name: str) -> Handler:
    """So that `--help` stays quick."""
    return lambda arguments: getattr(import_module(f"{__package__}.{module}"), name)(arguments)
