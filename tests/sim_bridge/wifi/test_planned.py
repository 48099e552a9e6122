"""The linear program, on cases that can be worked out by hand."""

import numpy as np
import pytest

from sim_bridge.wifi.planned import plan


def chain(*radios_mbps):
    """Three nodes in a row, of which all sense each other."""
    links = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    return np.multiply.outer(radios_mbps, links), np.ones((len(radios_mbps), 3, 3), bool)


def test_two_hops_on_one_channel_carry_half_of_nine_tenths_of_a_link():
    planned = plan(*chain(10.0), {(0, 2): 9.0})
    assert planned.admitted == {(0, 2): pytest.approx(0.5)}
    assert planned.flows_mbps[1, 2] == pytest.approx(np.array([[0, 0, 4.5]]))


def test_a_second_radio_doubles_that_and_a_link_below_two_mbps_adds_nothing():
    assert plan(*chain(10.0, 10.0), {(0, 2): 18.0}).admitted[0, 2] == pytest.approx(0.5)
    assert plan(*chain(10.0, 1.9), {(0, 2): 18.0}).admitted[0, 2] == pytest.approx(0.25)


def test_a_far_source_keeps_its_first_fifth_beside_a_near_one_that_could_fill_the_air():
    admitted = plan(*chain(10.0), {(0, 2): 10.0, (1, 2): 10.0}).admitted
    assert admitted == {(0, 2): pytest.approx(0.2), (1, 2): pytest.approx(0.5)}


def test_loads_for_several_destinations_share_the_air_and_one_without_a_path_gets_none():
    rates_mbps, is_sensed = chain(10.0)
    admitted = plan(rates_mbps, is_sensed, {(1, 2): 9.0, (1, 0): 9.0}).admitted
    assert [*admitted.values()] == pytest.approx([0.5, 0.5])
    assert plan(0 * rates_mbps, is_sensed, {(0, 2): 1.0}) == ({(0, 2): 0}, {})
