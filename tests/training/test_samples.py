"""Files of format version 1, as a release wrote them, must keep opening."""

import shutil

import torch

from tests.paths import SAMPLES
from training.cli import main
from training.learning import networks
from training.learning.checkpoint import CHECKPOINT_NAME, load_checkpoint
from training.learning.config import load_config
from training.learning.finetune import load_weights
from training.simulator.evaluate import evaluate
from uav_router.policy.catalog import load_policy

CHECKPOINT, MODEL = SAMPLES / "checkpoint-v1.safetensors", SAMPLES / "model-v1.onnx"


def test_the_configuration_is_the_one_that_made_the_checkpoint():
    config = load_config(SAMPLES / "training-v1.yaml")
    assert (config.model, config.episodes, config.search.share) == ("field", 8, 0.5)
    assert config == load_checkpoint(CHECKPOINT)[0].config


def test_the_checkpoint_resumes(tmp_path):
    shutil.copy(CHECKPOINT, tmp_path / CHECKPOINT_NAME)
    assert main(["fit", "--resume", str(tmp_path), "--episodes", "10", "--device", "cpu"]) == 0
    assert [point.episodes for point in load_checkpoint(tmp_path)[0].curve][-2:] == [8, 10]


def test_the_model_flies_and_holds_the_checkpoints_best_actor():
    (run, groups), actor = load_checkpoint(CHECKPOINT), networks.build("field")
    load_weights(str(MODEL), "field", actor)
    torch.testing.assert_close(dict(actor.state_dict()), groups["best"])
    (outcome,) = evaluate(run.scenarios[0], load_policy(MODEL), [1000])
    assert outcome.on_time > 0.5
