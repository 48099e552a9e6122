"""Training, scoring and stepping the real routers on ns-3."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from pettingzoo.test import parallel_api_test, parallel_seed_test

from sim_bridge.scenarios import load_scenario
from sim_bridge.wifi.flight import run_flight
from sim_bridge.wifi.routers import plain_routers
from tests.lab import wait_until
from tests.paths import SAMPLES
from tests.sim_bridge.wifi.conftest import ns3  # noqa: F401 (a fixture)
from training.cli import main
from training.environment import RoutingEnv
from training.learning import networks
from training.learning.branches import Evidence, Pair
from training.learning.checkpoint import load_checkpoint
from training.learning.config import Wifi, load_config
from training.learning.credit import Credit
from training.learning.export import export_random_actor
from training.learning.finetune import load_weights
from training.simulator import on_wifi
from training.simulator.evaluate import evaluate
from training.simulator.outcome import ratios
from training.simulator.simulator import Episode
from uav_router.policy.catalog import load_policy, model_path

pytestmark = pytest.mark.usefixtures("ns3")

SCENARIO = """version: 1
uavs: 4
duration_s: 1
settle_s: 3
drain_s: 0.5
radio: {model: wifi, aggregation: true}
airspace: {size_m: [200, 400]}
traffic: {task_probability: 0, datagram_mbps: 3, datagram_sources: 3}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my.yaml").write_text(SCENARIO)
    return tmp_path


def test_a_wifi_scenario_is_fitted_from_the_shipped_model_unless_told_otherwise(capsys):
    assert main(["fit", "--scenario", "my.yaml", "--episodes", "2", "--device", "cpu"]) == 0
    assert "gain" in capsys.readouterr().out
    (run, groups, _), shipped = load_checkpoint(Path("runs/my")), networks.build("ippo-dm")
    assert load_weights(model_path("ippo-dm"), shipped)
    assert run.config == load_config("ippo-dm-wifi-tune", scenarios=["my.yaml"], episodes=2)[0]
    torch.testing.assert_close(dict(shipped.state_dict()), groups["first"])
    assert main(["export", "runs/my", "--seeds", "0-1"]) == 0
    assert "| my | Wi-Fi, ns-3 | 2, from 0 |" in Path("my.card.md").read_text()


CROWD = SCENARIO.replace("aggregation: true", "mcs: 0").replace("mbps: 3", "mbps: 9")


@pytest.mark.parametrize(("paired", "changed"), [(True, "tuning"), (False, "output.weight")])
def test_each_way_of_learning_changes_its_own_weights(paired, changed, folder):
    (folder / "my.yaml").write_text(CROWD)
    config = load_config("ippo-dm-wifi-tune")[0].model_dump(mode="json")
    config |= {
        "version": 2,
        "wifi": {"paired": paired, "duration_s": 3.2},
        "held_out": {"seeds": 1},
    }
    (folder / "short.yaml").write_text(json.dumps(config))
    words = ["--config", "short.yaml", "--scenario", "my.yaml", "--finetune", "--episodes", "2"]
    assert main(["fit", *words, "--device", "cpu"]) == 0
    groups = load_checkpoint(Path("runs/my")).groups
    differing = {
        k for k, v in groups["first"].items() if not v.equal(groups["networks"][f"actor.{k}"])
    }
    assert changed in differing and ("tuning" in differing) == paired


def test_pairs_lead_to_the_best_tuning_and_mere_noise_hardly_moves_it():
    """On a made-up flight, in which a packet's worth falls to 0 at one nudge more pace."""
    rng, best = np.random.default_rng(0), 0.3
    for worth, expected in ((0.35, best), (0.0, 0.0)):
        evidence, tuning = Evidence(3), torch.zeros(3, 1)
        for _ in range(8):
            moved = rng.choice([-1.0, 1.0], (100, 3, 1))
            slope = worth - 0.35 * float(tuning[2]) / best
            gains = moved[:, 2, 0] * slope + rng.normal(0, 0.1, 100)
            tuning = evidence.tuned(tuning, list(map(Pair, moved, gains)))
        assert tuning.ravel().tolist() == pytest.approx([0, 0, expected], abs=0.03)


def test_evaluate_gives_what_a_flight_of_the_same_seed_does():
    scenario = load_scenario("my.yaml")
    for seed, outcome in zip(
        (1000, 1001), evaluate(scenario, load_policy("ippo-dm"), (1000, 1001)), strict=True
    ):
        result = run_flight(scenario, seed, plain_routers(scenario, seed, "ippo-dm"))
        assert (outcome.on_time, outcome.transmissions) == (
            result["on_time"],
            result["transmissions"],
        )
        assert (
            outcome.generated
            == outcome.arrived_on_time + outcome.late + outcome.lost + outcome.queued
        )


def test_with_random_weights_a_lightly_loaded_swarm_flies_worse(folder):
    export_random_actor(folder / "random.onnx", seed=4)  # some draws send nearly all at once
    scenario = load_scenario("wifi-survey", duration_s=3).changed(settle_s=8)
    trained, random = (
        ratios(evaluate(scenario, load_policy(name), (1000, 1002)), "on_time").mean()
        for name in ("ippo-dm", folder / "random.onnx")
    )
    assert trained > 0.97 and random < trained - 0.1


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["--rules", "paper"], "use --rules field"),
        (["--policy", "ceiling"], "needs the paper's channel"),
    ],
)
def test_the_wrong_channel_is_named(words, complaint, capfd):
    assert main(["evaluate", "--scenario", "my.yaml", *words]) == 2
    assert complaint in capfd.readouterr().err


@pytest.mark.parametrize(
    "policy",
    ["backpressure", "ippo-dm-paper", *(f"{SAMPLES}/model-v{n}.onnx" for n in (1, 2))],
    ids=lambda k: Path(k).stem,
)
def test_rules_and_stored_models_fly(policy, capsys):
    words = ["--scenario", "wifi-chain", "--duration", "2", "--seeds", "0", "--json"]
    assert main(["evaluate", "--policy", policy, *words]) == 0
    assert json.loads(capsys.readouterr().out)["on_time"] > 0.3


def test_each_router_on_the_way_is_paid_for_each_packet_that_arrives_in_time():
    episode, credit, nodes = (
        Episode(load_scenario("wifi-chain", duration_s=1), 1000),
        Credit(Wifi(air_price=0)),
        [],
    )

    def note(decision):
        credit.decided(decision)
        nodes.append(decision.node)

    outcome = on_wifi.fly(episode, load_policy("airtime"), credit, note)
    sent = outcome.generated - outcome.refused
    earned = np.bincount(nodes, credit.settle())[1:] * 10 * sent / len(nodes)
    assert earned == pytest.approx([outcome.arrived_on_time] * 3, rel=0.03)
    assert outcome.arrived_on_time > 150


def test_no_worker_outlives_a_killed_command():
    words = ["evaluate", "--scenario", "wifi-busy", "--seeds", "1000-1019"]
    command = subprocess.Popen([sys.executable, "-m", "training", *words])
    children = Path(f"/proc/{command.pid}/task/{command.pid}/children")
    cores = len(os.sched_getaffinity(0))
    wait_until(lambda: len(children.read_text().split()) == cores or cores == 1, timeout_s=60)
    workers = [Path(f"/proc/{pid}/cmdline") for pid in children.read_text().split()]
    command.send_signal(signal.SIGKILL)
    command.wait()
    wait_until(lambda: not any(each.exists() and each.read_bytes() for each in workers))


def test_the_environment_passes_pettingzoos_tests_and_pays_for_each_packet_on_time():
    env = RoutingEnv("my.yaml")
    parallel_api_test(env, num_cycles=30)
    parallel_seed_test(lambda: RoutingEnv("my.yaml"))

    def flown(choice):
        env.reset(seed=1000)
        earned, action = 0.0, np.eye(9, dtype=np.float32)[choice]
        while env.agents:
            _, rewards, _, _, infos = env.step(dict.fromkeys(env.agents, action))
            earned += rewards["uav_0"]
        assert earned == infos["uav_0"]["packets"]["on_time"]
        return earned

    assert flown(1) > 250 > 10 * flown(0) > 0
    env.close()


def test_the_environment_flies_in_a_daemon_as_a_vectorised_one_does():
    context = multiprocessing.get_context("fork")
    worker = context.Process(target=lambda: RoutingEnv("my.yaml").reset(seed=1000), daemon=True)
    worker.start()
    worker.join()
    assert worker.exitcode == 0
