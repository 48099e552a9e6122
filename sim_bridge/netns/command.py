"""The part of `uav-swarm` that needs root: the flags of `run --netns`, and `exec`."""

import argparse
import os
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uav_router.command import add_command, require
from uav_router.errors import InputError

if TYPE_CHECKING:
    from sim_bridge.swarm.live_topics import LiveTopics
    from sim_bridge.world.scenario import Scenario

_MOST_SLOWDOWN = 100


def add_flags(run_parser: argparse.ArgumentParser) -> None:
    flags = run_parser.add_argument_group("in network namespaces, as root")
    flags.add_argument(
        "--netns",
        action="store_true",
        help="give each node a namespace for 'exec'; --duration 0 then flies until Ctrl-C",
    )
    flags.add_argument(
        "--params-file", type=Path, metavar="FILE", help="more ROS parameters for the routers"
    )
    flags.add_argument(
        "--slowdown",
        type=float,
        metavar="FACTOR",
        help="run the routers' time this much slower, if the machine cannot keep up; default: 1",
    )


def add_commands(commands: Any) -> None:
    command = add_command(
        commands,
        "exec",
        _exec,
        "Run a program on one node of a swarm that flies with --netns.",
        "uav-swarm exec uav1 -- ping 10.77.0.2",
    )
    command.add_argument(
        "name",
        metavar="NAME",
        help="uav1, ground or a mission's name; swarm2/uav1 if several swarms fly",
    )
    command.add_argument("words", nargs=argparse.REMAINDER, metavar="-- COMMAND")


def is_chosen(arguments: argparse.Namespace) -> bool:
    return arguments.netns or arguments.router == "babeld"


def is_endless(arguments: argparse.Namespace) -> bool:
    return is_chosen(arguments) and arguments.duration == 0


def check_flags(arguments: argparse.Namespace) -> None:
    """Refuse a flag that the chosen kind of run would ignore."""
    babeld = arguments.router == "babeld"
    if arguments.params_file:
        if babeld or not arguments.netns:
            raise InputError("--params-file needs --netns, and is not for --router babeld")
        if not arguments.params_file.is_file():
            raise InputError(f"--params-file is {arguments.params_file}, which is not a file")
    if arguments.slowdown is not None:
        if not is_chosen(arguments):
            raise InputError("--slowdown needs --netns: any other swarm slows down by itself")
        if not 1 <= arguments.slowdown <= _MOST_SLOWDOWN:
            raise InputError(
                f"--slowdown is {arguments.slowdown:g}; it must be from 1 to {_MOST_SLOWDOWN}"
            )
        if arguments.positions is not None:
            raise InputError("live positions come on the wall clock: leave out --slowdown")
    if arguments.live and is_chosen(arguments):
        raise InputError(
            "a page in a namespace cannot be reached from outside: leave out --live, set http_port "
            "in --params-file, and start the browser with 'uav-swarm exec ground'"
        )
    if arguments.decisions is not None and is_chosen(arguments):
        raise InputError(
            "routers in namespaces are programs of their own: leave out --decisions, and read a "
            "router's topic policy/decision with 'uav-swarm exec'"
        )
    if arguments.fast and is_chosen(arguments):
        raise InputError("namespaces live on the wall clock: leave out --fast")


def run(
    arguments: argparse.Namespace, scenario: "Scenario", live: "LiveTopics | None" = None
) -> dict[str, Any]:
    return run_flight(
        scenario,
        arguments.router,
        arguments.policy,
        arguments.seed,
        arguments.hello,
        params_file=arguments.params_file,
        slowdown=arguments.slowdown or 1.0,
        endless=is_endless(arguments),
        report=arguments.report,
        live=live,
    )


def run_flight(
    scenario: "Scenario",
    router: str,
    policy: str,
    seed: int,
    hello_s: float | None = None,
    *,
    params_file: Path | None = None,
    slowdown: float = 1.0,
    endless: bool = False,
    report: str | Path | None = None,
    live: "LiveTopics | None" = None,
) -> dict[str, Any]:
    """One flight of `uav-router` or `babeld`, and its result."""
    _require_root("a swarm in network namespaces")
    require("rclpy", "numba")
    from sim_bridge.netns import swarm
    from sim_bridge.netns.clock import Clock
    from sim_bridge.netns.routers import DEFAULT_HELLO_S, WIFI_HELLO_S, Babeld, Deployed

    routers: Babeld | Deployed = Deployed(params_file)
    if router == "babeld":
        require_babeld()
        routers = Babeld(hello_s or (WIFI_HELLO_S if scenario.radio.is_wifi else DEFAULT_HELLO_S))
    clock = Clock(slowdown)
    return swarm.run_flight(
        scenario, policy, seed, routers, clock, endless=endless, report=report, live=live
    )


def _exec(arguments: argparse.Namespace) -> None:
    from sim_bridge.netns.namespaces import become

    words = arguments.words[1:] if arguments.words[:1] == ["--"] else arguments.words
    if not words:
        raise InputError("COMMAND is missing: give one, as in 'uav-swarm exec uav1 -- ip route'")
    _require_root("exec")
    if not shutil.which(words[0]):
        raise InputError(f"COMMAND is {words[0]!r}, which is no program on the PATH")
    become(arguments.name, words)


def require_babeld() -> None:
    _require_root("babeld, which runs in network namespaces,")
    _require_program("babeld", "babeld")


def _require_root(subject: str) -> None:
    if os.geteuid() != 0:
        raise InputError(f"{subject} needs root: run the command again with sudo")
    _require_program("ip", "iproute2")


def _require_program(program: str, package: str) -> None:
    if not shutil.which(program):
        raise InputError(f"{program} is not on the PATH: install the package {package}")
