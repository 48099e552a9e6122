"""A researcher's own reward, module and experiment."""

import csv
import json
import re
import runpy
import subprocess
import sys

import numpy as np
import pytest
import torch
from pettingzoo.test import parallel_api_test
from torch import nn

from sim_bridge.scenarios import load_scenario
from tests.paths import ROOT, SAMPLES
from tests.sim_bridge.wifi.conftest import ns3  # noqa: F401 (a fixture)
from training.cli import main
from training.environment import RoutingEnv
from training.export import export_policy
from training.learning.checkpoint import load_checkpoint
from training.simulator.evaluate import evaluate
from uav_router.errors import InputError
from uav_router.policy.catalog import load_policy
from uav_router.policy.observation import RATIOS

SMALL = load_scenario("high", uavs=10, duration_s=1)
WIFI = """version: 1
uavs: 4
duration_s: 1
settle_s: 3
drain_s: 0.5
radio: {model: wifi}
airspace: {size_m: [200, 400]}
traffic: {task_probability: 0, datagram_mbps: 1, datagram_sources: 2}
"""
CONFIG = """version: 2
model: ippo-dm
episodes: 6
ppo: {rounds: 2, learning_rate: 0.01, discount: 0, policy_clip: 0.3}
held_out: {every_episodes: 1, seeds: 1}
"""
SHORT = ["--set", "uavs=8", "--set", "duration_s=1", "--set", "traffic.task_probability=0.2"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "wifi.yaml").write_text(WIFI)
    (tmp_path / "hoarding.py").write_text("def kept(view, shares):\n    return shares[:, 0]\n")
    yield
    sys.modules.pop("hoarding", None)


class Flat(nn.Module):
    """It takes one number of rows only."""

    def __init__(self, env):
        super().__init__()
        space = env.observation_space("uav_0")
        torch.manual_seed(0)
        self.linear = nn.Linear(space["own"].shape[0] + np.prod(space["peers"].shape), 1 + env.rows)

    def forward(self, own, peers):
        return self.linear(torch.cat((own, peers.flatten(1)), 1)).exp()


class Remembering(Flat):
    def forward(self, own, peers, state):
        return super().forward(own, peers) * (1 + state), state + own[:, :1].abs()


def through(env, module, seed, state_width=0):
    seen, infos = env.reset(seed=seed)
    state = torch.zeros(len(env.agents), state_width)
    while env.agents:
        given = [
            torch.from_numpy(np.stack([k[key] for k in seen.values()])) for key in ("own", "peers")
        ]
        with torch.no_grad():
            if state_width:
                actions, after = module(*given, state)
                chose = torch.tensor([each["has_choice"] for each in infos.values()])
                state = torch.where(chose[:, None], after, state)
            else:
                actions = module(*given)
        seen, _, terminated, truncated, infos = env.step(
            dict(zip(seen, actions.numpy(), strict=True))
        )
    assert all(truncated.values()) and not any(terminated.values())
    return infos["uav_0"]


@pytest.mark.parametrize(
    ("rules", "kind", "width"), [("field", Flat, 0), ("paper", Flat, 0), ("field", Remembering, 1)]
)
def test_an_exported_module_delivers_what_it_did_in_the_environment(rules, kind, width):
    env = RoutingEnv(SMALL, rules, features=True)
    export_policy(module := kind(env), env, "mine.onnx", width)
    trained = through(env, module, 1001, width)
    (flown,) = evaluate(SMALL, load_policy("mine.onnx"), [1001], rules)
    assert flown.transmissions == pytest.approx(trained["transmissions"], rel=1e-3)
    assert flown.on_time == pytest.approx(trained["on_time"], abs=1e-3) and flown.on_time > 0


def test_the_features_are_those_that_the_shipped_actor_sees():
    scenario, actor = load_scenario("high", duration_s=0.5), load_policy("ippo-dm")
    env, asked, run = (
        RoutingEnv(scenario, admission=actor.admission, features=True),
        [],
        actor.graph.run,
    )
    actor.graph.run = lambda outputs, **inputs: asked.append(inputs) or run(outputs, **inputs)
    evaluate(scenario, actor, [1001])
    seen, infos = env.reset(seed=1001)
    while not (choosing := [seen[k] for k in env.agents if infos[k]["has_choice"]]):
        seen, *_, infos = env.step({})
    for key, names in (("own", RATIOS.own), ("peers", RATIOS.peers)):
        np.testing.assert_array_equal(np.stack([each[key] for each in choosing]), asked[0][key])
        assert asked[0][key].shape[-1] == len(names)
    assert env.state() in env.state_space
    np.testing.assert_array_equal(env.state()[: len(RATIOS.own)], seen["uav_0"]["own"])


@pytest.mark.filterwarnings("error")
def test_with_features_it_passes_pettingzoos_test():
    parallel_api_test(RoutingEnv(SMALL, features=True, reward="hoarding:kept"), num_cycles=100)


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning")
@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        (lambda own, weights: weights[:, :3], "must give 10 weights"),
        (lambda own, weights: weights if own.sum() > 0 else weights**2, "answers otherwise"),
        (lambda own, weights: weights.log_softmax(1), "gives a negative weight"),
        (lambda own, weights: weights @ weights, "cannot be exported: RuntimeError"),
    ],
)
def test_a_module_that_would_not_fly_as_it_trained_is_refused(tmp_path, answer, complaint):
    class Odd(Flat):
        def forward(self, own, peers):
            return answer(own, super().forward(own, peers))

    env = RoutingEnv(SMALL, features=True)
    with pytest.raises(InputError, match=complaint):
        export_policy(Odd(env), env, "mine.onnx")
    assert not (tmp_path / "mine.onnx").exists()


def test_a_run_learns_the_users_reward_and_its_checkpoint_loads_no_code(tmp_path, capsys):
    (tmp_path / "mine.yaml").write_text(CONFIG + "reward: hoarding:kept\n")
    assert main(["fit", "--config", "mine.yaml", *SHORT, "--out", "run"]) == 0
    run = load_checkpoint(tmp_path / "run").run
    assert run.curve[-1].on_time < run.curve[0].on_time - 0.1 and run.scenarios[0].uavs == 8
    said = capsys.readouterr().out
    assert "Its best actor is its first" in said and "export" not in said

    del sys.modules["hoarding"]
    assert main(["export", "run", "--out", "mine.onnx", "--seeds", "0"]) == 0
    assert main(["fit", "--resume", "run", "--episodes", "7"]) == 2
    assert "add --reward hoarding:kept" in capsys.readouterr().err
    assert "hoarding" not in sys.modules
    assert main(["fit", "--resume", "run", "--episodes", "7", "--reward", "hoarding:kept"]) == 0


def test_evaluate_names_what_it_flew_and_gives_each_seed_and_each_source(capsys):
    assert main(["evaluate", *SHORT, "--policy", "fill", "--seeds", "3,5", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["scenario"], result["policy"], result["seeds"]) == ("paper", "fill", [3, 5])
    assert [run["seed"] for run in result["runs"]] == [3, 5]
    assert result["on_time"] == pytest.approx(np.mean([run["on_time"] for run in result["runs"]]))
    for each in (result, *result["runs"]):
        arrived = sum(source["on_time"] * source["generated"] for source in each["sources"])
        assert arrived == pytest.approx(each["packets"]["on_time"])
        assert {source["id"] for source in each["sources"]} <= set(range(1, 9))
        assert 0.05 <= each["delay_s"]["p50"] <= each["delay_s"]["p99"] <= 3


def test_a_packet_that_crosses_one_link_at_once_takes_one_slot():
    near = ["airspace.size_m=[50, 50]", "traffic.task_mb=[0.01, 0.01]", "uavs=2"]
    (outcome,) = evaluate(load_scenario("paper", changes=near), load_policy("fill"), [1001])
    assert outcome.delays_ms == {50: outcome.generated}


@pytest.mark.usefixtures("ns3")
def test_on_wifi_a_parameter_and_a_reward_reach_the_routers(tmp_path, capsys):
    results = []
    for more in ([], ["-p", "buffer_packets:=1"]):
        flags = ["--scenario", "wifi.yaml", "--set", "traffic.datagram_mbps=4", "--seeds", "1000"]
        assert main(["evaluate", *flags, "--json", *more]) == 0
        results.append(json.loads(capsys.readouterr().out))
    assert results[1]["on_time"] < results[0]["on_time"] - 0.1
    assert len(results[0]["sources"]) == 2 and results[0]["delay_s"]["p50"] < 0.5

    (tmp_path / "mine.yaml").write_text(CONFIG)
    flags = ["--config", "mine.yaml", "--scenario", "wifi.yaml", "--episodes", "1", "--out", "run"]
    assert main(["fit", *flags, "--reward", "hoarding:kept"]) == 0
    assert load_checkpoint(tmp_path / "run").run.curve[1].episode_return > 1


def test_a_study_does_not_take_a_changed_scenario_for_the_shipped_one(capsys):
    env = RoutingEnv(SMALL, features=True)
    export_policy(Flat(env), env, "mine.onnx")
    assert main(["study", "--policy", "mine.onnx"]) == 2
    assert "a scenario of your own, high" in capsys.readouterr().err


def policies_in(path):
    with path.open() as file:
        return {row["policy"]: row for row in csv.DictReader(file)}


@pytest.mark.usefixtures("ns3")
def test_a_study_flies_a_model_of_wifi_on_wifi(tmp_path, capsys):
    env = RoutingEnv("wifi.yaml", features=True)
    export_policy(Flat(env), env, "ippo-dm.onnx")
    assert main(["study", "--policy", "ippo-dm.onnx", "--rules", "field"]) == 2
    assert "a scenario of your own, wifi: give it with --scenario" in capsys.readouterr().err
    assert (
        main(["study", "--policy", "ippo-dm.onnx", "--scenario", "wifi.yaml", "--seeds", "1"]) == 0
    )
    rows = policies_in(tmp_path / "study" / "scenarios.csv")
    assert list(rows) == ["airtime", "ippo-dm", "ippo-dm.onnx"]
    assert rows["ippo-dm.onnx"]["transmission_ratio"] != rows["ippo-dm"]["transmission_ratio"]

    short = ["--set", "uavs=3", "--set", "duration_s=0.5", "--set", "settle_s=2", "--seeds", "1"]
    assert (
        main(["study", "--policy", str(SAMPLES / "model-v2.onnx"), "--rules", "field", *short]) == 0
    )
    assert "It flew wifi-busy, wifi-images." in capsys.readouterr().out


@pytest.mark.usefixtures("ns3")
def test_the_example_trains_exports_and_compares():
    flags = "--scenario", "wifi.yaml", "--seconds", "3", "--seeds", "0"
    command = sys.executable, ROOT / "examples" / "train_with_sb3.py", *flags
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    rows = {words[0]: words[1] for words in map(str.split, done.stdout.splitlines()) if words}
    assert float(rows["ippo-dm"].strip("%")) > 90 and float(rows["sb3.onnx"].strip("%")) > 0


def test_the_manuals_code_runs(tmp_path, capsys):
    page = (ROOT / "docs" / "research.md").read_text()
    for name, code in re.findall(r"```python\n# (\S+)\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(code)
    runpy.run_path("train.py")
    for policy in ("mine:cheapest", "mine.onnx"):
        capsys.readouterr()
        assert main(["evaluate", *SHORT, "--policy", policy, "--seeds", "1001", "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["transmissions"] > 0
