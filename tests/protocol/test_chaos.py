import pytest

from tests.chaos.storm import Storm
from tests.chaos.strain import Strain


@pytest.mark.parametrize("seed", range(12))
def test_the_invariants_hold_under_random_faults(seed):
    Storm(seed).run()


@pytest.mark.parametrize("seed", range(12))
def test_light_traffic_arrives_beside_heavy(seed):
    Strain(seed).run()


def test_a_seed_repeats_exactly():
    assert Storm(40).run() == Storm(40).run() != Storm(41).run()
