"""The `uav-swarm` command."""

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path

from sim_bridge.flags import POLICY_HELP, add_override_flags
from sim_bridge.netns import command as netns
from sim_bridge.swarm.choices import check_hello
from sim_bridge.wifi.names import (
    HELLOS_S,
    OURS,
    PEERS,
    ROUTERS,
    WITH_HELLOS,
    usual_peers,
)
from uav_router.command import Parser, add_command, dispatch, require
from uav_router.errors import InputError
from uav_router.policy.names import DEFAULT_POLICY
from uav_router.printable import printable


def main(argv: Sequence[str] | None = None) -> int:
    parser = Parser(
        prog="uav-swarm",
        description="Fly an emulated swarm of real routers.",
        epilog="example:\n  uav-swarm run --scenario wifi-survey",
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    run = add_command(
        commands,
        "run",
        _run,
        "Fly one swarm, and report what reached the ground.",
        "uav-swarm run --scenario corridor --policy backpressure --seed 3",
    )
    _add_world_flags(run)
    run.add_argument("--policy", help=f"{POLICY_HELP}; default: {DEFAULT_POLICY}")
    run.add_argument(
        "--router",
        choices=ROUTERS,
        default=OURS,
        help=f"{', '.join(PEERS)} fly only on Wi-Fi, and babeld implies --netns; default: {OURS}",
    )
    run.add_argument(
        "--hello",
        type=float,
        metavar="SECONDS",
        help=f"the hello interval of {', '.join(WITH_HELLOS)}; default: 0, which is none, for "
        f"aodv; otherwise {HELLOS_S[0]} on Wi-Fi, and babeld's own 4 on the paper's channel",
    )
    run.add_argument("--seed", type=int, default=0, help="picks the flights and tasks; default: 0")
    run.add_argument("--fast", action="store_true", help="do not wait for the wall clock")
    run.add_argument("--live", action="store_true", help="watch the flight on the live page")
    _add_output_flags(run, "write a replay that opens offline")
    run.add_argument("--decisions", metavar="FILE.csv", help="write each decision of the policy")
    live = run.add_argument_group("with a flight simulator")
    live.add_argument(
        "--positions",
        metavar="TOPICS",
        help="take positions from ROS: a list with commas, or a pattern such as /uav{n}/odom, "
        "where {n} counts from 1 and {i} from 0",
    )
    live.add_argument(
        "--origin",
        type=float,
        nargs=3,
        metavar=("LAT", "LON", "ALT"),
        help="where the ground station stands, for NavSatFix topics",
    )
    netns.add_flags(run)

    compare = add_command(
        commands,
        "compare",
        _compare,
        "Fly several policies or routers on the same seeds, and report how they differ.",
        "uav-swarm compare --scenario corridor --policy backpressure ippo-dm --seeds 0-4",
    )
    _add_world_flags(compare)
    compare.add_argument(
        "--policy",
        nargs="+",
        action="extend",
        help=f"the first is the baseline; default: backpressure {DEFAULT_POLICY}, or beside other "
        f"routers {DEFAULT_POLICY}",
    )
    compare.add_argument(
        "--router",
        nargs="+",
        action="extend",
        choices=ROUTERS,
        help=f"others to fly after ours, or around it if the list has {OURS}; babeld needs root; "
        f"default on Wi-Fi without --policy: {' '.join(usual_peers(1))}",
    )
    compare.add_argument(
        "--hello",
        nargs="+",
        action="extend",
        type=float,
        metavar="SECONDS",
        help="the other routers fly with each interval, and their best counts; default: "
        "none for aodv, slower ones for babeld in a large swarm, and otherwise "
        f"{' '.join(map(str, HELLOS_S))}",
    )
    compare.add_argument("--seeds", default="0-4", help="such as 0-49 or 3,7,10-12; default: 0-4")
    compare.add_argument(
        "--sweep",
        action="append",
        metavar="NAME=A,B",
        help="compare at each value of a setting, as in traffic.datagram_mbps=1,2,4; "
        "with := for a router's parameter",
    )
    compare.add_argument(
        "--csv", metavar="FILE.csv", help="write a row for each flight, and skip those that it has"
    )
    _add_output_flags(compare, "write charts that open offline")

    report = add_command(
        commands,
        "report",
        _report,
        "Make the replay of a real flight, from the records of one or more of its nodes.",
        "uav-swarm report ground.mcap uav1.mcap --report flight.html",
    )
    report.add_argument("records", nargs="+", type=Path, metavar="RECORD")
    _add_output_flags(report, "default: the first record's name, in this folder")
    netns.add_commands(commands)
    return dispatch(parser, argv)


def _add_world_flags(command: argparse.ArgumentParser) -> None:
    command.add_argument("--scenario", default="paper", metavar="NAME|FILE", help="default: paper")
    command.add_argument("--uavs", type=int, help="default: the scenario's")
    command.add_argument("--duration", type=float, metavar="SECONDS", help="of traffic")
    command.add_argument("--trace", metavar="FILE|FOLDER", help="recorded flights to fly instead")
    add_override_flags(command)


def _add_output_flags(command: argparse.ArgumentParser, report: str) -> None:
    command.add_argument("--report", metavar="FILE.html", help=report)
    command.add_argument("--json", action="store_true", help="print one JSON object")


def _run(arguments: argparse.Namespace) -> int:
    from sim_bridge.scenarios import load_scenario
    from sim_bridge.swarm.live_topics import live_topics
    from sim_bridge.swarm.plan import planned
    from sim_bridge.swarm.summary import summary
    from sim_bridge.swarm.supervisor import run_swarm

    netns.check_flags(arguments)
    _check_flags(arguments)
    require("rclpy", "numba")
    scenario = load_scenario(
        arguments.scenario,
        uavs=arguments.uavs,
        duration_s=None if netns.is_endless(arguments) else arguments.duration,
        trace=arguments.trace,
        changes=arguments.changes,
        parameters=arguments.parameters,
    )
    live = live_topics(scenario, arguments.positions, arguments.origin)
    if arguments.policy is None:
        arguments.policy = DEFAULT_POLICY
    if netns.is_chosen(arguments):
        result = netns.run(arguments, scenario, live)
    else:
        with planned(
            scenario,
            arguments.policy,
            arguments.seed,
            paced=not arguments.fast,
            report=arguments.report,
            decisions=arguments.decisions,
            live=live,
            router=arguments.router,
            hello_s=arguments.hello,
            page=arguments.live,
        ) as plan:
            starting = f"starting {scenario.uavs} UAVs and the ground under /{plan.namespace}"
            print(starting, file=sys.stderr)
            result = run_swarm(plan)
    print(json.dumps(result) if arguments.json else summary(result))
    if (arguments.report and "report" not in result) or (
        arguments.decisions and "decisions_file" not in result
    ):
        return 2
    if result.get("interrupted"):
        return 130
    return 0 if result.get("valid", True) else 1


def _check_flags(arguments: argparse.Namespace) -> None:
    if arguments.hello is not None:
        check_hello(arguments.hello, [arguments.router])
    if arguments.parameters and arguments.router != OURS:
        raise InputError(f"-p is for our router: leave it out with --router {arguments.router}")
    if arguments.router in PEERS:
        if arguments.netns:
            raise InputError(f"--router {arguments.router} runs inside ns-3: leave out --netns")
        for flag in ("policy", "decisions"):
            if getattr(arguments, flag) is not None:
                raise InputError(f"--router {arguments.router} has no policy: leave out --{flag}")
    if arguments.fast and arguments.positions is not None:
        raise InputError("live positions come on the wall clock: leave out --fast")


def _report(arguments: argparse.Namespace) -> None:
    from sim_bridge.report.document import writable
    from sim_bridge.report.recorded import write_recorded
    from uav_router.record.reading import read_records

    path = writable(arguments.report or f"{arguments.records[0].stem}.html")
    result = write_recorded(path, read_records(arguments.records))
    line = "wrote {report}: {nodes} nodes, {duration_s:g} s, {failed} of {messages} messages failed"
    lines = [*result["notes"], printable(line.format_map(result))]
    print(json.dumps(result) if arguments.json else "\n".join(lines))


def _compare(arguments: argparse.Namespace) -> None:
    require("rclpy", "numba", "scipy")
    from sim_bridge.compare.command import compare

    compare(arguments)


if __name__ == "__main__":
    sys.exit(main())
