"""The pieces of IPPO-DM, each against a library or a sum worked by hand."""

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
import torch

from sim_bridge.scenarios import load_scenario
from sim_bridge.wifi.calibration import range_m
from tests.uav_router.policy.views import random_view, view_of
from training.learning import dirichlet, networks
from training.learning.config import load_config
from training.learning.curriculum import held_out_episodes, training_episodes
from training.learning.imitation import Lessons
from training.learning.paper_reward import paper_reward
from training.learning.ppo import Learner
from training.learning.ranks import Ranks
from training.learning.rollout import Actor, collect
from training.learning.storage import estimate_advantages, pack
from training.learning.variety import vary
from training.simulator.simulator import Episode
from uav_router.policy.observation import RATIOS
from uav_router.policy.rules import RULES


@pytest.mark.parametrize(
    ("logits", "mask", "expected"),
    [
        ([0.2, 0.5, 0.3], [1, 1, 1], [0.2, 0.5, 0.3]),
        ([1.0, 0.6, -1.0], [1, 1, 1], [0.7, 0.3, 0]),
        ([5.0, 5.0, 9.0], [1, 1, 0], [0.5, 0.5, 0]),
        ([-3.0, 0.0, 0.0], [1, 0, 0], [1, 0, 0]),
    ],
)
def test_sparsemax_projects_onto_the_simplex(logits, mask, expected):
    split = dirichlet.sparsemax(torch.tensor([logits]), torch.tensor([mask]))
    assert split[0].tolist() == pytest.approx(expected, abs=1e-6)


def test_sparsemax_has_the_gradient_of_its_values():
    logits = torch.randn(20, 6, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    assert torch.autograd.gradcheck(
        dirichlet.sparsemax, (logits.requires_grad_(), torch.ones(20, 6))
    )


def test_the_masked_dirichlet_is_scipys_over_the_choices_that_exist():
    alpha, mask = torch.tensor([[0.5, 12.0, 3.0, 0.5]]), torch.tensor([[1.0, 1, 1, 0]])
    action, reference = [0.1, 0.6, 0.3], scipy.stats.dirichlet([0.5, 12, 3])
    density = dirichlet.log_density(alpha, mask, torch.tensor([[*action, 1]]).log())
    assert density.item() == pytest.approx(reference.logpdf(action), abs=1e-4)
    assert dirichlet.entropy(alpha, mask).item() == pytest.approx(reference.entropy(), abs=1e-4)


def test_the_cell_is_torchs_gru():
    network, reference = networks.build("paper"), torch.nn.GRUCell(256, 256)
    reference.weight_ih, reference.bias_ih = network.from_input.parameters()
    reference.weight_hh, reference.bias_hh = network.from_state.parameters()
    own, peers, state = torch.rand(3, 3), torch.rand(3, 8, 3), torch.rand(3, 256)
    expected = reference(network.encode(own, peers)[0], state)
    torch.testing.assert_close(network(own, peers, state)[1], expected)


def test_advantages_discount_over_idle_slots_and_stop_at_the_next_uav():
    reward, value = np.array([1, 2, 7], np.float32), np.array([3, 4, 5], np.float32)
    advantage, target = estimate_advantages(reward, value, np.array([2, 0, 0]), 0.5, 0.8)
    assert target == pytest.approx([1 + 0.25 * 4, 2, 7])
    assert advantage == pytest.approx([(2 - 3) + 0.16 * (2 - 4), 2 - 4, 7 - 5])


def test_the_papers_reward_pays_for_progress_and_not_for_overfilling():
    view = view_of(
        {"distance_m": 350}, {"distance_m": 700}, to_split=1000, time_left_s=0.4, width=2
    )

    def reward(*shares):
        return paper_reward(view, np.array([shares], np.float32))[0]

    assert reward(1, 0, 0) == pytest.approx(-0.2 * 0.5 - 0.8 * 0.1)
    assert reward(0, 1, 0) == pytest.approx(0.2 * 0.5 + 0.8 * np.tanh(-3.5 * 0.5 - 0.35))
    assert reward(0, 0.5, 0.5) == pytest.approx(0.8 * np.tanh(-0.35))


@pytest.mark.parametrize("name", ["ippo-dm", "ippo-dm-paper"])
def test_unrolling_stored_sequences_repeats_what_the_actor_did(name):
    config = load_config(name)[0]
    network = networks.build(config.model)
    torch.nn.init.normal_(network.output.weight, std=0.1)
    episode = Episode(load_scenario("high", uavs=10, duration_s=1), 1000)
    storage, _ = collect([episode], Actor(network, config, explores=True), config)
    order, sizes = pack(*storage.sequences(5))
    assert sorted(order) == list(range(len(storage.row)))
    inputs = (storage.own, storage.peers, storage.state)
    split, _ = network.unroll(*(torch.from_numpy(array[order]) for array in inputs), sizes)
    np.testing.assert_allclose(split.detach(), storage.split[order], atol=1e-5)


def test_updates_raise_the_papers_reward():
    config = load_config("ippo-dm-paper", ppo={"policy_clip": 0.3, "discount": 0, "rounds": 3})[0]
    learner, rng = Learner(config, Ranks(torch.device("cpu"))), np.random.default_rng(0)
    episode, means = Episode(load_scenario("high", uavs=12, duration_s=1), 1000), []
    for _ in range(5):
        storage, _ = collect([episode], Actor(learner.actor, config, explores=True), config)
        means.append(storage.reward.mean())
        learner.update([storage], None, 2e-3, rng)
    assert means[-1] > means[0] + 0.03


@pytest.mark.parametrize("seed", range(20))
def test_the_capped_softmax_fills_up_to_one_level(seed):
    rng = np.random.default_rng(seed)
    logits, caps, mask = rng.uniform(-8, 8, 6), rng.random(6) ** 3, rng.random(6) < 0.8

    def split(level):
        return np.array([level, *np.minimum(caps, level * np.exp(logits)) * mask])

    level = scipy.optimize.brentq(lambda level: split(level).sum() - 1, 0, 1, xtol=1e-14)
    found = dirichlet.capped_softmax(
        *(torch.tensor(each[None]).float() for each in (logits, caps, mask))
    )
    np.testing.assert_allclose(found[0], split(level), atol=1e-5)


def test_the_actor_does_not_care_about_the_order_of_candidates():
    network = networks.build("ippo-dm")
    seen = RATIOS.observe(random_view(np.random.default_rng(0), 50, 6))
    own, peers = torch.tensor(seen.own), torch.tensor(seen.peers)
    torch.testing.assert_close(
        network(own, peers)[:, 1:], network(own, peers.flip(1))[:, 1:].flip(1)
    )


def test_imitation_teaches_the_rules_choice_on_views_that_it_has_not_seen():
    learner, rng = (
        Learner(load_config("ippo-dm")[0], Ranks(torch.device("cpu"))),
        np.random.default_rng(0),
    )
    taught, unseen = (Lessons.made_up(count, RULES["airtime"], rng) for count in (20_000, 1000))

    def misplaced():
        split = learner.actor(torch.tensor(unseen.own), torch.tensor(unseen.peers)).detach().numpy()
        return (abs(split - unseen.split).sum(1) / 2).mean()

    before = misplaced()
    learner.imitate([taught], 400, 0, rng)
    assert misplaced() < 0.08 < 0.25 < before


def test_a_run_on_both_channels_flies_its_share_on_wifi_and_keeps_those_flights_short():
    config = load_config("ippo-dm", varied=0)[0]
    scenarios = [load_scenario(name) for name in ("paper", "wifi-busy", "wifi-images")]
    episodes = [each.scenario for each in training_episodes(config, scenarios, range(128))]
    on_wifi = [(each.name, each.duration_s) for each in episodes if each.radio.is_wifi]
    assert on_wifi == [("wifi-busy", 4), ("wifi-images", 4)] * 4
    for_ppo = training_episodes(config, scenarios, range(128), for_ppo=True)
    assert {each.scenario.name for each in for_ppo} == {"paper"}


@pytest.mark.parametrize("name", ["wifi-overload", "wifi-images", "wifi-chain"])
def test_varied_swarms_keep_their_field_in_proportion_to_their_range(name):
    base, rng = load_scenario(name), np.random.default_rng(0)
    varied = [vary(base, 1000, 8, rng).scenario for _ in range(100)]
    sizes = np.array([range_m(each.radio) / range_m(base.radio) for each in varied])
    lengths = np.array([each.airspace.size_m[1] / base.airspace.size_m[1] for each in varied])
    assert (abs(np.log(lengths / sizes)) <= np.log(1.25) + 1e-9).all()
    assert sizes.max() / sizes.min() == pytest.approx(1 if base.scripted else 6, rel=0.2)


def test_training_never_flies_a_reporting_or_a_held_out_seed():
    config, scenarios = load_config("ippo-dm")[0], [load_scenario("paper")]
    training = training_episodes(config, scenarios, range(1100))
    held_out = [episode.seed for episode in held_out_episodes(config, scenarios)]
    assert 1000 <= min(held_out) <= max(held_out) < min(episode.seed for episode in training)
    assert {episode.scenario.candidates for episode in training} == set(range(2, 13))
    assert any(episode.unlocated for episode in training)
