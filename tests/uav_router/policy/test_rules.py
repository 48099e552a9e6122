from pathlib import Path

import numpy as np
import pytest

from tests.paths import SAMPLES
from tests.uav_router.policy.views import random_view, view_of
from training.learning.made_up import made_up_view
from uav_router.policy.catalog import load_policy
from uav_router.policy.names import SHIPPED_MODELS
from uav_router.policy.rules import RULES
from uav_router.policy.split import apportion, packet_counts
from uav_router.policy.view import LOYALTY, Own, Peer


def planned(name, view, seed=0):
    policy = load_policy(name)
    shares = policy.split(view, policy.initial_state(1), np.random.default_rng(seed)).shares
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


@pytest.mark.parametrize("name", [*RULES, "ippo-dm-paper"])
def test_the_destination_gets_what_its_link_carries_before_any_relay(name):
    direct = {"direct": 1, "rate": 300, "id": 9}
    view = view_of(direct, {"cost": 1, "distance_m": 100}, to_split=200, cost=1)
    assert planned(name, view) == [200, 0, 0, 0]
    view.own[0, [Own.TO_SPLIT, Own.BACKLOG]] = 3000
    assert planned(name, view)[0] == 300


def on_one_radio(*airtimes_ms, **more):
    """The first is the next hop in use."""
    peers = [
        {"apart": 0, "cost": 1, "rate": 50, "airtime_s": ms / 1000, "link_airtime_s": ms / 2000}
        | {name: values[place] for name, values in more.items()}
        for place, ms in enumerate((LOYALTY * airtimes_ms[0], *airtimes_ms[1:]))
    ]
    return view_of(*peers, to_split=130, shared=1, airtime_s=airtimes_ms[0] / 1000)


def test_airtime_spills_only_onto_paths_within_a_quarter_and_not_while_the_radio_is_full():
    assert planned("airtime", on_one_radio(2, 2.4, 2.6)) == [50, 50, 0, 0]
    assert planned("airtime", on_one_radio(2, 2.4, radio_congested=(1, 1))) == [50, 0, 0, 0]


def test_airtime_leaves_a_slow_path_alone_until_its_head_start_is_used_up():
    assert planned("airtime", on_one_radio(2, 2, latency_s=(0.3, 0.001))) == [0, 50, 0, 0]
    assert planned("airtime", on_one_radio(2, 2, latency_s=(0.03, 0.001))) == [50, 50, 0, 0]


@pytest.mark.parametrize(
    "name",
    [*RULES, *SHIPPED_MODELS, *sorted(SAMPLES.glob("model-*.onnx"))],
    ids=lambda name: Path(name).stem,
)
@pytest.mark.parametrize("width", [1, 2, 8, 12, "real links"])
def test_every_policy_gives_a_valid_split_of_any_view(name, width):
    rng, policy = np.random.default_rng(len(str(width))), load_policy(name)
    view = made_up_view(300, rng) if width == "real links" else random_view(rng, 300, width)
    state, width = policy.initial_state(300), view.peers.shape[1]
    own, peers = view.own.copy(), view.peers.copy()
    shares = policy.split(view, state, rng).shares
    assert shares.shape == (300, 1 + width)
    assert (shares >= 0).all()
    assert shares.sum(1) == pytest.approx(1, abs=1e-5)
    assert not shares[:, 1:][view.peers[..., Peer.PRESENT] == 0].any()
    assert (packet_counts(shares, view).sum(1) <= view.own[:, Own.TO_SPLIT]).all()
    assert not state.any()
    np.testing.assert_array_equal(view.own, own)
    np.testing.assert_array_equal(view.peers, peers)
