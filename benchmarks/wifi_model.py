"""The actor against this tree's `airtime` rule on ns-3, also on radios that it never trained on.

Flights are kept under runs/wifi, as those of benchmarks.wifi are.

example:
  .venv/bin/python -m benchmarks.wifi_model gains --scenario wifi-overload --seeds 1000-1009
"""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from benchmarks.measuring import PartsParser, print_table
from benchmarks.wifi_flights import Flights, Job
from sim_bridge.ratios import gain, mean_of, percent
from sim_bridge.scenarios import load_scenario
from sim_bridge.seeds import parse_seeds
from sim_bridge.world.scenario import Scenario
from uav_router.errors import InputError

RULE = "airtime"
SCENARIOS = (
    *("wifi-overload", "wifi-images-heavy", "wifi-images", "wifi-busy", "wifi-swarm"),
    *("wifi-survey", "wifi-chain", "wifi-diamond", "wifi-pad", "wifi-huddle"),
)
# No training episode has any of these.
UNSEEN_RADIOS = {
    "a fixed rate, MCS 2": {"mcs": 2},
    "broadcasts at 1 Mbit/s": {"broadcast_mbps": 1},
    "Rayleigh fading": {"nakagami_m": 1},
    "no fading": {"nakagami_m": None},
}
SPEEDS_MPS = (5, 15, 30)
POOR_FIXES = {"error_m": 5, "delay_s": 1}
_PARTS = ("gains", "radios", "prediction")

Shares = NDArray[np.float64]  # [seeds, 2]: the shares of packets, and of whole images, on time


@dataclass(frozen=True)
class Benchmark:
    flights: Flights
    seeds: Sequence[int]
    policy: str
    scenarios: Sequence[str]

    def gains(self) -> Iterator[list[str]]:
        yield ["scenario", f"`{RULE}`", "model", "gain"]
        for name in self.scenarios:
            yield [f"`{name}`", *self._against_rule(load_scenario(name))]

    def radios(self) -> Iterator[list[str]]:
        yield ["`wifi-busy` with", f"`{RULE}`", "model", "gain"]
        for about, radio in UNSEEN_RADIOS.items():
            yield [about, *self._against_rule(load_scenario("wifi-busy").changed(radio=radio))]

    def prediction(self) -> Iterator[list[str]]:
        yield ["`wifi-busy` at", "without prediction", "with", "gain"]
        busy = load_scenario("wifi-busy")
        cases = {f"{speed} m/s": busy.changed(flight={"speed_mps": speed}) for speed in SPEEDS_MPS}
        for about in list(cases)[1:]:
            cases[f"{about}, fixes 5 m off and 1 s late"] = cases[about].changed(
                positions=POOR_FIXES
            )
        for about, scenario in cases.items():
            pair = [self._flown(scenario, self.policy, predict) for predict in (False, True)]
            yield [about, *_compared(*pair, scenario)]

    def _against_rule(self, scenario: Scenario) -> list[str]:
        return _compared(*(self._flown(scenario, each) for each in (RULE, self.policy)), scenario)

    def _flown(self, scenario: Scenario, policy: str, predict: bool = True) -> Shares:
        results = self.flights.results(
            Job(scenario, policy, s, predict=predict) for s in self.seeds
        )
        return np.array([(each["on_time"], each["tasks_on_time"]) for each in results], float)


def _columns(scenario: Scenario) -> range:
    return range(2 if scenario.traffic.task_probability else 1)


def _cell(shares: Shares, scenario: Scenario) -> str:
    return " / ".join(percent(mean_of(shares[:, column]), "") for column in _columns(scenario))


def _compared(before: Shares, after: Shares, scenario: Scenario) -> list[str]:
    gains = " / ".join(gain((after - before)[:, each]) for each in _columns(scenario))
    return [_cell(before, scenario), _cell(after, scenario), gains]


def main() -> None:
    parser = PartsParser("wifi_model", __doc__, _PARTS)
    parser.add_argument("--scenario", nargs="+", default=SCENARIOS, help="default: all on Wi-Fi")
    parser.add_argument("--seeds", default="0-19", help="default: 0-19; tune on 1000 and above")
    parser.add_argument("--policy", default="ippo-dm", help="default: ippo-dm")
    arguments = parser.read()
    flights = Flights(len(os.sched_getaffinity(0)), fresh=False)
    try:
        seeds = parse_seeds(arguments.seeds)
        benchmark = Benchmark(flights, seeds, arguments.policy, arguments.scenario)
        for part in arguments.parts or _PARTS:
            print_table(getattr(benchmark, part)())
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
