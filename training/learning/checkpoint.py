"""A run's whole state in one safetensors file: tensors and JSON, never pickled code.

Random streams are derived from the seed and the episode count, so none needs saving.
"""

import os
from pathlib import Path

import safetensors
import safetensors.torch
from pydantic import BaseModel, ValidationError
from torch import Tensor

from sim_bridge.world.scenario import Scenario
from training.learning.config import Config
from uav_router.errors import InputError

CHECKPOINT_VERSION = "1"
CHECKPOINT_NAME = "checkpoint.safetensors"


class Point(BaseModel):
    """One point of the learning curve: the training return, and delivery on held-out seeds."""

    episodes: int
    episode_return: float | None
    on_time: float
    tasks_on_time: float
    loss: float

    @property
    def merit(self) -> float:
        return self.on_time + self.tasks_on_time


class Run(BaseModel):
    """What was asked for, and how far it has come."""

    command: str
    config: Config
    scenarios: list[Scenario]
    field_manifest: str | None = None  # of the expert that a Wi-Fi run carries along
    episodes: int = 0
    wall_s: float = 0
    cpu_s: float = 0
    curve: list[Point] = []
    returns: list[float] = []  # since the last point of the curve

    @property
    def best(self) -> Point:
        return max(self.curve, key=lambda point: point.merit)


def write_atomically(path: Path, content: bytes) -> None:
    """Whenever the process dies, `path` holds either the old content or the new."""
    partial = path.with_name(f"{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None


def save_checkpoint(folder: Path, run: Run, groups: dict[str, dict[str, Tensor]]) -> None:
    tensors = {
        f"{group}/{name}": tensor.detach().cpu().clone()
        for group, members in groups.items()
        for name, tensor in members.items()
    }
    metadata = {"version": CHECKPOINT_VERSION, "run": run.model_dump_json()}
    write_atomically(folder / CHECKPOINT_NAME, safetensors.torch.save(tensors, metadata))


def load_checkpoint(folder_or_file: Path) -> tuple[Run, dict[str, dict[str, Tensor]]]:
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
        if metadata["version"] != CHECKPOINT_VERSION:
            raise InputError(
                f"checkpoint {path} has version {metadata['version']}, "
                f"but this release reads version {CHECKPOINT_VERSION}"
            )
        return Run.model_validate_json(metadata["run"]), groups
    except (safetensors.SafetensorError, KeyError, ValidationError, OSError):
        raise InputError(f"{path} is damaged, or is no checkpoint of uav-train fit") from None
