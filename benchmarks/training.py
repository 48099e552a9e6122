"""What a second core adds to training, as workers and as ranks: `python -m benchmarks.training`.

Times are the run's own, without the start of Python. It needs two idle cores.
"""

import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from training.learning.checkpoint import Run, load_checkpoint
from training.learning.config import CONFIG_VERSION, load_config

RECIPES = {"ippo-dm": 96, "ippo-dm-wifi-tune": 24}  # with the episodes of PPO to time


def train(recipe: str, cores: str, ranks: int) -> Run:
    settings = load_config(recipe, episodes=RECIPES[recipe])[0].model_dump(mode="json")
    settings["imitation"]["share"], settings["held_out"]["seeds"] = 0, 1
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    torchrun = f"torch.distributed.run --nproc-per-node={ranks} --master-port={port}"
    local = "--master-addr=127.0.0.1 --local-addr=127.0.0.1"
    fit = "-m training fit --device cpu --finetune ippo-dm --config"
    pinned = "taskset", "-c", cores, sys.executable
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "stage.yaml")
        config.write_text(yaml.safe_dump({"version": CONFIG_VERSION, **settings}))
        subprocess.run(
            [*pinned, "-m", *f"{torchrun} {local} {fit}".split(), config, "--out", folder],
            env=os.environ | {"GLOO_SOCKET_IFNAME": "lo", "OMP_NUM_THREADS": "1"},
            stdout=subprocess.DEVNULL,
            check=True,
        )
        return load_checkpoint(Path(folder))[0]


def main() -> None:
    for recipe, episodes in RECIPES.items():
        ways = (("0", 1), ("0,1", 1), ("0,1", 2))
        one_s, workers_s, ranks_s = (train(recipe, *way).wall_s for way in ways)
        print(
            f"{recipe}, {episodes} episodes: {one_s:.1f} s on one core. Two give "
            f"{one_s / workers_s:.2f} × as workers, and {one_s / ranks_s:.2f} × as ranks.",
            flush=True,
        )


if __name__ == "__main__":
    main()
