"""What `uav-swarm compare` does."""

import argparse
import json
import shlex

from sim_bridge.compare.comparison import Entrant, compared, table
from sim_bridge.compare.flight_table import FlightTable, Job
from sim_bridge.compare.many_flights import fly_all
from sim_bridge.compare.sweep import Sweep, curves, curves_table
from sim_bridge.netns import command as netns
from sim_bridge.overrides import router_parameters
from sim_bridge.report.document import writable, write_page
from sim_bridge.scenarios import load_scenario
from sim_bridge.seeds import parse_seeds
from sim_bridge.swarm.choices import check_hello
from sim_bridge.swarm.plan import check
from sim_bridge.wifi.build import library
from sim_bridge.wifi.names import BABELD, OURS, WITH_HELLOS, hellos_s, usual_peers
from sim_bridge.world.scenario import Scenario
from uav_router.errors import InputError
from uav_router.policy.catalog import load_policy
from uav_router.policy.names import DEFAULT_POLICY

_COMPARED = ("backpressure", DEFAULT_POLICY)


def compare(arguments: argparse.Namespace) -> None:
    seeds, sweep = parse_seeds(arguments.seeds), _sweep(arguments)
    report = None if arguments.report is None else writable(arguments.report)
    csv = None if arguments.csv is None else writable(arguments.csv, "--csv", [".csv"])
    scenarios = {value: _scenario(arguments, sweep, value) for value in sweep.values}
    entrants = {value: _entrants(arguments, each) for value, each in scenarios.items()}
    _check(scenarios, entrants, min(seeds), least=1 if sweep.name or csv else 2)

    def job(value: str, entrant: Entrant, hello_s: float | None, seed: int) -> Job:
        return Job(scenarios[value], value, entrant.router, entrant.policy, hello_s, seed)

    jobs = [
        job(value, each, hello_s, seed)
        for seed in seeds
        for value in sweep.values
        for each in entrants[value]
        for hello_s in each.hellos_s
    ]
    flown = fly_all(jobs, FlightTable(csv, sweep.name, _changes(arguments)) if csv else None)
    comparisons = []
    for value, scenario in scenarios.items():
        runs = {
            each.name: [[flown[job(value, each, s, seed)] for seed in seeds] for s in each.hellos_s]
            for each in entrants[value]
        }
        comparisons.append(compared(scenario, seeds, runs))
    result = curves(sweep, comparisons) if sweep.name else comparisons[0]
    result |= {"set": arguments.changes, "parameters": arguments.parameters}
    print(json.dumps(result) if arguments.json else (curves_table if sweep.name else table)(result))
    if report:
        page = "sweep" if sweep.name else "comparison"
        write_page(report, f"{page}.html", ("entrants.js", f"{page}.js"), result)


def _sweep(arguments: argparse.Namespace) -> Sweep:
    if not arguments.sweep:
        return Sweep("", False, [""])
    if len(arguments.sweep) > 1:
        raise InputError("--sweep takes one setting: repeat the command with --set for another")
    sweep = Sweep.parse(arguments.sweep[0])
    given = arguments.parameters if sweep.is_parameter else arguments.changes
    if any(each.partition("=")[0].strip(" :") == sweep.name for each in given):
        raise InputError(f"--sweep sets {sweep.name}: give it no other value")
    return sweep


def _scenario(arguments: argparse.Namespace, sweep: Sweep, value: str) -> Scenario:
    changes, parameters = sweep.overrides(value) if sweep.name else ([], [])
    return load_scenario(
        arguments.scenario,
        uavs=arguments.uavs,
        duration_s=arguments.duration,
        trace=arguments.trace,
        changes=[*arguments.changes, *changes],
        parameters=[*arguments.parameters, *parameters],
    )


def _changes(arguments: argparse.Namespace) -> str:
    flags = {"uavs": arguments.uavs, "duration_s": arguments.duration, "trace": arguments.trace}
    given = [f"{name}={value}" for name, value in flags.items() if value is not None]
    return shlex.join([*given, *arguments.changes, *arguments.parameters])


def _entrants(arguments: argparse.Namespace, scenario: Scenario) -> list[Entrant]:
    peers = [*usual_peers(len(scenario.radios))]
    routers = arguments.router or peers * (
        scenario.radio.is_wifi and not (arguments.policy or scenario.backup)
    )
    for hello_s in arguments.hello or ():
        check_hello(hello_s, routers)
    if BABELD in routers:
        netns.require_babeld()
    policies = arguments.policy or ([DEFAULT_POLICY] if routers else _COMPARED)
    given_s = list(dict.fromkeys(arguments.hello or ()))
    entrants = []
    for router in routers if OURS in routers else [OURS, *routers]:
        if router == OURS:
            entrants += [Entrant(OURS, policy) for policy in policies]
        elif router in WITH_HELLOS:
            tried_s = given_s or hellos_s(router, scenario.uavs)
            entrants.append(Entrant(router, DEFAULT_POLICY, tried_s))
        else:
            entrants.append(Entrant(router, DEFAULT_POLICY))
    return entrants


def _check(
    scenarios: dict[str, Scenario], entrants: dict[str, list[Entrant]], seed: int, least: int
) -> None:
    """All before the first flight."""
    first, *others = ([each.name for each in listed] for listed in entrants.values())
    if any(names != first for names in others):
        raise InputError("the usual routers differ along this sweep: name them with --router")
    for value, scenario in scenarios.items():
        if len(set(first)) < max(least, len(first)):
            is_ours = {each.router for each in entrants[value]} == {OURS}
            flags = "--policy is" if is_ours else "--router flies"
            raise InputError(f"{flags} {' '.join(first)}; give two or more, each once")
        router_parameters(scenario)
        for each in entrants[value]:
            load_policy(each.policy)
            check(scenario, seed, each.router)
        if scenario.radio.is_wifi:
            library()
