"""Files as each release wrote them must keep opening."""

import json
import shutil

import numpy as np
import onnx
import pytest
import safetensors.torch
import torch

from tests.paths import SAMPLES
from tests.sim_bridge.wifi.conftest import ns3  # noqa: F401 (a fixture)
from tests.uav_router.policy.views import random_view
from training.cli import main
from training.learning.checkpoint import CHECKPOINT_NAME, load_checkpoint
from training.learning.config import Config, load_config
from training.learning.export import export_run
from training.learning.made_up import made_up_view
from training.learning.ranks import Ranks
from training.learning.start import resume_run
from training.simulator.evaluate import evaluate
from uav_router.policy.catalog import load_policy
from uav_router.policy.model import read_model

FIELD, WIFI = SAMPLES / "checkpoint-v1.safetensors", SAMPLES / "checkpoint-wifi-v1.safetensors"


def shares(path, view):
    policy = load_policy(path)
    return policy.split(view, policy.initial_state(len(view.own)), np.random.default_rng(0)).shares


def test_a_configuration_of_version_1_trains_todays_actor_and_keeps_what_still_applies():
    config, retired = load_config(SAMPLES / "training-v1.yaml")
    assert (config.model, config.episodes, config.scenarios) == ("ippo-dm", 8, ("sparse",))
    assert (config.forwarding.partial_below_slots, config.ppo.episodes_per_update) == (7, 2)
    assert retired == ["ppo.learning_rate", "search.share", "search.episodes_per_update"]
    config, retired = load_config(SAMPLES / "training-wifi-v1.yaml")
    assert (config.model, config.ppo.rounds, config.action.step_links) == ("ippo-dm", 2, 0.1)
    assert {"team.repeat_slots", "action.scale"} <= set(retired)


def test_the_run_names_the_keys_that_no_longer_apply(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("training.learning.trainer.Trainer._run_stages", lambda *_: None)
    assert main(["fit", "--config", str(SAMPLES / "training-v1.yaml"), "--out", str(tmp_path)]) == 0
    assert "no longer apply: ppo.learning_rate, search.share," in capsys.readouterr().err


@pytest.mark.parametrize("version", [1, 2])
def test_a_checkpoint_exports_the_model_that_its_release_did(version, tmp_path):
    export_run(SAMPLES / f"checkpoint-v{version}.safetensors", tmp_path / "again.onnx")
    stored = SAMPLES / {1: "model-v1.onnx", 2: "model-v3.onnx"}[version]
    view = random_view(np.random.default_rng(0), 200, 8)
    np.testing.assert_allclose(
        shares(tmp_path / "again.onnx", view), shares(stored, view), atol=1e-5
    )
    again, before = (
        json.loads(read_model(each).graph.metadata["uav_router"])
        for each in (tmp_path / "again.onnx", stored)
    )
    for name, features in before.pop("features").items():
        assert again["features"][name][: len(features)] == features
    assert again == before | {"features": again["features"]}


def test_a_wifi_checkpoint_exports_both_its_actors(tmp_path):
    """With the weights of the stored model's second actor, it must be that model."""
    stored, tensors = SAMPLES / "model-v2.onnx", safetensors.torch.load_file(WIFI)
    for weights in onnx.load(stored).graph.initializer:
        if weights.name.startswith("wifi_"):
            tensors[f"best/{weights.name[5:]}"] = torch.tensor(onnx.numpy_helper.to_array(weights))
    with safetensors.safe_open(WIFI, "pt") as file:
        safetensors.torch.save_file(tensors, tmp_path / CHECKPOINT_NAME, file.metadata())
    export_run(tmp_path, tmp_path / "again.onnx")
    rng = np.random.default_rng(0)
    for view in (made_up_view(300, rng), random_view(rng, 100, 8)):
        np.testing.assert_allclose(
            shares(tmp_path / "again.onnx", view), shares(stored, view), atol=1e-4
        )


@pytest.mark.usefixtures("ns3")
@pytest.mark.parametrize("checkpoint", [FIELD, WIFI], ids=["field", "wifi"])
def test_a_run_of_version_1_goes_on_by_imitating_its_actor(checkpoint, tmp_path):
    shutil.copy(checkpoint, tmp_path / CHECKPOINT_NAME)
    trainer = resume_run(tmp_path, 10, Ranks(torch.device("cpu")))
    short = {"imitation": {"steps": 500}, "wifi": {"settle_s": 3, "duration_s": 0.5}}
    values = trainer.run.config.model_dump()
    trainer.run.config = Config(**values | {key: values[key] | each for key, each in short.items()})
    trainer.train()
    assert (tmp_path / "checkpoint-v1.safetensors").read_bytes() == checkpoint.read_bytes()
    run = load_checkpoint(tmp_path).run
    assert [point.stage for point in run.curve] == ["start", "imitation", "ppo"]
    assert run.curve[1].on_time > run.teacher.on_time - 0.1


def test_a_run_of_version_2_goes_on(tmp_path):
    shutil.copy(SAMPLES / "checkpoint-v2.safetensors", tmp_path / CHECKPOINT_NAME)
    assert load_checkpoint(tmp_path).run.config == load_config(SAMPLES / "training-v2.yaml")[0]
    assert main(["fit", "--resume", str(tmp_path), "--episodes", "10", "--device", "cpu"]) == 0
    assert [point.episodes for point in load_checkpoint(tmp_path).run.curve][-2:] == [8, 10]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_model_flies(version):
    model = load_policy(SAMPLES / f"model-v{version}.onnx")
    (outcome,) = evaluate(load_checkpoint(FIELD).run.scenarios[0], model, [1000])
    assert outcome.on_time > 0.5
