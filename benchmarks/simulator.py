"""Speed of the fast simulator, the world included: `python -m benchmarks.simulator`.

Times are this process's CPU time, the best of a few rounds, so other load distorts them little.
`--profile` adds a profile. `--rules` scores the rule policies under paper rules instead.
"""

import cProfile
import pstats
import sys
import time
from collections.abc import Callable

from sim_bridge.scenarios import load_scenario
from sim_bridge.world.world import World
from training.simulator.evaluate import evaluate, run_batch, summarise
from training.simulator.simulator import Episode
from uav_router.policy.catalog import load_policy
from uav_router.policy.rules import RULES

SEEDS = range(1000, 1050)
PAPER = load_scenario("paper")
CASES = (
    ("backpressure", "field"),
    ("fill", "field"),
    ("fill", "paper"),
    ("heuristic", "paper"),
    ("ippo-dm", "field"),
)


def episodes_per_s(work: Callable[[], object], rounds: int = 3) -> float:
    best_s = float("inf")
    for _ in range(rounds):
        started = time.process_time()
        work()
        best_s = min(best_s, time.process_time() - started)
    return len(SEEDS) / best_s


def make_worlds() -> None:
    for seed in SEEDS:
        world = World(PAPER, seed)
        for _ in range(4):
            world.advance(PAPER.total_slots // 4)


def score_rules() -> None:
    names = ("greedy", "heuristic", "fill")
    print(f"| scenario | {' | '.join(names)} |")
    for scenario in ("paper", "low", "high", "overload", "sparse", "crowded", "hopping"):
        flown = (evaluate(load_scenario(scenario), RULES[n], range(200), "paper") for n in names)
        cells = (f"{100 * summarise(outcomes)['on_time']:.1f}" for outcomes in flown)
        print(f"| `{scenario}` | {' | '.join(cells)} |", flush=True)


def main() -> None:
    if "--rules" in sys.argv:
        score_rules()
        return
    rule = load_policy("backpressure")
    rates = {
        "backpressure, field rules, one episode at a time": episodes_per_s(
            lambda: [run_batch([Episode(PAPER, seed)], rule, "field") for seed in SEEDS]
        ),
        "the world alone": episodes_per_s(make_worlds),
    }
    for name, rules in CASES:
        policy = load_policy(name)
        rates[f"{name}, {rules} rules"] = episodes_per_s(
            lambda policy=policy, rules=rules: evaluate(PAPER, policy, SEEDS, rules)
        )
    unbatched = next(iter(rates.values()))
    print(f"{'paper scenario':<50}{'episodes/s':>11}{'ratio':>7}")
    for name, rate in rates.items():
        print(f"{name:<50}{rate:>11.0f}{rate / unbatched:>7.1f}")
    if "--profile" in sys.argv:
        with cProfile.Profile(time.process_time) as profile:
            evaluate(PAPER, rule, SEEDS)
        pstats.Stats(profile).strip_dirs().sort_stats("tottime").print_stats(12)


if __name__ == "__main__":
    main()
