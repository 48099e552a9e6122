"""The settings of a training run. The defaults are the paper's; docs/training.md has each."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, model_validator

from sim_bridge.world.settings import (
    Count,
    NonNegative,
    Positive,
    Settings,
    Share,
    locate,
    read_settings,
    validate,
)
from uav_router.policy.base import Admission
from uav_router.policy.model import Execution, Manifest

CONFIG_VERSION = 1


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
    weight_decay: NonNegative = 1e-3
    discount: Share = 0.95
    gae_lambda: Share = 0.95
    policy_clip: Positive = 0.05
    value_clip: Positive = 0.2
    entropy_weight: NonNegative = 0.01
    max_gradient_norm: Positive = 0.5
    bfloat16: bool = False


class Search(Settings):
    share: Share = 0
    episodes_per_update: Count = 32
    noise: Positive = 0.08
    step: Positive = 0.03
    task_weight: NonNegative = 0.25
    transmission_weight: NonNegative = 0.02


class Team(Settings):
    whole_weight: Share = 0.8
    air_price: NonNegative = 0.02
    repeat_slots: Count = 4
    narrowing: Annotated[float, Field(ge=1, le=100)] = 1


class HeldOut(Settings):
    every_episodes: Count = 100
    seeds: Annotated[int, Field(ge=1, le=1000)] = 20


class Config(Settings):
    model: Literal["paper", "field", "wifi"] = "paper"
    scenarios: Annotated[tuple[str, ...], Field(min_length=1)] = ("paper",)
    varied: Share = 0
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    episodes: Count = 3500
    action: Action = Action()
    forwarding: Forwarding = Forwarding()
    prices: Prices = Prices()
    ppo: Ppo = Ppo()
    search: Search = Search()
    team: Team = Team()
    held_out: HeldOut = HeldOut()

    @model_validator(mode="after")
    def _only_the_field_model_is_searched(self) -> "Config":
        if self.search.share and self.model != "field":
            raise ValueError(
                f"search.share is {self.search.share:g}: should be 0 for model {self.model}"
            )
        return self

    @property
    def rules(self) -> Literal["paper", "field"]:
        return "paper" if self.model == "paper" else "field"

    @property
    def ppo_episodes(self) -> int:
        """These come first, and the search has the rest."""
        return round(self.episodes * (1 - self.search.share))

    def manifest(self, candidates: int) -> Manifest:
        """Each model has an observation, and trains under forwarding rules, of its own name."""
        execution = Execution(**self.action.model_dump())
        admission = Admission(**self.forwarding.model_dump())
        return Manifest(self.model, self.model, candidates, execution, admission)


def load_config(name_or_path: str | Path, **overrides: object) -> Config:
    """A shipped configuration or a YAML file. An override of None changes nothing."""
    path = locate("configuration", "training", name_or_path)
    given = {key: value for key, value in overrides.items() if value is not None}
    return validate(Config, read_settings(path, CONFIG_VERSION) | given, path)
