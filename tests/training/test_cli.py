import json
import os
import re
import socket
import subprocess
import sys

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from sim_bridge.world.settings import setting_names
from training.cli import main
from training.learning import networks, trainer
from training.learning.checkpoint import CHECKPOINT_NAME, load_checkpoint
from training.learning.config import Config
from training.learning.finetune import load_weights
from training.learning.trainer import Trainer
from uav_router.resources import shipped

SCENARIO = """version: 1
uavs: 8
duration_s: 1
drain_s: 0
traffic: {task_probability: 0.2, deadline_base_s: 0.5, deadline_s_per_mb: 0}
"""
CONFIG = """version: 2
model: ippo-dm
episodes: 8
action: {floor: 0.15, sample: false, step_packets: 0, step_links: 0.5}
imitation: {share: 0.5, steps: 60}
ppo: {episodes_per_update: 2, rounds: 1, minibatches: 2, anchor: 1, learning_rate: 0.001}
held_out: {every_episodes: 2, seeds: 2}
"""
FIT = ["fit", "--config", "quick.yaml", "--scenario", "my.yaml", "--device", "cpu"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my.yaml").write_text(SCENARIO)
    (tmp_path / "quick.yaml").write_text(CONFIG)
    return tmp_path


def weights(run):
    return load_checkpoint(run)[1]["networks"]


def printed_json(capsys, *arguments):
    capsys.readouterr()
    assert main(["evaluate", "--scenario", "my.yaml", "--seeds", "0-2", "--json", *arguments]) == 0
    return json.loads(capsys.readouterr().out)


def test_fit_export_and_evaluate_are_three_commands(folder, capsys):
    assert main(FIT) == 0
    assert main(["export", "runs/my", "--seeds", "0-1"]) == 0
    result = printed_json(capsys, "--policy", "my.onnx")
    generated, *fates = (
        result["packets"][k] for k in ("generated", "on_time", "late", "lost", "queued")
    )
    assert generated == sum(fates)
    assert 0 < result["on_time"] <= printed_json(capsys, "--policy", "ceiling")["on_time"]
    card = (folder / "my.card.md").read_text()
    assert "uav-train fit --config quick.yaml" in card
    assert "| teacher, `airtime` | random weights | after imitation | best of PPO |" in card

    logged = set(EventAccumulator("runs/my").Reload().Tags()["scalars"])
    metrics = ("return", "kl", "clip_fraction", "entropy", "explained_variance", "steps_per_s")
    assert {"held_out/on_time", *(f"train/{name}" for name in metrics)} <= logged


def test_the_same_seed_gives_the_same_run_even_if_it_is_interrupted(folder, monkeypatch):
    main([*FIT, "--out", "whole"])
    main([*FIT, "--out", "other", "--seed", "1"])
    monkeypatch.setattr(trainer, "_SAVE_EVERY_S", 0)
    for saves, episodes in ((2, 2), (3, 4), (4, 6)):  # in imitation, between the stages, in PPO
        cut, left = folder / f"cut{saves}", iter(range(saves, -1, -1))

        def die_in_a_save(descriptor, left=left):
            if next(left) == 0:
                os.ftruncate(descriptor, 100)
                raise KeyboardInterrupt

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", die_in_a_save)
            assert main([*FIT, "--out", str(cut)]) == 130
        assert load_checkpoint(cut)[0].episodes == episodes
        assert main(["fit", "--resume", str(cut)]) == 0
        torch.testing.assert_close(weights(cut), weights(folder / "whole"), atol=0, rtol=0)
        assert load_checkpoint(cut)[0].curve == load_checkpoint(folder / "whole")[0].curve

    name = "actor.output.weight"
    assert not weights(folder / "other")[name].equal(weights(folder / "whole")[name])


def test_fine_tuning_starts_from_the_shipped_weights(folder, monkeypatch):
    monkeypatch.setattr(Trainer, "_run_stages", lambda *_: sys.exit())
    with pytest.raises(SystemExit):
        main([*FIT, "--finetune"])
    expected = networks.build("ippo-dm")
    assert load_weights(shipped("models", "ippo-dm.onnx"), expected)
    torch.testing.assert_close(
        load_checkpoint(folder / "runs/my")[1]["best"], expected.state_dict()
    )


def test_a_run_on_a_trace_keeps_its_flights_and_is_scored_on_them(folder, capsys):
    rows = (f"{t},{name},600,{y},150" for t in (0, 5) for name, y in (("a", 100), ("b", 9000)))
    (folder / "flight.csv").write_text("time,uav,x,y,z\n" + "\n".join(rows))
    (folder / "my.yaml").write_text(SCENARIO.replace("uavs: 8\n", ""))
    (folder / "quick.yaml").write_text(CONFIG + "varied: 0.5\n")
    result = printed_json(capsys, "--trace", "flight.csv", "--policy", "backpressure")
    assert 0.1 < result["on_time"] < 0.7  # one of the two UAVs is out of everyone's reach
    assert main([*FIT, "--trace", "flight.csv"]) == 0
    (folder / "flight.csv").unlink()
    assert main(["fit", "--resume", "runs/my", "--episodes", "10"]) == 0
    run = load_checkpoint(folder / "runs/my").run
    assert (run.episodes, run.scenarios[0].names) == (10, ["a", "b"])


def test_episodes_without_any_decision_do_no_harm(folder):
    (folder / "my.yaml").write_text(SCENARIO.replace("uavs: 8", "uavs: 1"))
    assert main(FIT) == 0
    assert all(tensor.isfinite().all() for tensor in weights(folder / "runs/my").values())


def test_a_run_that_diverges_stops_with_a_reason(folder, capsys):
    (folder / "quick.yaml").write_text(CONFIG.replace("0.001", "1e30"))
    assert main(FIT) == 2
    assert re.search("not finite.*learning_rate", capsys.readouterr().err)
    assert all(tensor.isfinite().all() for tensor in weights(folder / "runs/my").values())


def test_two_ranks_train_one_model(folder):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    torchrun += ["--master-addr=127.0.0.1", "--local-addr=127.0.0.1", f"--master-port={port}"]
    (folder / "rank.py").write_text(
        "import os, torch\n"
        "from training.learning import ranks, start\n"
        "with ranks.join('cpu') as joined:\n"
        "    trainer = start.start_run('', joined, config='quick.yaml', scenario=['my.yaml'])\n"
        "    trainer.train()\n"
        "torch.save(trainer.learner.state_dict(), f'{joined.rank}.pt')\n"
    )
    environment = os.environ | {"PYTHONPATH": str(shipped()), "GLOO_SOCKET_IFNAME": "lo"}
    subprocess.run([*torchrun, "rank.py"], env=environment, check=True, timeout=300)
    first, second = torch.load("0.pt"), torch.load("1.pt")
    torch.testing.assert_close(first, second, atol=0, rtol=0)
    torch.testing.assert_close(weights(folder / "runs/my"), dict(first))
    assert first["actor.output.weight"].any()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("evaluate --seeds 9-3", "--seeds is '9-3'"),
        ("evaluate --scenario moon", "scenario 'moon' not found"),
        ("evaluate --policy my.yaml", "is not ONNX"),
        ("evaluate --rules paper", "use --rules field"),
        ("fit --episodes 0", "episodes is 0"),
        ("fit --device tpu", "--device is tpu"),
        ("fit --resume nowhere", "no checkpoint at nowhere"),
        ("fit --resume taken --seed 3", "--seed cannot change"),
        ("fit --out taken", "use --resume taken"),
        ("fit --finetune ippo-dm-paper", "'model: paper'"),
        ("fit --config ippo-dm-paper --scenario wifi-busy", "is on Wi-Fi, but"),
        ("export taken", "is damaged"),
        ("study --policy ippo-dm --rules paper", "use --rules field"),
    ],
)
def test_a_mistake_ends_in_one_line(folder, capsys, command, message):
    (folder / "taken").mkdir()
    (folder / "taken" / CHECKPOINT_NAME).write_bytes(b"half a file")
    assert main(command.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_the_manual_lists_every_training_setting():
    page = (
        shipped("docs", "training.md").read_text().partition("## Settings")[2].partition("\n## ")[0]
    )
    assert re.findall(r"^\| `([\w.]+)` \|", page, re.MULTILINE) == setting_names(Config)
