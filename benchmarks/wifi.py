"""Measure the router beside its peers on the Wi-Fi channel.

Flights are kept under runs/wifi, so after a change to the router only its own are flown again.
The parts babeld and namespaces need root, and are left out without it.

example:
  .venv/bin/python -m benchmarks.wifi moving --scenario wifi-survey wifi-busy --seeds 1000-1003
"""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import mean

import numpy as np

from benchmarks import namespaces_on_wifi
from benchmarks.measuring import PartsParser, Row, print_rows, print_table
from benchmarks.wifi_flights import Flights, Job, Result, scaled
from sim_bridge.scenarios import load_scenario
from sim_bridge.seeds import half_interval, parse_seeds
from sim_bridge.wifi.calibration import beacon_share, link_rate_bps
from sim_bridge.wifi.drivers import DRIVERS
from sim_bridge.wifi.names import BABELD, INFORMED, PROTOCOLS, hellos_s
from sim_bridge.world.scenario import Scenario
from uav_router.errors import InputError
from uav_router.policy.names import DEFAULT_POLICY

SEEDS = range(10)
STILL = ("wifi-chain", "wifi-diamond", "wifi-pad")
MOVING = ("wifi-survey", "wifi-busy", "wifi-images", "wifi-swarm")
SHARES_OF_INFORMED = {"wifi-survey": 0.98, "wifi-busy": 0.85, "wifi-swarm": 0.9}
IDLE_AIR = {"wifi-huddle": 0.05, "wifi-pad": 0.1}

_SCENARIOS = (*MOVING, *STILL, "wifi-huddle")
_SCALES = {"half": 0.5, "twice": 2.0}
_SCALING_TOLERANCE = 0.03
_RATE_DISTANCES_M = (50, 100, 150, 200, 250, 300, 340)
_BEACON_DISTANCES_M = (300, 350, 400)
_WITH_TARGETS = ("still", "moving", "blind", "scaled", "idle", "namespaces")
_PARTS = ("channel", "babeld", "peers", "drivers", *_WITH_TARGETS)
_AS_ROOT = ("babeld", "namespaces")


@dataclass(frozen=True)
class Benchmark:
    flights: Flights
    seeds: Sequence[int] = SEEDS
    policy: str = DEFAULT_POLICY
    scenarios: Sequence[str] = _SCENARIOS

    def still(self) -> Iterator[Row]:
        for name, scenario in self._chosen(STILL):
            ours = self._on_time(without_positions(scenario), self.policy)
            yield Row(f"`{name}` without positions: on time", f"{ours:.1%}", "99%", ours >= 0.99)

    def moving(self) -> Iterator[Row]:
        for name, scenario in self._chosen(MOVING):
            ours, informed = (self._on_time(scenario, each) for each in (self.policy, INFORMED))
            if name in SHARES_OF_INFORMED:
                yield share_row(f"`{name}`", ours, informed, SHARES_OF_INFORMED[name])
            yield misses_row(f"`{name}`", ours, informed, self._peers(scenario))

    def blind(self) -> Iterator[Row]:
        for name, scenario in self._chosen(["wifi-survey"]):
            ours = self._on_time(without_positions(scenario), self.policy)
            informed = self._on_time(scenario, INFORMED)
            yield share_row(f"`{name}` without positions", ours, informed, 0.9)

    def scaled(self) -> Iterator[Row]:
        for name, scenario in self._chosen(list(SHARES_OF_INFORMED)):
            for word, factor in _SCALES.items():
                field = scaled(scenario, factor)
                ours, informed = (self._on_time(field, each) for each in (self.policy, INFORMED))
                least = SHARES_OF_INFORMED[name] - _SCALING_TOLERANCE
                yield share_row(f"`{name}` at {word} the range and size", ours, informed, least)

    def idle(self) -> Iterator[Row]:
        for name, scenario in self._chosen(list(IDLE_AIR)):
            results = self._fly(scenario.changed(traffic={"datagram_mbps": 0}), self.policy)
            air, most = mean(result["air"]["total"] for result in results), IDLE_AIR[name]
            yield Row(f"`{name}` idle: air taken", f"{air:.1%}", f"{most:.0%}", air <= most)

    def namespaces(self) -> Iterator[Row]:
        return namespaces_on_wifi.rows()

    def fly_babeld(self) -> None:
        for name, _ in self._chosen(MOVING + STILL):
            namespaces_on_wifi.babeld_results(name, self.seeds)

    def peer_table(self) -> Iterator[list[str]]:
        routers = (INFORMED, *PROTOCOLS, BABELD)
        yield ["scenario", *routers]
        for name, scenario in self._chosen(MOVING + STILL):
            shares = {INFORMED: self._on_time(scenario, INFORMED)} | self._peers(scenario)
            cells = (f"{shares[each]:.1%}" if each in shares else "not flown" for each in routers)
            yield [f"`{name}`", *cells]

    def driver_table(self) -> Iterator[list[str]]:
        yield ["scenario", *DRIVERS]
        survey = without_positions(load_scenario("wifi-survey"))
        cases = {"`wifi-busy`": load_scenario("wifi-busy"), "`wifi-survey`, no positions": survey}
        for about, scenario in cases.items():
            jobs = [Job(scenario, self.policy, s, driver=d) for d in DRIVERS for s in self.seeds]
            shares = 100 * np.array([each["on_time"] for each in self.flights.results(jobs)])
            without, *others = shares.reshape(len(DRIVERS), -1)
            gains = [each - without for each in others]
            cells = (f"{each.mean():+.1f} ± {half_interval(each):.1f}" for each in gains)
            yield [about, f"{without.mean():.1f}", *cells]

    def channel_table(self) -> Iterator[list[str]]:
        radio = load_scenario("wifi-survey").radio
        yield ["metres", "Mbit/s of one saturated link", "broadcasts that arrive"]
        for distance_m in sorted({*_RATE_DISTANCES_M, *_BEACON_DISTANCES_M}):
            rate_bps = mean(link_rate_bps(radio, distance_m, seed) for seed in self.seeds)
            heard = mean(beacon_share(radio, distance_m, seed) for seed in self.seeds)
            yield [str(distance_m), f"{rate_bps / 1e6:.1f}", f"{heard:.0%}"]

    def _chosen(self, names: Sequence[str]) -> list[tuple[str, Scenario]]:
        return [(name, load_scenario(name)) for name in names if name in self.scenarios]

    def _peers(self, scenario: Scenario) -> dict[str, float]:
        """Each with its best hello interval. babeld counts once its flights are kept."""
        shares = {
            peer: max(self._on_time(scenario, peer, hello_s) for hello_s in hellos_s(peer))
            for peer in PROTOCOLS
        }
        if results := namespaces_on_wifi.babeld_results(scenario.name, self.seeds, fly=False):
            shares[BABELD] = on_time(results)
        return shares

    def _on_time(self, scenario: Scenario, router: str, hello_s: float | None = None) -> float:
        return on_time(self._fly(scenario, router, hello_s))

    def _fly(self, scenario: Scenario, router: str, hello_s: float | None = None) -> list[Result]:
        return self.flights.results(Job(scenario, router, seed, hello_s) for seed in self.seeds)


def without_positions(scenario: Scenario) -> Scenario:
    return scenario.changed(positions={"known": False})


def on_time(results: Sequence[Result]) -> float:
    """The mean over the seeds: of whole images where there are any, and otherwise of packets."""
    return mean(
        each["tasks_on_time" if each["tasks"]["generated"] else "on_time"] for each in results
    )


def share_row(subject: str, ours: float, informed: float, least: float) -> Row:
    result = f"{ours / informed:.1%} ({ours:.1%} against {informed:.1%})"
    return Row(f"{subject}: share of `informed`", result, f"{least:.0%}", ours >= least * informed)


def misses_row(subject: str, ours: float, informed: float, peers: dict[str, float]) -> Row:
    best = max(peers, key=peers.__getitem__)
    our_misses, their_misses = (max(informed - each, 0) for each in (ours, peers[best]))
    result = (
        f"{100 * our_misses:.1f} points against {100 * their_misses:.1f} of {best} "
        f"({ours:.1%} and {peers[best]:.1%} on time){'; babeld not flown' * (BABELD not in peers)}"
    )
    is_met = our_misses <= their_misses / 3 and (their_misses > 0 or ours >= peers[best])
    return Row(f"{subject}: misses beyond those of `informed`", result, "a third", is_met)


def rows() -> Iterator[Row]:
    benchmark = Benchmark(Flights(len(os.sched_getaffinity(0)), fresh=False))
    benchmark.fly_babeld()
    for part in _WITH_TARGETS:
        yield from getattr(benchmark, part)()


def main() -> None:
    parser = PartsParser("wifi", __doc__, _PARTS)
    parser.add_argument("--scenario", nargs="+", choices=_SCENARIOS, default=_SCENARIOS)
    parser.add_argument("--seeds", default="0-9", help="default: 0-9; tune on 1000 and above")
    parser.add_argument("--policy", default=DEFAULT_POLICY, help=f"default: {DEFAULT_POLICY}")
    parser.add_argument("--processes", type=int, default=len(os.sched_getaffinity(0)))
    parser.add_argument("--fresh", action="store_true", help="fly again what is kept, but babeld")
    arguments = parser.read()
    parts = arguments.parts or [part for part in _PARTS if part not in _AS_ROOT or not os.geteuid()]
    if arguments.processes < 1:
        parser.error(f"--processes is {arguments.processes}; it must be 1 or more")
    try:
        flights, seeds = Flights(arguments.processes, arguments.fresh), parse_seeds(arguments.seeds)
        _measure(Benchmark(flights, seeds, arguments.policy, arguments.scenario), parts)
    except InputError as error:
        parser.error(str(error))


def _measure(benchmark: Benchmark, parts: Sequence[str]) -> None:
    if "channel" in parts:
        print_table(benchmark.channel_table())
    if "babeld" in parts:
        benchmark.fly_babeld()
    if "peers" in parts:
        print_table(benchmark.peer_table())
    if "drivers" in parts:
        print_table(benchmark.driver_table())
    if chosen := [part for part in _WITH_TARGETS if part in parts]:
        print_rows(row for part in chosen for row in getattr(benchmark, part)())


if __name__ == "__main__":
    main()
