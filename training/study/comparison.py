"""A model against `backpressure` under field rules, seed by seed."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from sim_bridge.world.scenario import Scenario
from training.study import figures
from training.study.tables import Row, matching, paired, write_csv
from uav_router.policy.base import Admission, Policy
from uav_router.policy.catalog import model_path
from uav_router.policy.model import Model, read_model
from uav_router.policy.rules import RULES

SCENARIOS = ("paper", "low", "high", "overload", "sparse", "crowded", "corridor", "lossy")
UAV_COUNTS = (8, 25, 70, 100)
_RULE = "backpressure"


def run(out: Path, policy: str, load: Callable[[str], Scenario], seeds: Sequence[int]) -> None:
    model = read_model(model_path(policy))
    model.name = policy  # so that no file can pass for the shipped model
    policies = [*_ablations(model), model]
    rows = []
    for name in tqdm(SCENARIOS, "ablation", disable=None):
        rows += _paired(load(name), policies, seeds)
    write_csv(out / "ablation.csv", rows)
    figures.gains(out / "ablation.png", [r for r in rows if r["policy"] != _RULE], _RULE)

    rows = []
    for scenario in tqdm(_other_fleets(load("paper")), "fleets", disable=None):
        rows += _paired(scenario, [model], seeds)
    write_csv(out / "fleets.csv", rows)
    figures.gains(out / "fleets.png", matching(rows, policy=model.name), _RULE)


def _paired(scenario: Scenario, policies: Sequence[Policy], seeds: Sequence[int]) -> list[Row]:
    return paired(scenario, {each.name: each for each in (RULES[_RULE], *policies)}, seeds)


def _ablations(model: Model) -> list[Policy]:
    """The steps from the rule to the model: admission alone, and the actor without it."""
    policies: list[Policy] = [
        replace(RULES["backpressure"], name="rule + admission", admission=model.admission)
    ]
    bare = copy.copy(model)
    bare.name, bare.admission = f"{model.name}, no admission", Admission()
    return [*policies, bare]


def _other_fleets(paper: Scenario) -> list[Scenario]:
    def radio(speed: float) -> dict[str, float]:
        """The same links at another speed: the power follows the noise."""
        return {
            "bandwidth_mhz": paper.radio.bandwidth_mhz * speed,
            "power_dbm": paper.radio.power_dbm + 10 * math.log10(speed),
        }

    small_data = {
        "buffer_packets": [packets // 20 for packets in paper.buffer_packets],
        "traffic": {
            "task_mb": [size / 20 for size in paper.traffic.task_mb],
            "deadline_s_per_mb": paper.traffic.deadline_s_per_mb * 20,
        },
    }
    return [
        *(paper.changed(name=f"{count} UAVs", uavs=count) for count in UAV_COUNTS),
        paper.changed(name="100 UAVs, 100 sub-channels", uavs=100, radio={"subchannels": 100}),
        *(paper.changed(name=f"N = {count}", candidates=count) for count in (2, 4, 12)),
        paper.changed(name="radio 20 times slower", radio=radio(1 / 20)),
        paper.changed(name="radio and data 20 times less", radio=radio(1 / 20), **small_data),
        paper.changed(name="radio twice as fast", radio=radio(2)),
    ]
