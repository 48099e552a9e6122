"""Which study scores a policy on what it was trained for."""

import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from sim_bridge.scenarios import load_scenario
from sim_bridge.seeds import parse_seeds
from training.learning.export import TRAINED_ON_KEY, described
from training.study import comparison, experiments, own
from uav_router.errors import InputError
from uav_router.policy.catalog import model_path, policy_name
from uav_router.policy.model import Model, read_model
from uav_router.policy.names import DEFAULT_POLICY, SHIPPED_MODELS
from uav_router.resources import shipped
from uav_router.user_code import is_code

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
        if is_code(policy):
            raise InputError(f"policy {policy} was trained on nothing: give a --scenario to fly")
        policy = policy or ("ippo-dm-paper" if rules != "field" else DEFAULT_POLICY)
        model = read_model(model_path(policy))
        scenarios = _trained_on(policy, model)
        rules = rules or ("field" if scenarios else model.manifest.rules)
    if scenarios:
        if rules == "paper":
            raise InputError(
                "--rules paper is for the paper's own experiments: leave it out to study a model "
                "on its own scenarios"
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


def _trained_on(policy: str, model: Model) -> Sequence[str]:
    """The scenarios of a user's model, unless one of the standard studies flies them."""
    if model.manifest.version == 2:  # its second actor decides only on Wi-Fi
        return _ON_WIFI
    trained_on = json.loads(model.graph.metadata.get(TRAINED_ON_KEY, "[]"))
    if policy_name(policy) in SHIPPED_MODELS or model.manifest.rules == "paper":
        return ()
    for each in trained_on:
        is_shipped = shipped("config", "scenarios", f"{each['name']}.yaml").exists()
        if not (is_shipped and described(load_scenario(each["name"])) == each):
            raise InputError(
                f"{policy} was trained on a scenario of your own, {each['name']}: give it with "
                "--scenario, and with the --set and -p that it had"
            )
    names = [each["name"] for each in trained_on]
    return () if set(names) <= set(comparison.SCENARIOS) else names
