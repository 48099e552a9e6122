"""Which study scores a policy on what it was trained for."""

import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from sim_bridge.scenarios import load_scenario
from sim_bridge.seeds import parse_seeds
from training.learning.export import TRAINED_ON_KEY
from training.study import comparison, experiments, own
from uav_router.errors import InputError
from uav_router.policy.catalog import model_path, policy_name
from uav_router.policy.model import read_model
from uav_router.policy.names import DEFAULT_POLICY, SHIPPED_MODELS
from uav_router.resources import shipped

_ON_WIFI = ("wifi-busy", "wifi-images")  # for a model that does not say what it was trained on


def study(
    out: Path,
    policy: str | None,
    rules: str | None,
    scenarios: Sequence[str] | None,
    seeds: str | None,
    changes: Sequence[str],
    parameters: Sequence[str],
) -> str:
    """The arguments are the flags of `uav-train study`. Returns what was flown."""
    load = partial(load_scenario, changes=changes, parameters=parameters)
    if not scenarios:
        policy = policy or ("ippo-dm-paper" if rules != "field" else DEFAULT_POLICY)
        model = read_model(model_path(policy))
        scenarios = _wifi_scenarios(policy, model.manifest.version, model.graph.metadata)
        rules = rules or ("field" if scenarios else model.manifest.rules)
    if scenarios:
        if rules == "paper":
            raise InputError(
                "--rules paper is for the paper's own experiments: leave it out to study a model "
                "of Wi-Fi, or a --scenario"
            )
        flown = [*map(load, scenarios)]
        usual = "0-9" if any(each.radio.is_wifi for each in flown) else "0-49"
        own.run(out, policy or DEFAULT_POLICY, flown, parse_seeds(seeds or usual))
        return ", ".join(each.name for each in flown)
    assert policy
    if rules == "paper":
        experiments.run(out, policy, load, parse_seeds(seeds or "0-49"))
    else:
        comparison.run(out, policy, load, parse_seeds(seeds or "0-199"))
    return f"the paper's channel, under {rules} rules"


def _wifi_scenarios(policy: str, version: int, metadata: dict[str, str]) -> Sequence[str]:
    """None unless all that it last learned was on Wi-Fi. Format 2 has an actor just for that."""
    if version == 2:
        return _ON_WIFI
    trained_on = json.loads(metadata.get(TRAINED_ON_KEY, "{}"))
    if policy_name(policy) in SHIPPED_MODELS or set(trained_on.values()) != {"wifi"}:
        return ()
    if unknown := [
        k for k in trained_on if not shipped("config", "scenarios", f"{k}.yaml").exists()
    ]:
        raise InputError(
            f"{policy} was trained on Wi-Fi, in the scenario {unknown[0]}: "
            "give that file with --scenario"
        )
    return [*trained_on]
