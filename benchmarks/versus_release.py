"""The default policy against the last release's rules, on the same seeds, with real routers.

The release is taken from this repository's history. Flights are kept under runs/flights: those of
this tree until its source or its model changes.

example:
  .venv/bin/python -m benchmarks.versus_release delivery --scenario overload --seeds 1000-1009
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from benchmarks.measuring import RELEASE, ROOT, PartsParser, check_out, print_table
from benchmarks.wifi_flights import source_digest
from sim_bridge.scenarios import load_scenario
from sim_bridge.seeds import half_interval, parse_seeds
from sim_bridge.wifi.names import PLANNED
from uav_router.policy.names import DEFAULT_POLICY

# Under field rules, `airtime` is `backpressure` on the paper's channel. No router flies `hopping`.
RULES = {True: ("airtime", "backpressure"), False: ("backpressure",)}  # by whether it is Wi-Fi
SCENARIOS = sorted({path.stem for path in (ROOT / "config/scenarios").glob("*.yaml")} - {"hopping"})
LOADED = ("wifi-overload", "wifi-dual", "wifi-twin")
_EMULATOR = (
    *("sim_bridge/wifi/*.py", "sim_bridge/world/s*.py", "sim_bridge/world/radio.py"),
    *("config/scenarios/wifi-*.yaml", "sim_bridge/ratios.py", "uav_router/garbage.py"),
)
_PARTS = ("delivery", "load", "recovery")


@dataclass(frozen=True)
class Tree:
    root: Path
    name: str

    def output(self, script: str, *words: object) -> str:
        paths = os.pathsep.join(filter(None, (str(self.root), os.environ.get("PYTHONPATH"))))
        environment = os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1"}
        command = [sys.executable, str(Path(__file__).with_name(script)), *map(str, words)]
        return subprocess.check_output(command, env=environment, text=True)

    def results(self, scenario: str, policy: str, seeds: Sequence[int]) -> list[dict[str, Any]]:
        def fly(seed: int) -> dict[str, Any]:
            name = f"{Path(scenario).stem}-{Path(policy).stem}-{seed}.json"
            path = ROOT / "runs" / "flights" / self.name / name
            if not path.exists():
                text = self.output("plain_flight.py", scenario, policy, seed)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(text)
            return json.loads(path.read_text())

        with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
            return list(tqdm(pool.map(fly, seeds), scenario, len(seeds), leave=False, disable=None))

    def flown(self, scenario: str, policy: str, seeds: Sequence[int]) -> NDArray[np.float64]:
        """[seeds, 2]: per cent of packets and of whole tasks on time; NaN without tasks."""
        shares = [  # without any tasks, the release says 1
            (each["on_time"], each["tasks_on_time"] if each["tasks"]["generated"] else np.nan)
            for each in self.results(scenario, policy, seeds)
        ]
        return 100 * np.array(shares, float)


def in_todays_emulator(folder: str) -> Tree:
    """The release's router. Its own emulator has one radio, and does not know the worst source."""
    root = check_out(RELEASE, folder)
    for path in (each for pattern in _EMULATOR for each in ROOT.glob(pattern)):
        text = path.read_text().replace("router.decider.failure", "''")  # its rule cannot fail
        (root / path.relative_to(ROOT)).write_text(text.replace("router.decider.decisions", "0"))
    return Tree(root, f"{RELEASE}-today")


@dataclass(frozen=True)
class Benchmark:
    release: Tree
    release_today: Tree
    ours: Tree
    policy: str
    scenarios: Sequence[str]
    seeds: Sequence[int]
    rules: Sequence[str] | None

    def delivery(self) -> Iterator[list[str]]:
        yield ["scenario", "the release's better rule", "its score", f"`{self.policy}`", "gain"]
        gains = []
        for name in self.scenarios:
            scenario = load_scenario(name)
            release = self.release_today if scenario.second_radio else self.release
            rules = RULES[scenario.radio.is_wifi]
            rules = tuple(each for each in rules if each in (self.rules or rules)) or rules
            flown = {rule: release.flown(name, rule, self.seeds) for rule in rules}
            rule = max(flown, key=lambda each: flown[each][:, 0].mean())
            ours = self.ours.flown(name, self.policy, self.seeds)
            gains.append(ours - flown[rule])
            yield [f"`{name}`", f"`{rule}`", _mean(flown[rule]), _mean(ours), _gain(gains[-1])]
        yield ["all together, packets", "", "", "", _gain(np.mean(gains, axis=0)[:, :1])]

    def load(self) -> Iterator[list[str]]:
        """Per cent on time, the same of the worst source, and the median delay in ms."""
        yield ["scenario", "the release's `airtime`", f"`{self.policy}`", f"`{PLANNED}`"]
        entrants = (self.release_today, "airtime"), (self.ours, self.policy), (self.ours, PLANNED)
        for name in (each for each in LOADED if each in self.scenarios):
            cells = []
            for tree, router in entrants:
                figures = [
                    (100 * k["on_time"], 100 * k["worst_source_on_time"], 1e3 * k["delay_s"]["p50"])
                    for k in tree.results(name, router, self.seeds)
                ]
                cells.append(" / ".join(f"{each:.0f}" for each in np.mean(figures, axis=0)))
            yield [f"`{name}`", *cells]

    def recovery(self) -> Iterator[list[str]]:
        yield ["longest gap, in ms, when", "the release", f"`{self.policy}`", "difference"]
        before, after = (
            json.loads(tree.output("recovery.py", policy, *self.seeds))
            for tree, policy in ((self.release, "airtime"), (self.ours, self.policy))
        )
        for fault in before:
            old_ms, new_ms = (1000 * np.array(each[fault])[:, None] for each in (before, after))
            yield [fault, _mean(old_ms), _mean(new_ms), _gain(new_ms - old_ms)]


def _mean(figures: NDArray) -> str:
    return " / ".join(f"{each:.1f}" for each in figures.mean(0) if np.isfinite(each))


def _gain(gains: NDArray) -> str:
    each = zip(gains.mean(0), half_interval(gains), strict=True)
    return " / ".join(f"{gain:+.1f} ± {margin:.1f}" for gain, margin in each if np.isfinite(gain))


def main() -> None:
    parser = PartsParser("versus_release", __doc__, _PARTS)
    parser.add_argument("--scenario", nargs="+", default=SCENARIOS, help="default: all shipped")
    parser.add_argument("--seeds", default="0-19", help="default: 0-19; tune on 1000 and above")
    parser.add_argument("--policy", default=DEFAULT_POLICY, help=f"default: {DEFAULT_POLICY}")
    parser.add_argument("--rule", nargs="+", choices=RULES[True], help="on Wi-Fi; default: both")
    arguments = parser.read()
    ours = Tree(ROOT, source_digest(arguments.policy).hex()[:12])
    with tempfile.TemporaryDirectory() as own, tempfile.TemporaryDirectory() as mixed:
        trees = Tree(check_out(RELEASE, own), RELEASE), in_todays_emulator(mixed), ours
        seeds = parse_seeds(arguments.seeds)
        benchmark = Benchmark(*trees, arguments.policy, arguments.scenario, seeds, arguments.rule)
        for part in arguments.parts or _PARTS:
            print_table(getattr(benchmark, part)())


if __name__ == "__main__":
    main()
