import numpy as np
import pytest

from tests.uav_router.policy.views import random_view, view_of
from uav_router.policy.catalog import SHIPPED_MODELS, load_policy
from uav_router.policy.rules import RULES
from uav_router.policy.split import apportion, packet_counts
from uav_router.policy.view import Own, Peer


def planned(name, view, seed=0):
    policy = load_policy(name)
    shares, _ = policy.split(view, policy.initial_state(1), np.random.default_rng(seed))
    return apportion(shares, view)[0].tolist()


def test_greedy_sends_everything_to_the_nearest_even_backwards():
    view = view_of({"distance_m": 900}, {"distance_m": 700}, to_split=2000)
    assert planned("greedy", view) == [0, 2000, 0, 0]


def test_heuristic_shares_equally_among_closer_candidates():
    view = view_of({"distance_m": 100}, {"distance_m": 700}, {"distance_m": 500}, to_split=1000)
    assert planned("heuristic", view) == [500, 0, 500, 0]


def test_heuristic_picks_one_candidate_at_random_for_a_short_queue():
    view = view_of({"distance_m": 100}, {"distance_m": 500}, to_split=300)
    plans = {tuple(planned("heuristic", view, seed)) for seed in range(20)}
    assert plans == {(300, 0, 0, 0), (0, 300, 0, 0)}


def test_fill_takes_the_nearest_first_each_up_to_its_limit():
    peers = {"distance_m": 500}, {"distance_m": 100, "free": 120}, {"distance_m": 700}
    assert planned("fill", view_of(*peers, to_split=400)) == [280, 120, 0, 0]
    assert planned("fill", view_of(*peers, to_split=900)) == [500, 120, 0, 0]


@pytest.mark.parametrize("name", ["heuristic", "fill"])
@pytest.mark.parametrize("distance_m", [700, np.nan])
def test_with_nobody_known_to_be_closer_all_is_kept(name, distance_m):
    assert planned(name, view_of({"distance_m": distance_m}, to_split=50)) == [0, 0, 0, 0]


def test_backpressure_uses_each_link_by_its_score():
    sideways = {"cost": 2, "distance_m": 500}  # 0 + 0.1 + 0.6 − 0.3
    downhill = {"cost": 1, "distance_m": 300}  # 1 + 0.3 + 0.6 − 0.3
    uphill = {"cost": 3, "distance_m": 600}  # −1 + 0 + 0.6 − 0.3
    view = view_of(sideways, downhill, uphill, to_split=2000)
    assert planned("backpressure", view) == [200, 500, 0, 0]
    view.own[0, Own.TO_SPLIT] = 550
    assert planned("backpressure", view) == [50, 500, 0, 0]


def test_backpressure_needs_no_positions():
    view = view_of({"cost": 1, "backlog": 1000}, to_split=1000, distance_m=np.nan)
    assert planned("backpressure", view) == [350, 0, 0, 0]


@pytest.mark.parametrize("name", [*RULES, *SHIPPED_MODELS])
@pytest.mark.parametrize("width", [1, 2, 8, 12])
def test_every_policy_gives_a_valid_split_of_any_view(name, width):
    rng, policy = np.random.default_rng(width), load_policy(name)
    view, state = random_view(rng, 300, width), policy.initial_state(300)
    own, peers = view.own.copy(), view.peers.copy()
    shares, _ = policy.split(view, state, rng)
    assert shares.shape == (300, 1 + width)
    assert (shares >= 0).all()
    assert shares.sum(1) == pytest.approx(1, abs=1e-5)
    assert not shares[:, 1:][view.peers[..., Peer.PRESENT] == 0].any()
    assert (packet_counts(shares, view).sum(1) <= view.own[:, Own.TO_SPLIT]).all()
    assert not state.any()
    np.testing.assert_array_equal(view.own, own)
    np.testing.assert_array_equal(view.peers, peers)
