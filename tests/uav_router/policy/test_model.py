import json
import subprocess
import sys

import numpy as np
import onnx
import pytest

from tests.uav_router.policy.views import random_view, view_of
from uav_router.errors import InputError
from uav_router.policy.catalog import load_policy
from uav_router.policy.observation import PAPER, RATIOS
from uav_router.policy.split import packet_counts
from uav_router.policy.view import Own, Peer, View
from uav_router.resources import shipped

SHIPPED = shipped("models", "ippo-dm.onnx")
MODEL = load_policy("ippo-dm")


def decide(view, policy=MODEL):
    return policy.split(view, policy.initial_state(len(view.own)), np.random.default_rng(0)).shares


def refusal(path):
    with pytest.raises(InputError) as error:
        load_policy(path)
    assert str(path) in str(error.value)
    assert "\n" not in str(error.value)
    return str(error.value)


def test_a_missing_file_is_refused_with_the_known_names(tmp_path):
    assert "backpressure" in refusal(tmp_path / "none.onnx")


@pytest.mark.parametrize("kept_bytes", [0, 100, 20_000])
def test_a_truncated_file_is_refused_quietly(tmp_path, capfd, kept_bytes):
    path = tmp_path / "cut.onnx"
    path.write_bytes(SHIPPED.read_bytes()[:kept_bytes])
    assert "cut short" in refusal(path)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (None, "no routing policy"),
        ({"version": 4}, "version 4"),
        ({"features": {"own": ["mood"], "peers": []}}, "other features"),
        ({"observation": "thermal"}, "damaged metadata"),
        ({"admission": {"reserve": 1.5}}, "reserve is 1.5"),
        ({"admission": {"unknown_lever": True}}, "unknown_lever"),
    ],
)
def test_a_foreign_file_is_refused_with_the_reason(tmp_path, change, message):
    model = onnx.load(SHIPPED)
    fields = json.loads(model.metadata_props[0].value)
    onnx.helper.set_model_props(
        model, {"uav_router": json.dumps(fields | change)} if change else {}
    )
    onnx.save(model, tmp_path / "foreign.onnx")
    assert message in refusal(tmp_path / "foreign.onnx")


def test_a_graph_that_does_not_fit_its_metadata_is_refused(tmp_path):
    model, other = onnx.load(SHIPPED), onnx.load(shipped("models", "ippo-dm-paper.onnx"))
    model.metadata_props[0].value = other.metadata_props[0].value
    onnx.save(model, tmp_path / "mixed.onnx")
    assert "its graph" in refusal(tmp_path / "mixed.onnx")


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("name", ["ippo-dm", "ippo-dm-paper"])
def test_weights_that_are_not_finite_show_in_the_shares(tmp_path, name):
    model = onnx.load(shipped("models", f"{name}.onnx"))
    (layer,) = (weights for weights in model.graph.initializer if weights.name == "output.weight")
    layer.raw_data = np.full(layer.dims, np.nan, np.float32).tobytes()
    onnx.save(model, tmp_path / "nan.onnx")
    shares = decide(view_of({"cost": 1}, to_split=2000), load_policy(tmp_path / "nan.onnx"))
    assert not np.isfinite(shares).all()


def test_a_model_gets_just_the_features_that_its_file_names():
    view = random_view(np.random.default_rng(0), 5, 3)
    some = RATIOS.with_only(["fill", "queue"], ["present", "direct"]).observe(view)
    np.testing.assert_allclose(some.own[:, 0], view.own[:, Own.BACKLOG] / 2500 - 1, atol=1e-6)
    np.testing.assert_array_equal(some.peers[..., 1], view.peers[..., Peer.DIRECT])


def test_a_uav_decides_alone_as_it_does_in_a_batch():
    view = random_view(np.random.default_rng(1), 40, 8)
    alone = [decide(view.select(np.array([row])))[0] for row in range(40)]
    np.testing.assert_allclose(alone, decide(view), atol=1e-4)


def test_unused_rows_and_ids_change_nothing():
    view = random_view(np.random.default_rng(2), 200, 4)
    wider = View(view.own, np.pad(view.peers, ((0, 0), (0, 8), (0, 0))), view.slot_s)
    wider.peers[..., Peer.ID] *= 7
    np.testing.assert_allclose(decide(wider)[:, :5], decide(view), atol=1e-4)


def test_a_faster_radio_with_more_data_looks_the_same():
    view = random_view(np.random.default_rng(3), 200, 8)
    view = view.select(view.has_choice().nonzero()[0])
    scaled = View(view.own.copy(), view.peers.copy(), view.slot_s)
    scaled.own[:, [Own.TO_SPLIT, Own.BACKLOG, Own.BUFFER, Own.GROUND_RATE, Own.DEMAND]] *= 16
    scaled.peers[..., [Peer.RATE, Peer.FREE, Peer.BACKLOG, Peer.GROUND_RATE]] *= 16
    np.testing.assert_allclose(decide(scaled), decide(view), atol=1e-4)


@pytest.mark.parametrize("located", [1, np.nan])
@pytest.mark.parametrize("hops", [2, 3, 6])
@pytest.mark.parametrize("ways_down", [1, 2])
@pytest.mark.parametrize(("queue", "rate"), [(1, 5), (1, 900), (20, 80), (50, 80), (300, 900)])
def test_pings_and_streams_go_downhill_at_once(located, hops, ways_down, queue, rate):
    def peer(cost):
        return {"cost": cost, "delay_slots": cost, "rate": rate, "distance_m": 300 * cost * located}

    own = {"cost": hops, "delay_slots": hops, "distance_m": 300 * hops * located}
    view = view_of(*[peer(hops - 1)] * ways_down, peer(hops), peer(hops), to_split=queue, **own)
    state, rng = MODEL.initial_state(1), np.random.default_rng(0)
    for _ in range(10):
        _, shares, state = MODEL.split(view, state, rng)
        assert packet_counts(shares, view)[0, :ways_down].sum() == queue


def test_the_papers_observation_sorts_candidates_by_id_and_restores_their_order():
    view = view_of(
        {"id": 6, "distance_m": 700}, {"id": 0, "free": 100}, to_split=500, time_left_s=1
    )
    seen = PAPER.observe(view)
    assert seen.own[0] == pytest.approx([600 / 1400, 2 / 3, 0.1])
    np.testing.assert_allclose(seen.peers[0, :3], [(1 / 35, 0, 0.1), (0.2, 0.5, 0.5), (0, 0, 0)])
    shares = np.array([[0.1, 0.2, 0.7, 0, 0, 0, 0, 0, 0]], np.float32)
    assert seen.in_view_order(shares, view)[0] == pytest.approx([0.1, 0.7, 0.2, 0, 0])


def test_a_model_flies_without_torch_or_numba():
    code = (
        "import sys; from uav_router.policy.catalog import load_policy; load_policy('ippo-dm'); "
        "sys.exit(len({'torch', 'numba', 'onnx'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=shipped()).returncode == 0
