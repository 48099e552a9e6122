"""How the policies fare under each channel setting, as % of packets / % of whole tasks on time.

python -m benchmarks.conditions                       the simulator
python -m benchmarks.conditions --live --seeds 2      the live swarm beside it
"""

import argparse

import numpy as np
from numpy.typing import ArrayLike

from sim_bridge.ratios import gain, mean_of, percent
from sim_bridge.scenarios import load_scenario
from sim_bridge.swarm.plan import planned
from sim_bridge.swarm.supervisor import run_swarm
from sim_bridge.world.radio import ENVIRONMENTS
from sim_bridge.world.scenario import Scenario
from training.simulator.ceiling import ceiling
from training.simulator.evaluate import evaluate
from uav_router.policy.catalog import load_policy

RULES = ("greedy", "heuristic", "fill", "backpressure")
SHARED = {"assignment": "shared"}
# One channel carries far less than 25 sub-channels do.
LIGHT = {"task_probability": 0.01}
CONDITIONS = {
    "none": {},
    **{name: {"radio": {"environment": name}} for name in ENVIRONMENTS},
    "drawn": {"radio": {"los": "drawn"}},
    "high_rise_drawn": {"radio": {"environment": "high_rise", "los": "drawn"}},
    "shadowing": {"radio": {"shadowing_db": 6}},
    "frame_loss": {"radio": {"frame_loss": 0.2}},
    "shared": {"radio": SHARED},
    "shared_light": {"radio": SHARED, "traffic": LIGHT},
    "all_light": {
        "radio": SHARED | {"los": "drawn", "shadowing_db": 6, "frame_loss": 0.2},
        "traffic": LIGHT,
    },
}


def cell(pairs: ArrayLike) -> str:
    return " / ".join(percent(mean_of(column), "") for column in np.array(pairs, float).T)


def simulated(scenario: Scenario, policy: str, seeds: range) -> np.ndarray:
    outcomes = evaluate(scenario, load_policy(policy), seeds)
    return np.array([(outcome.on_time, outcome.tasks_on_time) for outcome in outcomes], float)


def against_rules(scenario: Scenario, policy: str, seeds: range) -> list[str]:
    scores = [simulated(scenario, name, seeds) for name in (*RULES, policy)]
    return [*map(cell, scores), gain(scores[-1][:, 0] - scores[-2][:, 0])]


def live_and_simulated(scenario: Scenario, policy: str, seeds: range) -> list[str]:
    flights = []
    for seed in seeds:
        with planned(scenario, policy, seed, paced=False) as plan:
            result = run_swarm(plan)
        flights.append((result["on_time"], result["tasks_on_time"]))
    return [cell(flights), cell(simulated(scenario, policy, seeds))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenario", default="paper")
    parser.add_argument("--policy", default="ippo-dm")
    parser.add_argument("--condition", nargs="+", choices=CONDITIONS, default=[*CONDITIONS])
    parser.add_argument("--seeds", type=int, default=30, help="how many")
    parser.add_argument("--first-seed", type=int, default=0, help="tune on 1000 and above")
    parser.add_argument("--live", action="store_true", help="fly real routers, not the rules")
    parser.add_argument("--ceiling", action="store_true", help="add the bound, which is slow")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    measure = live_and_simulated if arguments.live else against_rules
    header = [f"`{name}`" for name in (*RULES, arguments.policy)] + ["lead"]
    header = ["condition", *(["live swarm", "simulator"] if arguments.live else header)]
    header += ["ceiling"] * arguments.ceiling
    print(f"| {' | '.join(header)} |\n{'| --- ' * len(header)}|")
    for name in arguments.condition:
        scenario = load_scenario(arguments.scenario).changed(**CONDITIONS[name])
        cells = measure(scenario, arguments.policy, seeds)
        if arguments.ceiling:
            cells.append(percent(mean_of([ceiling(scenario, seed) for seed in seeds]), ""))
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
