"""The live swarm beside the fast simulator, on the same seeds.

python -m benchmarks.agreement --scenario paper overload corridor
python -m benchmarks.agreement --policy random          an actor with random weights
"""

import argparse
import tempfile
from pathlib import Path

from sim_bridge.ratios import mean_of, percent
from sim_bridge.scenarios import load_scenario
from sim_bridge.swarm.plan import planned
from sim_bridge.swarm.supervisor import run_swarm
from training.simulator.evaluate import evaluate, summarise
from uav_router.policy.catalog import load_policy


def compare(name: str, policy: str, seeds: range) -> str:
    scenario, flights = load_scenario(name), []
    for seed in seeds:
        with planned(scenario, policy, seed, paced=False) as plan:
            flights.append(run_swarm(plan))
    simulated = summarise(evaluate(scenario, load_policy(policy), seeds))
    live = {key: mean_of([each[key] for each in flights]) for key in ("on_time", "tasks_on_time")}
    cells = [" / ".join(percent(each[key]) for key in live) for each in (live, simulated)]
    return f"| `{name}` | `{Path(policy).stem}` | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", nargs="+", default=["paper"])
    parser.add_argument("--policy", default="ippo-dm")
    parser.add_argument("--seeds", type=int, default=5, help="how many, from 0")
    arguments = parser.parse_args()
    print("| scenario | policy | live swarm | simulator |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        policy = arguments.policy
        if policy == "random":
            from training.learning.export import export_random_actor

            policy = f"{folder}/random.onnx"
            export_random_actor(Path(policy))
        for name in arguments.scenario:
            print(compare(name, policy, range(arguments.seeds)), flush=True)


if __name__ == "__main__":
    main()
