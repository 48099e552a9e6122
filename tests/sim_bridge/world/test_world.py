import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sim_bridge.scenarios import load_scenario
from sim_bridge.world.world import World
from uav_router.errors import InputError

PAPER = load_scenario("paper")
ARRAYS = ("position_m", "velocity_mps", "capacity", "task_packets", "task_deadline_slots")


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 25), min_size=1, max_size=5), st.integers(0, 100))
def test_the_cut_into_stretches_changes_nothing(cuts, seed):
    scenario = load_scenario("hopping", uavs=30, duration_s=1)
    whole, world = World(scenario, seed).advance(sum(cuts)), World(scenario, seed)
    parts = [world.advance(slots) for slots in cuts]
    assert [part.first_slot for part in parts] == [0, *np.cumsum(cuts[:-1])]
    for name in ARRAYS:
        joined = np.concatenate([getattr(part, name) for part in parts])
        np.testing.assert_array_equal(joined, getattr(whole, name))


def test_uavs_stay_in_the_airspace_and_within_their_speeds():
    flight = World(PAPER.changed(uavs=5), 0).advance(5000)
    speed = abs(flight.velocity_mps)
    assert ((flight.position_m >= (0, 0, 100)) & (flight.position_m <= (1200, 1200, 200))).all()
    assert ((speed >= (15, 15, 5)) & (speed <= (50, 50, 20))).all()
    assert speed.mean((0, 1)) == pytest.approx((25, 25, 10), rel=0.03)
    assert (np.ptp(flight.position_m, axis=0) > (1100, 1100, 90)).all()


def test_a_flat_airspace_holds_its_altitude():
    flight = World(PAPER.changed(airspace={"altitude_m": (120, 120)}), 0).advance(50)
    assert (flight.position_m[..., 2] == 120).all()
    assert (flight.velocity_mps[..., 2] == 0).all()


def test_tasks_have_the_papers_rate_sizes_and_deadlines():
    flight = World(PAPER.changed(duration_s=50), 0).advance(1060)
    born = flight.task_packets > 0
    packets, slots = flight.task_packets[born], flight.task_deadline_slots[born]
    assert born[:1000].mean() == pytest.approx(0.03, rel=0.1)
    assert not born[1000:].any()
    assert 334 <= packets.min() < 350 < 1320 < packets.max() <= 1334
    assert slots * 0.05 == pytest.approx(1 + packets * 1500 / 1e6, abs=0.027)


def test_the_load_does_not_change_the_flight():
    light, heavy = (World(load_scenario(name), 3).advance(20) for name in ("low", "overload"))
    np.testing.assert_array_equal(light.capacity, heavy.capacity)


@pytest.mark.parametrize(
    ("name", "neighbours", "with_ground"),
    [("paper", 16.0, 5.2), ("sparse", 12.7, 2.3), ("crowded", 6.7, 6.9), ("hopping", 9.9, 4.7)],
)
def test_links_are_as_many_as_in_an_independent_implementation(name, neighbours, with_ground):
    scenario = load_scenario(name)
    links = np.array([World(scenario, seed).advance(1).capacity[0] for seed in range(300)]) > 0
    assert links[:, :-1, :-1].sum(2).mean() == pytest.approx(neighbours, abs=0.3)
    assert links[:, :-1, -1].sum(1).mean() == pytest.approx(with_ground, abs=0.4)


def test_a_negative_seed_is_refused():
    with pytest.raises(InputError, match="seed is -1"):
        World(PAPER, -1)
