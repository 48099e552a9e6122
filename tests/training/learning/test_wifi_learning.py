"""Training, exporting and flying the actor for a contended channel."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from pettingzoo.test import parallel_api_test

from sim_bridge.scenarios import load_scenario
from sim_bridge.wifi.calibration import range_m
from tests.paths import SAMPLES
from training.cli import main
from training.environment import RoutingEnv
from training.learning.checkpoint import CHECKPOINT_NAME, load_checkpoint
from training.learning.config import Team, load_config
from training.learning.finetune import load_weights
from training.learning.wifi.networks import WifiActor
from training.learning.wifi.reward import TeamReward
from training.learning.wifi.rollout import WifiPolicy
from training.learning.wifi.variety import vary
from training.simulator.contention.simulator import ContentionSimulator
from training.simulator.evaluate import evaluate
from training.simulator.outcome import ratios
from training.simulator.simulator import Episode
from uav_router.policy import wifi
from uav_router.policy.catalog import load_policy
from uav_router.policy.split import packet_counts
from uav_router.policy.view import Own, Peer, View

SCENARIO = """version: 1
uavs: 6
duration_s: 3
settle_s: 0
radio: {model: wifi}
airspace: {size_m: [300, 500]}
traffic: {task_probability: 0.02, task_mb: [0.1, 0.1], datagram_mbps: 6, datagram_sources: 3}
"""
FIT = ["fit", "--config", str(SAMPLES / "training-wifi-v1.yaml"), "--scenario", "my.yaml"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my.yaml").write_text(SCENARIO)
    return tmp_path


def delivered(scenario, policy, seeds=range(1000, 1004)):
    return [
        (each.arrived_on_time, each.transmissions) for each in evaluate(scenario, policy, seeds)
    ]


def crowded_view(packets, sent):
    own, peers = np.zeros((1, len(Own)), np.float32), np.zeros((1, 8, len(Peer)), np.float32)
    own[0, [Own.TO_SPLIT, Own.SENT]] = packets, sent
    peers[0, :2, [Peer.PRESENT, Peer.RATE, Peer.FREE]] = [[1], [50], [1000]]
    return View(own, peers, 0.05)


def test_the_export_flies_as_the_trained_actor_and_keeps_the_field_actor(capsys):
    assert main([*FIT, "--device", "cpu"]) == 0
    assert "gain" in capsys.readouterr().out
    assert main(["export", "runs/my", "--seeds", "0-1"]) == 0
    assert "| my | " in Path("my.card.md").read_text()
    actor, exported = WifiActor(), load_policy("my.onnx")
    load_weights("my.onnx", "wifi", actor)
    torch.testing.assert_close(
        dict(actor.state_dict()), load_checkpoint(Path("runs/my"))[1]["best"]
    )
    scenario = load_scenario("my.yaml")
    assert delivered(scenario, exported) == delivered(scenario, WifiPolicy(actor))
    paper = load_scenario("overload", uavs=10, duration_s=2)
    assert delivered(paper, exported) == delivered(paper, load_policy("ippo-dm"))


def test_a_wifi_scenario_is_fitted_from_the_shipped_model_unless_told_otherwise():
    assert main(["fit", "--scenario", "my.yaml", "--episodes", "2", "--device", "cpu"]) == 0
    (run, groups), shipped = load_checkpoint(Path("runs/my")), WifiActor()
    load_weights("ippo-dm", "wifi", shipped)
    assert run.config == load_config("ippo-dm-wifi-tune", scenarios=["my.yaml"], episodes=2)
    assert shipped.keep.weight.any()
    torch.testing.assert_close(dict(shipped.state_dict()), groups["first"])


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["fit", "--config", "ippo-dm", "--scenario", "my.yaml"], "is on Wi-Fi, but"),
        (["fit", "--scenario", "my.yaml", "--scenario", "paper"], "on the paper's channel, but"),
        (["evaluate", "--scenario", "my.yaml", "--rules", "paper"], "use --rules field"),
        (["evaluate", "--scenario", "my.yaml", "--policy", "ceiling"], "needs the paper's channel"),
    ],
)
def test_the_wrong_channel_is_named(words, complaint, capfd):
    assert main(words) == 2
    assert complaint in capfd.readouterr().err


@pytest.mark.parametrize("policy", ["backpressure", "ippo-dm-paper", SAMPLES / "model-v1.onnx"])
def test_rules_and_models_of_format_1_are_scored_on_wifi(policy, capsys):
    words = ["--scenario", "wifi-chain", "--duration", "2", "--seeds", "0-1", "--json"]
    assert main(["evaluate", "--policy", str(policy), *words]) == 0
    assert json.loads(capsys.readouterr().out)["on_time"] > 0.3


def test_the_samples_resume_and_fly(folder):
    shutil.copy(SAMPLES / "checkpoint-wifi-v1.safetensors", folder / CHECKPOINT_NAME)
    assert main(["fit", "--resume", str(folder), "--episodes", "12", "--device", "cpu"]) == 0
    assert load_checkpoint(folder)[0].episodes == 12
    model = load_policy(SAMPLES / "model-v2.onnx")
    (outcome,) = evaluate(load_scenario("wifi-busy", duration_s=3), model, [1001])
    assert model.weighs_air
    assert outcome.on_time > 0.5


def test_the_shipped_model_delivers_more_than_the_rule_under_overload():
    scenario, seeds = load_scenario("wifi-overload"), range(1000, 1024)
    model, rule = (evaluate(scenario, load_policy(name), seeds) for name in ("ippo-dm", "airtime"))
    assert ratios(model, "on_time").mean() > ratios(rule, "on_time").mean() + 0.02


@pytest.mark.parametrize(
    ("kept", "sent", "expected"),
    [(0.2, 10, [0, 40]), (0.49, 10, [0, 6]), (0.9, 10, [0, 0]), (0.9, 0.01, [0, 1])],
)
def test_keeping_slows_a_flow_from_its_recent_rate_and_never_starves_it(kept, sent, expected):
    view = crowded_view(40, sent)
    action = np.array([[kept, 0.4 * (1 - kept), 0.6 * (1 - kept), 0, 0]])
    counts = packet_counts(wifi.shares(action, view), view)[0, :2]
    assert counts.tolist() == expected


def test_the_rewards_of_an_episode_add_up_to_the_packets_of_whole_images():
    episode = Episode(load_scenario("wifi-images-heavy", duration_s=12), 1000)
    simulator, rule = ContentionSimulator([episode], False), load_policy("airtime")
    team = TeamReward(simulator, Team(whole_weight=1, air_price=0))
    while not simulator.done:
        team.observe()
        rows, view = simulator.deciding()
        simulator.step(rows, view, rule.shares(view, None))
    (outcome,), (reward, swarm) = simulator.outcomes(), team.settle(0.98)
    assert outcome.tasks_on_time < outcome.on_time - 0.02
    assert reward.sum() / episode.scenario.traffic_slots == pytest.approx(
        outcome.tasks_on_time, rel=0.05
    )
    assert np.isfinite(swarm).all()


@pytest.mark.parametrize("name", ["wifi-overload", "wifi-images", "wifi-chain"])
def test_varied_swarms_keep_their_field_in_proportion_to_their_range(name):
    base, rng = load_scenario(name), np.random.default_rng(0)
    varied = [vary(base, rng) for _ in range(100)]
    sizes = np.array([range_m(each.radio) / range_m(base.radio) for each in varied])
    lengths = np.array([each.airspace.size_m[1] / base.airspace.size_m[1] for each in varied])
    assert (abs(np.log(lengths / sizes)) <= np.log(1.25) + 1e-9).all()
    assert sizes.max() / sizes.min() == pytest.approx(1 if base.scripted else 6, rel=0.2)


def test_the_environment_passes_pettingzoos_test_and_pays_for_each_packet_on_time():
    env = RoutingEnv("my.yaml")
    parallel_api_test(env, num_cycles=30)
    env.reset(seed=1000)
    earned, first = 0.0, np.eye(9, dtype=np.float32)[1]
    while env.agents:
        _, rewards, _, _, infos = env.step(dict.fromkeys(env.agents, first))
        earned += rewards["uav_0"]
    assert earned == pytest.approx(infos["uav_0"]["packets"]["on_time"], rel=0.01)
    assert earned > 300
