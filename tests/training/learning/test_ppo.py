"""Each term of the loss, alone, on steps whose old values are set by hand."""

import math
from dataclasses import replace

import pytest
import torch

from sim_bridge.scenarios import load_scenario
from training.learning.config import load_config
from training.learning.ppo import Learner, slowed
from training.learning.ranks import Ranks
from training.learning.rollout import Actor, collect
from training.learning.storage import pack
from training.simulator.simulator import Episode


def appraised(**ppo):
    config = load_config("ippo-dm-paper", ppo={"bfloat16": False, "entropy_weight": 0, **ppo})[0]
    learner = Learner(config, Ranks(torch.device("cpu")))
    episode = Episode(load_scenario("high", uavs=10, duration_s=1), 1000)
    actor = Actor(learner.actor, config, explores=True)
    storage, _ = collect([episode], actor, config)
    return learner, storage, learner._appraise(storage)


def loss(*, ratio=1.0, advantage=0.0, value_rose=0.0, error=0.0, **ppo):
    learner, storage, steps = appraised(**ppo)
    steps = replace(
        steps,
        log_density=steps.log_density - math.log(ratio),
        advantage=torch.full_like(steps.advantage, advantage),
        value=steps.value - value_rose,
        target=steps.value - error,
    )
    order, sizes = pack(*storage.sequences(8))
    total, metrics = learner._loss(steps.select(torch.from_numpy(order)), sizes)
    return total.item(), metrics


@pytest.mark.parametrize(
    ("ratio", "advantage", "gain"), [(2, 1, 1.1), (2, -1, -2), (0.5, 1, 0.5), (0.5, -1, -0.9)]
)
def test_the_policy_gains_nothing_beyond_the_clip_but_loses_in_full(ratio, advantage, gain):
    total, _ = loss(ratio=ratio, advantage=advantage, policy_clip=0.1)
    assert total == pytest.approx(-gain, abs=1e-2)


@pytest.mark.parametrize(("error", "larger"), [(0, 0.8), (1, 1)])
def test_the_critic_pays_for_the_larger_of_its_two_errors(error, larger):
    total, _ = loss(value_rose=1, error=error, value_clip=0.2)
    assert total == pytest.approx(larger**2, abs=1e-3)


def test_entropy_is_rewarded():
    total, metrics = loss(entropy_weight=0.5)
    assert abs(metrics["entropy"]) > 0.1
    assert total == pytest.approx(-0.5 * metrics["entropy"].item(), abs=1e-3)


def test_with_lambda_zero_an_advantage_is_the_one_step_error_normalised():
    _, _, steps = appraised(gae_lambda=0)
    error = steps.target - steps.value
    expected = (error - error.mean()) / error.std(correction=0)
    torch.testing.assert_close(steps.advantage, expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize("pull", [0, 0.7])
def test_only_the_pull_gives_a_logit_that_has_left_the_sparsemax_a_way_back(pull):
    learner, storage, steps = appraised(entropy_weight=0.01, logit_pull=pull)
    bias = learner.actor.output.bias
    with torch.no_grad():
        bias[0] = -3  # keeping
    order, sizes = pack(*storage.sequences(8))
    learner._loss(steps.select(torch.from_numpy(order)), sizes)[0].backward()
    assert bias.grad[0].item() == pytest.approx(-pull, abs=1e-6)


def test_the_learning_rate_settles_where_an_update_moves_the_policy_as_far_as_is_wanted():
    """The divergence grows with the square of a step, and is 16 times too large at first."""
    share = 1.0
    for _ in range(60):
        share = slowed(share, 0.016 * share**2, 0.001)
    assert share == pytest.approx(0.25, abs=1e-3)
    assert slowed(1.0, 0.0, 0.001) == slowed(0.5, 9.0, 0) == 1
