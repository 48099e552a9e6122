import copy

import numpy as np
import pytest
import torch

from sim_bridge.scenarios import load_scenario
from training.learning import networks
from training.learning.config import load_config
from training.learning.rollout import Actor
from training.learning.search import follow_leads, try_nudges
from training.simulator.evaluate import run_batch
from training.simulator.simulator import Episode
from uav_router.errors import InputError
from uav_router.policy.observation import CONTESTED

CONFIG = load_config("ippo-dm")
SMALL = load_scenario("overload", uavs=12, duration_s=1)


def seeded_network():
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        return networks.build("field")


def test_a_nudged_flight_is_that_of_an_actor_with_those_weights():
    network, episodes = seeded_network(), [Episode(SMALL, 1000), Episode(SMALL, 1001)]
    config = load_config("ippo-dm", search={"noise": 0.5})
    directions, _, outcomes = try_nudges(network, episodes, config, np.random.default_rng(0))
    for sign, outcome in ((1, outcomes[1]), (-1, outcomes[3])):
        moved = copy.deepcopy(network)
        moved.output.weight.data += torch.tensor(sign * 0.5 * directions[1])
        (alone,) = run_batch(episodes[1:], Actor(moved, CONFIG), "field")
        assert alone.transmissions == pytest.approx(outcome.transmissions, rel=0.005)
    assert outcomes[1].transmissions != pytest.approx(outcomes[3].transmissions, rel=0.02)


def test_the_search_mends_an_actor_that_hoards_its_packets():
    network, rng = seeded_network(), np.random.default_rng(0)
    network.output.weight.data[0, CONTESTED] = -1.5
    held_out = [Episode(SMALL, seed) for seed in range(1000, 1008)]

    def on_time():
        return np.mean(
            [each.on_time for each in run_batch(held_out, Actor(network, CONFIG), "field")]
        )

    before = on_time()
    for first in range(2000, 2048, 16):
        episodes = [Episode(SMALL, seed) for seed in range(first, first + 16)]
        follow_leads(network, *try_nudges(network, episodes, CONFIG, rng)[:2], step=0.1)
    assert on_time() > before + 0.05


def test_the_papers_network_is_not_searched():
    with pytest.raises(InputError, match="should be 0 for model paper"):
        load_config("ippo-dm-paper", search={"share": 0.5})
