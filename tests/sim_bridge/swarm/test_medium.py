import numpy as np
import pytest

from sim_bridge.swarm.ipc_channel import BROADCAST, Frames, hearers_of
from sim_bridge.swarm.medium import Medium
from sim_bridge.world.scenario import Scenario

# 0 and 1 reach each other; 0 reaches 2, but not the other way.
CAPACITY = np.array([[0, 5, 7], [3, 0, 0], [0, 0, 0]], np.int32)


def medium(**radio):
    made = Medium(Scenario().changed(uavs=2, radio=radio), np.random.default_rng(1))
    made.begin_slot(CAPACITY)
    return made


def frames(sender, receiver, count, control=False):
    return Frames(sender, receiver, 2, control, 0.0, bytes(range(2 * count)))


def test_a_link_carries_its_capacity_in_a_slot_and_no_more():
    air = medium()
    arrived = air.carry([frames(0, 1, 3), frames(0, 1, 3), frames(0, 1, 1)])
    assert [each.data for each in arrived] == [bytes(range(6)), bytes(range(4))]
    assert air.lost == {"over_capacity": 2}
    air.begin_slot(CAPACITY)
    assert air.carry([frames(0, 1, 5)])[0].data == bytes(range(10))


def test_control_frames_need_a_link_but_none_of_its_capacity():
    air = medium()
    sent = [frames(1, 0, 3), frames(1, 0, 9, True), frames(2, 0, 1, True), frames(2, 0, 4)]
    assert [len(each.data) // 2 for each in air.carry(sent)] == [3, 9]
    assert air.lost == {"no_link": 4}


def test_a_broadcast_reaches_all_in_range_with_the_rate_back():
    (arrived,) = medium().carry([frames(0, BROADCAST, 1, True)])
    assert [*hearers_of(arrived)] == [(1, 60), (2, 0)]


def test_beacons_are_lost_at_the_scenarios_rate():
    arrived = medium(beacon_loss=0.3).carry([frames(0, BROADCAST, 1, True)] * 1000)
    heard = [hearer for each in arrived for hearer in hearers_of(each)]
    assert len(heard) / 2000 == pytest.approx(0.7, abs=0.03)


def test_frame_loss_takes_whole_data_frames_out_of_a_burst_and_counts_them():
    air, arrived = medium(frame_loss=0.25), []
    for _ in range(400):
        air.begin_slot(CAPACITY)
        for burst in air.carry([frames(0, 1, 5)]):
            arrived += [burst.data[at : at + 2] for at in range(0, len(burst.data), 2)]
    assert set(arrived) == {bytes([2 * n, 2 * n + 1]) for n in range(5)}
    assert len(arrived) == pytest.approx(1500, abs=60)
    assert air.lost == {"frame_loss": 2000 - len(arrived)}


def test_on_a_shared_channel_neighbours_split_the_slot_and_control_frames_pass():
    air = medium(assignment="shared")
    air.begin_slot(10 - 10 * np.eye(3, dtype=np.int32))
    arrived = air.carry([frames(0, 2, 4), frames(0, 2, 4), frames(1, 2, 8)])
    sizes = [[len(each.data) // 2 for each in arrived if each.sender == n] for n in (0, 1)]
    assert sizes == [[4, 1], [5]]
    later = air.carry([frames(1, 0, 3), frames(2, 0, 1, True)])
    assert [each.control for each in later] == [True]
    assert air.lost == {"no_airtime": 9}
