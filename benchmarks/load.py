"""Measure the router on Wi-Fi where more is offered than the air can carry.

Flights are kept under runs/wifi, so after a change to the router only its own are flown again.
The part namespaces needs root, and is left out without it.

example:
  .venv/bin/python -m benchmarks.load table --scenario wifi-overload --seeds 1000-1009
"""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from benchmarks import namespaces_on_wifi
from benchmarks.measuring import PartsParser, Row, print_rows, print_table
from benchmarks.wifi import without_positions
from benchmarks.wifi_flights import Flights, Job, Result
from sim_bridge.scenarios import load_scenario
from sim_bridge.seeds import half_interval, parse_seeds
from sim_bridge.wifi.drivers import NO_DRIVER, TRUE
from sim_bridge.wifi.names import INFORMED, OURS, PLANNED
from sim_bridge.world.scenario import Scenario
from uav_router.errors import InputError
from uav_router.policy.names import DEFAULT_POLICY

RULE = "airtime"
REFERENCES = {
    "wifi-overload": PLANNED,
    "wifi-twin": PLANNED,
    "wifi-dual": PLANNED,
    "wifi-aggregated": INFORMED,
}
LOADED = (*REFERENCES, "wifi-images-heavy", "wifi-dual-images")
_HIGHER_LOADS_MBPS = (9, 15)
_MOST_DELAY_MS = 60
_WITH_TARGETS = ("references", "actor", "sweep", "blind", "namespaces")

Figures = NDArray[np.float64]
ON_TIME, WORST, DELAY, WHOLE = range(4)


@dataclass(frozen=True)
class Benchmark:
    flights: Flights
    seeds: Sequence[int]
    policy: str = DEFAULT_POLICY
    scenarios: Sequence[str] = LOADED

    def table(self) -> Iterator[list[str]]:
        """Per cent on time, the same of the worst source, and the median delay in ms."""
        yield ["scenario", f"`{RULE}`", f"`{self.policy}`", "reference"]
        for name in self._chosen(list(REFERENCES)):
            routers = RULE, self.policy, REFERENCES[name]
            means = (self._figures(load_scenario(name), each).mean(0) for each in routers)
            cells = ["{:.1f} / {:.1f} / {:.0f}".format(*each) for each in means]
            yield [f"`{name}`", *cells[:2], f"{cells[2]} (`{routers[2]}`)"]

    def references(self) -> Iterator[Row]:
        for name in self._chosen(list(REFERENCES)):
            scenario, reference = load_scenario(name), REFERENCES[name]
            ours, theirs = (self._figures(scenario, each) for each in (self.policy, reference))
            yield _share_row(f"`{name}`: share of `{reference}`", ours, theirs, 95)
            if reference == PLANNED:
                gains, delays_ms = ours[:, WORST] - theirs[:, WORST], ours[:, DELAY]
                about = f"`{name}`: the worst source, beside that of `{PLANNED}`"
                yield Row(about, _mean(gains, "+"), "0", gains.mean() >= 0)
                is_met, most = delays_ms.mean() <= _MOST_DELAY_MS, str(_MOST_DELAY_MS)
                yield Row(f"`{name}`: median delay in ms", _mean(delays_ms), most, is_met)

    def actor(self) -> Iterator[Row]:
        """Whole images where there are any, and otherwise packets."""
        gains = []
        for name in self._chosen(LOADED):
            ours, rules = (self._figures(load_scenario(name), k) for k in (self.policy, RULE))
            gains.append(each := ours[:, WHOLE] - rules[:, WHOLE])
            is_level = each.mean() >= -half_interval(each)
            yield Row(f"`{name}`: gain over `{RULE}`", _mean(each, "+"), "not behind", is_level)
        together = np.mean(gains, axis=0)
        yield Row("Those together", _mean(together, "+"), "2", together.mean() >= 2)

    def sweep(self) -> Iterator[Row]:
        """The flights are those of `wifi-survey`."""
        busy, overload = load_scenario("wifi-busy"), load_scenario("wifi-overload")
        higher = (overload.changed(traffic={"datagram_mbps": each}) for each in _HIGHER_LOADS_MBPS)
        delivered = np.array(
            [
                each.traffic.datagram_mbps * self._figures(each, self.policy)[:, ON_TIME]
                for each in (busy, overload, *higher)
            ]
        )
        kept = (delivered / np.maximum.accumulate(delivered)).min(0)
        result = f"{kept.min():.0%} on the worst seed; {(kept < 0.85).sum()} are below the target"
        about = "Up to 15 Mbit/s: what arrives, beside the most at a lower load"
        yield Row(about, result, "85%", kept.min() >= 0.85)

    def blind(self) -> Iterator[Row]:
        survey = load_scenario("wifi-survey").changed(traffic={"datagram_mbps": 2})
        informed = self._figures(survey, INFORMED)
        for driver, word, least in ((TRUE, "with", 97), (NO_DRIVER, "without", 92)):
            ours = self._figures(without_positions(survey), self.policy, driver)
            about = f"2 Mbit/s, no positions, {word} the driver's readings: share of `{INFORMED}`"
            yield _share_row(about, ours, informed, least)

    def namespaces(self) -> Iterator[Row]:
        flown = [namespaces_on_wifi.flight("wifi-dual", seed, OURS) for seed in self.seeds]
        fast = self._figures(load_scenario("wifi-dual"), DEFAULT_POLICY)
        gains = np.array([100 * each["on_time"] for each in flown]) - fast[:, ON_TIME]
        about = "`wifi-dual`: the deployed program in namespaces, beside the emulated one"
        yield Row(about, _mean(gains, "+"), "within 5", abs(gains.mean()) <= 5)

    def _chosen(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if name in self.scenarios]

    def _figures(self, scenario: Scenario, router: str, driver: str = NO_DRIVER) -> Figures:
        """A row for each seed."""
        jobs = (Job(scenario, router, seed, driver=driver) for seed in self.seeds)
        return np.array([_of_flight(each) for each in self.flights.results(jobs)])


def _of_flight(result: Result) -> list[float]:
    whole = result["tasks_on_time" if result["tasks"]["generated"] else "on_time"]
    shares = result["on_time"], result["worst_source_on_time"]
    return [*(100 * each for each in shares), 1000 * result["delay_s"]["p50"], 100 * whole]


def _mean(values: Figures, sign: str = "") -> str:
    return f"{values.mean():{sign}.1f} ± {half_interval(values):.1f}"


def _share_row(about: str, ours: Figures, theirs: Figures, least: float) -> Row:
    our_mean, their_mean = ours[:, ON_TIME].mean(), theirs[:, ON_TIME].mean()
    shares = 100 + 100 * (ours[:, ON_TIME] - theirs[:, ON_TIME]) / their_mean
    result = f"{_mean(shares)} ({our_mean:.1f} against {their_mean:.1f})"
    return Row(about, result, f"{least}", shares.mean() >= least)


def main() -> None:
    parser = PartsParser("load", __doc__, ("table", *_WITH_TARGETS))
    parser.add_argument("--scenario", nargs="+", choices=LOADED, default=LOADED)
    parser.add_argument("--seeds", default="0-19", help="default: 0-19; tune on 1000 and above")
    parser.add_argument("--policy", default=DEFAULT_POLICY, help=f"default: {DEFAULT_POLICY}")
    arguments = parser.read()
    parts = arguments.parts or ["table", *_WITH_TARGETS[: -1 if os.geteuid() else None]]
    try:
        flights, seeds = Flights(len(os.sched_getaffinity(0)), False), parse_seeds(arguments.seeds)
        benchmark = Benchmark(flights, seeds, arguments.policy, arguments.scenario)
        if "table" in parts:
            print_table(benchmark.table())
        if chosen := [part for part in _WITH_TARGETS if part in parts]:
            print_rows(row for part in chosen for row in getattr(benchmark, part)())
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
