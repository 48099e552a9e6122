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

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from benchmarks.measuring import RELEASE, ROOT, PartsParser, check_out, print_table
from benchmarks.wifi_flights import source_digest
from sim_bridge.scenarios import load_scenario
from sim_bridge.seeds import half_interval, parse_seeds
from uav_router.policy.names import DEFAULT_POLICY

# Under field rules, `airtime` is `backpressure` on the paper's channel. No router flies `hopping`.
RULES = {True: ("airtime", "backpressure"), False: ("backpressure",)}  # by whether it is Wi-Fi
SCENARIOS = sorted({path.stem for path in (ROOT / "config/scenarios").glob("*.yaml")} - {"hopping"})
_PARTS = ("delivery", "recovery")


@dataclass(frozen=True)
class Tree:
    root: Path
    name: str

    def output(self, script: str, *words: object) -> str:
        paths = os.pathsep.join(filter(None, (str(self.root), os.environ.get("PYTHONPATH"))))
        environment = os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1"}
        command = [sys.executable, str(Path(__file__).with_name(script)), *map(str, words)]
        return subprocess.check_output(command, env=environment, text=True)

    def flown(self, scenario: str, policy: str, seeds: Sequence[int]) -> NDArray[np.float64]:
        """[seeds, 2]: per cent of packets and of whole tasks on time; NaN without tasks."""

        def fly(seed: int) -> tuple[float, float]:
            name = f"{Path(scenario).stem}-{Path(policy).stem}-{seed}.json"
            path = ROOT / "runs" / "flights" / self.name / name
            if not path.exists():
                text = self.output("plain_flight.py", scenario, policy, seed)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(text)
            result = json.loads(path.read_text())
            has_tasks = result["tasks"]["generated"]  # without any, the release says 1
            return result["on_time"], result["tasks_on_time"] if has_tasks else np.nan

        with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
            flights = tqdm(pool.map(fly, seeds), scenario, len(seeds), leave=False, disable=None)
            return 100 * np.array(list(flights), float)


@dataclass(frozen=True)
class Benchmark:
    release: Tree
    ours: Tree
    policy: str
    scenarios: Sequence[str]
    seeds: Sequence[int]
    rules: Sequence[str] | None

    def delivery(self) -> Iterator[list[str]]:
        yield ["scenario", "the release's better rule", "its score", f"`{self.policy}`", "gain"]
        gains = []
        for name in self.scenarios:
            rules = RULES[load_scenario(name).radio.is_wifi]
            rules = tuple(each for each in rules if each in (self.rules or rules)) or rules
            flown = {rule: self.release.flown(name, rule, self.seeds) for rule in rules}
            rule = max(flown, key=lambda each: flown[each][:, 0].mean())
            ours = self.ours.flown(name, self.policy, self.seeds)
            gains.append(ours - flown[rule])
            yield [f"`{name}`", f"`{rule}`", _mean(flown[rule]), _mean(ours), _gain(gains[-1])]
        yield ["all together, packets", "", "", "", _gain(np.mean(gains, axis=0)[:, :1])]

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
    with tempfile.TemporaryDirectory() as folder:
        release, seeds = Tree(check_out(RELEASE, folder), RELEASE), parse_seeds(arguments.seeds)
        benchmark = Benchmark(
            release, ours, arguments.policy, arguments.scenario, seeds, arguments.rule
        )
        for part in arguments.parts or _PARTS:
            print_table(getattr(benchmark, part)())


if __name__ == "__main__":
    main()
