import numpy as np
import pytest

from sim_bridge.netns.shared_medium import SharedMedium
from sim_bridge.world.scenario import Scenario
from tests.sim_bridge.netns.test_wall_medium import FULL_BYTES, frame


def carried_in_a_second(links, senders):
    """Each link alone would carry 5 frames a slot, which is 100 a second."""
    heard = [[] for _ in range(4)]
    receivers = [lambda data, each=each: each.append(data) or True for each in heard]
    scenario = Scenario(uavs=3).changed(radio={"assignment": "shared"})
    medium = SharedMedium(scenario, FULL_BYTES, [150] * 4, receivers, np.random.default_rng(0))
    capacity = np.zeros((4, 4), np.int32)
    for one, other in links:
        capacity[one, other] = capacity[other, one] = 5
    medium.begin_slot(capacity)
    for sender, receiver in senders * 200:
        medium.send(sender, frame(receiver), 0.0)
    for now in np.arange(0, 1, 0.003):
        medium.serve(now)
    return [len(heard[receiver]) for _, receiver in senders], medium.lost


def test_links_out_of_earshot_keep_their_capacity():
    carried, _ = carried_in_a_second([(0, 1), (2, 3)], [(0, 1), (2, 3)])
    assert carried == pytest.approx([100, 100], abs=2)


def test_senders_that_hear_each_other_halve_the_air():
    carried, _ = carried_in_a_second([(0, 1), (2, 3), (0, 2)], [(0, 1), (2, 3)])
    assert carried == pytest.approx([50, 50], abs=2)


def test_frames_without_room_or_without_a_link_are_counted():
    assert carried_in_a_second([], [(0, 1)]) == ([0], {"over_capacity": 50, "no_link": 150})
