"""A run's whole state in one safetensors file: tensors and JSON, never pickled code.

Random streams are derived from the seed and the episode count, so none needs saving.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import safetensors
import safetensors.torch
import torch
from pydantic import BaseModel, model_validator
from torch import Tensor, nn

from sim_bridge.world.scenario import Scenario
from training.learning.config import Config, from_version_1
from training.learning.networks import SetNetwork
from training.outputs import write_atomically
from uav_router.errors import InputError
from uav_router.policy.base import Admission
from uav_router.policy.model import Manifest
from uav_router.policy.observation import RATIOS
from uav_router.policy.stored import FIELD, WIFI

CHECKPOINT_VERSION = "2"
CHECKPOINT_NAME = "checkpoint.safetensors"


Stage = Literal["teacher", "start", "imitation", "ppo"]


class Point(BaseModel):
    """One point of the learning curve: the training return, and delivery on held-out seeds."""

    episodes: int
    stage: Stage = "ppo"
    episode_return: float | None
    on_time: float | None
    tasks_on_time: float | None
    loss: float | None
    merit: float  # by which the best is chosen: 2, less the shares of packets and of tasks missed
    by_scenario: dict[str, str] = {}  # as a card shows them

    @model_validator(mode="before")
    @classmethod
    def _with_merit(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """A stored point without one has counted each flight without tasks as 1."""
        if "merit" in fields:
            return fields
        return fields | {"merit": fields["on_time"] + fields["tasks_on_time"]}


class Run(BaseModel):
    """What was asked for, and how far it has come."""

    command: str
    config: Config
    scenarios: list[Scenario]
    imitation_episodes: int = 0  # these come first, and PPO has the rest
    starts_trained: bool = False
    episodes: int = 0
    wall_s: float = 0
    rate_share: float = 1  # of the learning rate, as `ppo.target_kl` has left it
    teacher: Point | None = None  # its score on the held-out seeds
    curve: list[Point] = []
    returns: list[float] = []  # since the last point of the curve

    @model_validator(mode="after")
    def _without_ratios_of_nothing(self) -> "Run":
        if not any(s.traffic.task_probability or s.mission.streams for s in self.scenarios):
            for point in filter(None, (self.teacher, *self.curve)):
                point.tasks_on_time = None
        return self

    @property
    def best(self) -> Point:
        return max(self.curve, key=lambda point: point.merit)

    @property
    def kept(self) -> Point:
        """That of the actor which is exported."""
        return self.curve[-1] if self.config.held_out.keep == "last" else self.best


class Checkpoint(NamedTuple):
    run: Run
    groups: dict[str, dict[str, Tensor]]
    # Set if it holds an actor of version 1, which this release no longer trains.
    stored_manifest: Manifest | None = None


def save_checkpoint(folder: Path, run: Run, groups: dict[str, dict[str, Tensor]]) -> None:
    tensors = {
        f"{group}/{name}": tensor.detach().cpu().clone()
        for group, members in groups.items()
        for name, tensor in members.items()
    }
    metadata = {"version": CHECKPOINT_VERSION, "run": run.model_dump_json()}
    write_atomically(folder / CHECKPOINT_NAME, safetensors.torch.save(tensors, metadata))


def load_checkpoint(folder_or_file: Path) -> Checkpoint:
    path = folder_or_file if folder_or_file.is_file() else folder_or_file / CHECKPOINT_NAME
    if not path.is_file():
        raise InputError(f"no checkpoint at {path}: give the folder that uav-train fit wrote")
    groups: dict[str, dict[str, Tensor]] = {}
    try:
        with safetensors.safe_open(path, "pt") as file:
            metadata = file.metadata() or {}
            for key in file.keys():  # noqa: SIM118 (the file is not iterable)
                group, _, name = key.partition("/")
                groups.setdefault(group, {})[name] = file.get_tensor(key)
        if metadata["version"] == "1":
            return _from_version_1(json.loads(metadata["run"]), groups)
        if metadata["version"] != CHECKPOINT_VERSION:
            raise InputError(
                f"checkpoint {path} has version {metadata['version']}, "
                f"but this release reads versions 1 and {CHECKPOINT_VERSION}"
            )
        run = Run.model_validate_json(metadata["run"])
        return Checkpoint(run, groups if run.config.model == "paper" else _widened(groups))
    except InputError:
        raise
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError, OSError):
        raise InputError(f"{path} is damaged, or is no checkpoint of uav-train fit") from None


def _widened(groups: dict[str, dict[str, Tensor]]) -> dict[str, dict[str, Tensor]]:
    """A network from before some features were added takes no notice of them."""
    known = groups["networks"]["actor.own.weight"].shape[1]
    if "actor.tuning" in groups["networks"]:
        return groups
    today = {"actor": SetNetwork(critic=False), "critic": SetNetwork(critic=True)}
    shapes = nn.ModuleDict(today).state_dict()

    def widened(name: str, tensor: Tensor) -> Tensor:
        wide = torch.zeros_like(shapes[name])
        if name.endswith("context.weight"):  # its own features come first
            wide[:, :known], wide[:, len(RATIOS.own) :] = tensor[:, :known], tensor[:, known:]
        else:
            wide[tuple(map(slice, tensor.shape))] = tensor
        return wide

    prefixes = {"networks": "", "best": "actor.", "first": "actor."}  # the optimiser starts anew
    return {
        group: {name: widened(prefix + name, each) for name, each in groups[group].items()}
        | {"actor.tuning".removeprefix(prefix): shapes["actor.tuning"]}
        for group, prefix in prefixes.items()
        if group in groups
    }


def _from_version_1(fields: dict[str, Any], groups: dict[str, dict[str, Tensor]]) -> Checkpoint:
    run = Run.model_validate(fields | {"config": from_version_1(fields["config"])[0]})
    if run.config.model == "paper":
        return Checkpoint(run, groups)
    features = {"own": list(FIELD.own), "peers": list(FIELD.peers)}
    if fields["config"]["model"] == "field":
        manifest = run.config.manifest(run.scenarios[0].candidates)
        manifest = replace(manifest, admission=Admission(**fields["config"]["forwarding"]))
        return Checkpoint(
            run, groups, replace(manifest, version=1, features=features, observation="field")
        )
    features |= {"wifi_own": list(WIFI.own), "wifi_peers": list(WIFI.peers)}
    manifest = Manifest.from_json(fields["field_manifest"])
    return Checkpoint(run, groups, replace(manifest, version=2, features=features))
