import numpy as np
import pytest

from sim_bridge.netns.medium import WallMedium
from sim_bridge.netns.tap import hardware_address
from sim_bridge.world.scenario import Scenario

FULL_BYTES = 1000
EVERYONE = b"\xff" * 6


def frame(receiver, size=FULL_BYTES, mark=b""):
    return (hardware_address(receiver) + mark).ljust(size, b"\0")


def line(queue=10_000, **radio):
    """Node 0 reaches 1 at 5 frames a slot, which is 100 a second. Nothing else is linked."""
    heard = [[], [], []]
    receivers = [lambda data, each=each: each.append(data) or True for each in heard]
    scenario = Scenario(uavs=2).changed(radio=radio)
    medium = WallMedium(scenario, FULL_BYTES, [queue] * 3, receivers, np.random.default_rng(0))
    medium.begin_slot(np.array([[0, 5, 0], [0, 0, 0], [0, 0, 0]]))
    return medium, heard


@pytest.mark.parametrize(("size", "a_second"), [(FULL_BYTES, 100), (FULL_BYTES // 4, 400)])
def test_a_link_carries_its_capacity_by_the_byte_in_order_and_unaltered(size, a_second):
    medium, heard = line()
    sent = [frame(1, size, number.to_bytes(2, "big")) for number in range(1000)]
    for each in sent:
        medium.send(0, each, 0.0)
    medium.serve(0.999)
    assert heard[1] == sent[:a_second]


def test_a_frame_without_a_link_is_counted():
    medium, heard = line()
    for sender, receiver in ((0, 2), (1, 0), (0, 77)):
        medium.send(sender, frame(receiver), 0.0)
    assert (heard, medium.lost) == ([[], [], []], {"no_link": 3})


def test_waiting_frames_are_lost_with_their_link():
    medium, heard = line()
    for _ in range(4):
        medium.send(0, frame(1), 0.0)
    medium.begin_slot(np.zeros((3, 3), int))
    medium.serve(1.0)
    assert (len(heard[1]), medium.lost) == (1, {"no_link": 3})


def test_a_full_queue_counts_what_it_drops():
    medium, heard = line(queue=3)
    for _ in range(10):
        medium.send(0, frame(1), 0.0)
    medium.serve(1.0)
    assert (len(heard[1]), medium.lost) == (4, {"over_capacity": 6})


def test_a_broadcast_needs_a_link_but_no_capacity():
    medium, heard = line()
    for _ in range(500):
        medium.send(0, EVERYONE.ljust(FULL_BYTES), 0.0)
    assert list(map(len, heard)) == [0, 500, 0]


@pytest.mark.parametrize(
    ("setting", "target"), [("frame_loss", frame(1)), ("beacon_loss", EVERYONE)]
)
def test_loss_takes_its_share(setting, target):
    medium, heard = line(**{setting: 0.25})
    for second in range(2000):
        medium.send(0, target, float(second))
    assert len(heard[1]) == pytest.approx(1500, abs=60)
