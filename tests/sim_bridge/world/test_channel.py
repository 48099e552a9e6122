import numpy as np
import pytest

from sim_bridge.world.channel import Channel
from sim_bridge.world.scenario import Scenario

CHANNEL = Channel(Scenario())
FAR = 5000  # from the ground station


def capacity(places, subchannels):
    return CHANNEL.capacity(np.array([places], float), np.array([subchannels]))[0]


@pytest.mark.parametrize(
    ("distance_m", "snr_db", "packets"), [(100, 31.45, 870), (500, 17.47, 485), (1100, 10.62, 0)]
)
def test_an_air_link_matches_the_link_budget(distance_m, snr_db, packets):
    links = capacity([(0, FAR, 150), (distance_m, FAR, 150)], [0, 1])
    assert 10 * np.log10(CHANNEL.air_snr_at_1m / distance_m**2) == pytest.approx(snr_db, abs=0.01)
    assert links[0, 1] == links[1, 0] == packets


@pytest.mark.parametrize(
    ("out_m", "snr_db", "packets"), [(0, 36.85, 1020), (200, 21.69, 601), (400, 10.62, 0)]
)
def test_a_ground_link_matches_the_link_budget_both_ways(out_m, snr_db, packets):
    place = (600, out_m, 150)
    assert 10 * np.log10(CHANNEL.ground_snr(np.array(place))) == pytest.approx(snr_db, abs=0.01)
    assert capacity([place], [0]).tolist() == [[0, packets], [packets, 0]]


def test_a_uav_on_the_senders_subchannel_makes_a_link_one_way():
    links = capacity([(0, FAR, 150), (400, FAR, 150), (700, FAR, 150)], [0, 1, 0])
    assert links[0, 1] == 0
    assert links[1, 0] > 0


def test_an_interferer_too_weak_to_be_heard_alone_does_not_count():
    assert capacity([(0, FAR, 150), (100, FAR, 150), (1200, FAR, 150)], [0, 1, 0])[0, 1] == 870


def test_interference_lowers_the_rate_by_shannons_formula():
    signal, interference = 10**3.1447, 10**3.1447 / 25  # from 100 m and from 500 m
    expected = 20e6 * np.log2(1 + signal / (1 + interference)) * 0.05 / 12_000
    assert capacity([(0, FAR, 150), (100, FAR, 150), (600, FAR, 150)], [0, 1, 0])[0, 1] == int(
        expected
    )


def test_nodes_in_one_place_have_a_finite_link():
    links = capacity([(600, 0, 0), (600, 0, 0)], [0, 1])
    assert 0 < links[0, 1] < 3000
    assert 0 < links[0, 2] < 3000
