import numpy as np
import pytest

from tests.uav_router.policy.views import random_view
from uav_router.policy.catalog import load_policy
from uav_router.policy.features import OWN, PEERS, features
from uav_router.policy.single import Rows, SingleActor
from uav_router.policy.view import Peer


def each_uav(view):
    for own, peers in zip(view.own.tolist(), view.peers.tolist(), strict=True):
        yield Rows(own, [each for each in peers if each[Peer.PRESENT]], view.slot_s)


def test_one_router_gets_the_answer_that_it_would_in_a_batch():
    model, view = load_policy("ippo-dm"), random_view(np.random.default_rng(0), 300, 6)
    view = view.select(view.has_choice().nonzero()[0])
    batch = model.split(view, model.initial_state(len(view.own)), np.random.default_rng(0))
    actor, pruned = model.single_actor(), 0
    for rows, raw, shares in zip(each_uav(view), batch.raw, batch.shares, strict=True):
        width = 1 + len(rows.peers)
        assert actor.raw_split(rows) == pytest.approx(raw[:width], abs=1e-5)
        assert actor.resampled(raw[:width].tolist(), rows) == pytest.approx(
            shares[:width], abs=1e-5
        )
        pruned += (shares[:width] == 0).any()
    assert pruned > 20


def test_a_model_that_takes_some_features_gets_just_those():
    rows = next(k for k in each_uav(random_view(np.random.default_rng(0), 50, 2)) if k.peers[1:])
    inputs = bytearray(4 * (2 + 2 * 2))
    actor = SingleActor(lambda _: (inputs, memoryview(b""), list), ([3, 0], [0, 2]), 1, 0)
    actor.raw_split(rows)
    values, first, second = features(rows.own, rows.peers, 0.05), len(OWN), len(OWN) + len(PEERS)
    wanted = [values[k] for k in (3, 0, first, first + 2, second, second + 2)]
    assert np.frombuffer(inputs, np.float32) == pytest.approx(wanted)


def test_a_model_with_memory_is_asked_as_a_batch():
    assert load_policy("ippo-dm-paper").single_actor() is None
