"""The settings of a training run. The defaults are the paper's; docs/training.md has each."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from sim_bridge.world.settings import (
    Count,
    NonNegative,
    Positive,
    Settings,
    Share,
    locate,
    read_versioned,
    validate,
)
from uav_router.policy.base import Admission
from uav_router.policy.model import LAYOUTS, MODEL_VERSION, Execution, Manifest

CONFIG_VERSION = 2

# For each model of version 1: the sections and keys that mean nothing for today's networks.
_RETIRED = {
    "paper": ("search", "team"),
    "field": ("search", "team", "ppo.learning_rate", "ppo.unroll"),
    "wifi": ("search", "team", "ppo.learning_rate", "ppo.unroll", "action", "forwarding"),
}


class Action(Settings):
    scale: Positive = 30
    floor: Positive = 0.5
    sample: bool = True
    step_packets: NonNegative = 300
    step_links: NonNegative = 0

    @model_validator(mode="after")
    def _step_is_positive(self) -> "Action":
        if self.step_packets + self.step_links == 0:
            raise ValueError("step_packets is 0: it or step_links should be above 0")
        return self


class Forwarding(Settings):
    whole_tasks: bool = False
    reserve: Annotated[float, Field(ge=0, lt=1)] = 0
    shed: Share = 0
    partial_below_slots: NonNegative = 0
    fill: Share = 1


class Prices(Settings):
    waiting: Share = 0.02
    transmission: Share = 0.005
    crowding: NonNegative = 4
    expiry: NonNegative = 10
    optimism: Share = 0.5


class Ppo(Settings):
    episodes_per_update: Count = 1
    rounds: Count = 5
    minibatches: Count = 1
    unroll: Count = 8
    learning_rate: Positive = 2e-4
    anneal: bool = False
    target_kl: NonNegative = 0
    weight_decay: NonNegative = 1e-3
    discount: Share = 0.95
    gae_lambda: Share = 0.95
    policy_clip: Positive = 0.05
    value_clip: Positive = 0.2
    entropy_weight: NonNegative = 0.01
    logit_pull: NonNegative = 0
    max_gradient_norm: Positive = 0.5
    anchor: NonNegative = 0
    bfloat16: bool = False


class Imitation(Settings):
    share: Share = 0
    teacher: str = "airtime"
    steps: Count = 12_000
    learning_rate: Positive = 3e-3


class Wifi(Settings):
    share: Annotated[float, Field(gt=0, lt=1)] = 0.03
    in_ppo: bool = True  # false: a run with both channels only imitates on Wi-Fi
    settle_s: Positive = 8
    duration_s: Positive = 4
    whole_weight: Share = 0.8
    air_price: NonNegative = 0.1
    paired: bool = False  # in place of PPO
    nudge_s: Positive = 1
    tail_s: Positive = 0.6


class HeldOut(Settings):
    every_episodes: Count = 100
    seeds: Annotated[int, Field(ge=1, le=1000)] = 20
    keep: Literal["best", "last"] = "best"


class Config(Settings):
    model: Literal["paper", "ippo-dm"] = "paper"
    scenarios: Annotated[tuple[str, ...], Field(min_length=1)] = ("paper",)
    varied: Share = 0
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    episodes: Count = 3500
    reward: str = ""  # module:name. Reading a configuration or a checkpoint never imports it.
    action: Action = Action()
    forwarding: Forwarding = Forwarding()
    prices: Prices = Prices()
    wifi: Wifi = Wifi()
    imitation: Imitation = Imitation()
    ppo: Ppo = Ppo()
    held_out: HeldOut = HeldOut()

    @model_validator(mode="after")
    def _the_paper_learns_by_ppo_alone(self) -> "Config":
        if self.model == "paper" and (self.imitation.share or self.ppo.anchor):
            raise ValueError("imitation.share and ppo.anchor should be 0 for model paper")
        return self

    @model_validator(mode="after")
    def _a_reward_needs_ppo(self) -> "Config":
        if self.reward and self.wifi.paired:
            raise ValueError(
                "reward is for PPO, but wifi.paired is true: start from the recipe ippo-dm-wifi"
            )
        return self

    @property
    def rules(self) -> Literal["paper", "field"]:
        return "paper" if self.model == "paper" else "field"

    def manifest(self, candidates: int) -> Manifest:
        """The paper's actor is written in format 1, which every release reads."""
        layout, version = LAYOUTS[self.model], 1 if self.model == "paper" else MODEL_VERSION
        features = {"own": list(layout.own), "peers": list(layout.peers)}
        execution = Execution(**self.action.model_dump())
        admission = Admission(**self.forwarding.model_dump())
        return Manifest(version, features, self.model, self.rules, candidates, execution, admission)


def load_config(name_or_path: str | Path, **overrides: object) -> tuple[Config, list[str]]:
    """A shipped configuration or a YAML file, and the keys in it that no longer apply.

    An override of None changes nothing.
    """
    path = locate("configuration", "training", name_or_path)
    version, values = read_versioned(path, range(1, CONFIG_VERSION + 1))
    values, retired = from_version_1(values) if version == 1 else (values, [])
    given = {key: value for key, value in overrides.items() if value is not None}
    return validate(Config, values | given, path), retired


def from_version_1(values: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The models `field` and `wifi` become `ippo-dm`, whose recipe fills in what they leave out."""
    model = str(values.get("model", "paper")).lower()
    if model not in _RETIRED:
        return values, []
    merged = {} if model == "paper" else load_config("ippo-dm")[0].model_dump()
    merged |= {"scenarios": ["paper"], "varied": 0, "episodes": 3500}
    retired = []
    for key, value in values.items():
        if not isinstance(value, dict):
            merged[key] = merged.get("model", "paper") if key == "model" else value
            continue
        for name, each in value.items():
            if {key, f"{key}.{name}"} & set(_RETIRED[model]):
                retired.append(f"{key}.{name}")
            else:
                merged[key] = {**merged.get(key, {}), name: each}
    return merged, retired
