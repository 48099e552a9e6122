import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.uav_router.policy.views import view_of
from uav_router.policy.split import apportion, packet_counts, resample


def shares(*values):
    return np.array([values], np.float32)


@pytest.mark.parametrize(
    ("queue", "expected"),
    [
        (300, [1 / 5, 0, 4 / 5, 0]),
        (301, [1 / 8, 0, 4 / 8, 3 / 8]),
        (5000, [0.1, 0.2, 0.4, 0.3]),
    ],
)
def test_resampling_keeps_one_candidate_for_each_step_of_queue(queue, expected):
    pruned = resample(shares(0.1, 0.2, 0.4, 0.3), np.array([queue], np.float32), 300)
    assert pruned[0] == pytest.approx(expected)


def test_a_lone_packet_is_not_rounded_away():
    view = view_of({}, {}, {}, {}, to_split=1)
    assert packet_counts(shares(0.25, 0, 0.25, 0.25, 0.25), view).tolist() == [[0, 1, 0, 0]]


def test_counts_stop_at_the_link_and_at_the_room():
    view = view_of({"rate": 100}, {"free": 30}, {}, to_split=900, width=3)
    assert packet_counts(shares(0, 1 / 3, 1 / 3, 1 / 3), view).tolist() == [[100, 30, 300]]


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 1000), min_size=5, max_size=5).filter(any), st.integers(0, 20_000))
def test_rounding_moves_no_share_by_more_than_a_packet(weights, queue):
    exact = np.array(weights) / sum(weights)
    counts = apportion(shares(*exact), view_of(to_split=queue))[0]
    assert (abs(counts - exact[1:] * queue) < 1.01).all()
    assert not counts[exact[1:] == 0].any()
    assert counts.sum() == queue if weights[0] == 0 else counts.sum() <= queue
