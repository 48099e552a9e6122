import numpy as np
import pytest
import torch

from sim_bridge.world.scenario import Scenario
from tests.uav_router.policy.views import random_view
from training.learning import networks
from training.learning.config import load_config
from training.learning.export import export_actor, export_random_actor
from training.learning.finetune import load_weights
from training.learning.rollout import Actor
from training.simulator.evaluate import evaluate, summarise
from uav_router.policy.catalog import load_policy, model_path
from uav_router.policy.rules import RULES
from uav_router.policy.view import Peer


@pytest.mark.parametrize("name", ["ippo-dm", "ippo-dm-paper"])
def test_the_exported_actor_matches_torch_over_200_recurrent_steps(tmp_path, name):
    config, path = load_config(name)[0], tmp_path / "again.onnx"
    network = networks.build(config.model)
    assert load_weights(model_path(name), network)
    export_actor(network, config.manifest(8), path)
    policies = Actor(network, config), load_policy(path), load_policy(name)
    states, rng = [policy.initial_state(3) for policy in policies], np.random.default_rng(0)
    for step in range(200):
        view = random_view(rng, 40, 1 + step % 12)
        view = view.select(np.flatnonzero(view.peers[:, 0, Peer.DIRECT] == 0)[:3])
        raw, shares, states = zip(
            *(
                p.split(view, s, np.random.default_rng(step))
                for p, s in zip(policies, states, strict=True)
            ),
            strict=True,
        )
        ranked = np.sort(raw[1][:, 1:])  # between equal candidates, resampling may keep either
        clear = ~((np.diff(ranked) < 1e-6) & (ranked[:, 1:] > 1e-4)).any(1)
        for exported in (1, 2):
            np.testing.assert_allclose(shares[exported][clear], shares[0][clear], atol=1e-4, rtol=0)
            np.testing.assert_allclose(states[exported], states[0], atol=1e-4, rtol=0)


def test_weights_come_back_even_where_they_are_equal(tmp_path):
    saved, loaded = networks.build("paper"), networks.build("paper")
    saved.from_state.load_state_dict(saved.from_input.state_dict())
    export_actor(saved, load_config("ippo-dm-paper")[0].manifest(8), tmp_path / "equal.onnx")
    assert load_weights(tmp_path / "equal.onnx", loaded)
    torch.testing.assert_close(loaded.state_dict(), saved.state_dict())


def test_weights_of_another_network_are_not_loaded():
    assert not load_weights(model_path("ippo-dm-paper"), networks.build("ippo-dm"))


def test_the_shipped_model_beats_the_rule_and_a_random_one_does_not(tmp_path):
    export_random_actor(tmp_path / "random.onnx")
    scenario = Scenario().changed(traffic={"task_mb": (1.5, 2), "task_probability": 0.06})
    trained, rule, random = (
        summarise(evaluate(scenario, policy, range(1004, 1010)))
        for policy in (
            load_policy("ippo-dm"),
            RULES["backpressure"],
            load_policy(tmp_path / "random.onnx"),
        )
    )
    for name in ("on_time", "tasks_on_time"):
        assert trained[name] > rule[name] > random[name] + 0.1
