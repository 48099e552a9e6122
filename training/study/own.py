"""A model on the scenarios that it was trained for, beside the rule and the shipped model."""

from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from sim_bridge.world.scenario import Scenario
from training.study import figures
from training.study.tables import paired, write_csv
from uav_router.policy.base import Policy
from uav_router.policy.catalog import load_policy
from uav_router.policy.names import DEFAULT_POLICY

RULE = "airtime"


def run(out: Path, policy: str, scenarios: Sequence[Scenario], seeds: Sequence[int]) -> None:
    """A row is named as its policy was given, so that no file can pass for the shipped model."""
    policies: dict[str, Policy] = {k: load_policy(k) for k in (RULE, DEFAULT_POLICY, policy)}
    rows = []
    for scenario in tqdm(scenarios, "scenarios", disable=None):
        rows += paired(scenario, policies, seeds)
    write_csv(out / "scenarios.csv", rows)
    figures.gains(out / "scenarios.png", [row for row in rows if row["policy"] != RULE], RULE)
