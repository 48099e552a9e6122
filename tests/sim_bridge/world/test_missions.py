import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sim_bridge.scenarios import load_scenario
from sim_bridge.world.mission import Antenna, Event, Relay, Stream, Uav
from sim_bridge.world.scenario import Scenario
from sim_bridge.world.world import World
from tests.paths import SAMPLES
from training.simulator.evaluate import evaluate, summarise
from uav_router.policy.catalog import load_policy
from uav_router.resources import shipped

SAMPLE = load_scenario(SAMPLES / "scenario-v1.yaml")
ARRAYS = ("position_m", "capacity", "task_packets", "task_deadline_slots", "failed")


def fly(slots, nodes, probability=0, **mission):
    scenario = Scenario().changed(
        uavs=nodes, traffic={"task_probability": probability}, mission=mission
    )
    return World(scenario, 0).advance(slots)


def relays(*places):
    return [{"name": f"r{n}", "position_m": place} for n, place in enumerate(places)]


@pytest.mark.parametrize(("loop", "at_10_s"), [(False, [30, 40, 50]), (True, [12, 16, 50])])
def test_waypoints_are_flown_at_their_speed(loop, at_10_s):
    corners = [(0, 0, 50), (30, 0, 50), (30, 0, 50), (30, 40, 50)]
    flight = fly(
        201, 1, uavs=[{"name": "a", "waypoints_m": corners, "speed_mps": 10, "loop": loop}]
    )
    expected = [[10, 0, 50], [30, 20, 50], at_10_s]
    assert flight.position_m[[20, 100, 200], 0] == pytest.approx(np.array(expected))
    assert flight.velocity_mps[100, 0] == pytest.approx([0, 10, 0])


def test_a_relay_stands_still_and_makes_no_tasks():
    flight = fly(100, 2, 0.5, relays=relays((1, 2, 3)))
    assert (flight.position_m[:, 1] == (1, 2, 3)).all()
    assert flight.task_packets.any(axis=0).tolist() == [True, False]


def test_an_antenna_has_a_ground_stations_link_budget_and_its_cable():
    antenna = {"name": "far", "position_m": (9000, 0, 0), "cable_mbps": 120}
    links = fly(1, 2, relays=relays((9000, 200, 150)), antennas=[antenna]).capacity[0]
    assert links.tolist() == [[0, 601, 0], [601, 0, 120e6 * 0.05 / 12_000], [0, 500, 0]]


def test_a_failed_uav_has_no_links_and_no_tasks_until_it_is_back():
    event = {"fail": "UAV 3", "at_s": 1, "until_s": 2}
    whole, hit = fly(60, 5, 1), fly(60, 5, 1, events=[event])
    assert np.argwhere(hit.failed).tolist() == [[slot, 2] for slot in range(20, 40)]
    assert whole.capacity[20:40, 2].any()
    whole.capacity[20:40, 2] = whole.capacity[20:40, :, 2] = whole.task_packets[20:40, 2] = 0
    np.testing.assert_array_equal(hit.capacity, whole.capacity)
    np.testing.assert_array_equal(hit.task_packets, whole.task_packets)


@pytest.mark.parametrize(("other", "node"), [("r1", 1), ("ground", 2)])
def test_a_block_cuts_one_link_both_ways_for_its_time(other, node):
    event = {"block": ["r0", other], "at_s": 2, "until_s": 6}
    flight = fly(140, 2, relays=relays((600, 0, 150), (700, 0, 150)), events=[event])
    cut = np.argwhere((flight.capacity == 0) & ~np.eye(3, dtype=bool)).tolist()
    assert cut == [[slot, *link] for slot in range(40, 120) for link in ((0, node), (node, 0))]


def test_a_stream_keeps_its_rate_its_times_and_its_deadline():
    stream = {"source": 1, "rate_mbps": 1, "deadline_s": 0.5, "at_s": 1, "until_s": 7}
    flight = fly(200, 1, streams=[stream])
    slots = np.flatnonzero(flight.task_packets)
    assert slots.tolist() == list(range(20, 140, 4))
    assert flight.task_packets.sum() == 6 * 1e6 / 12_000
    assert (flight.task_deadline_slots[slots] == 10).all()


def test_streams_and_tasks_that_meet_in_a_slot_lose_nothing():
    streams = [{"source": 1, "rate_mbps": 1.2}, {"source": 1, "rate_mbps": 2.4}]
    both, tasks = fly(240, 1, 0.4, streams=streams), fly(240, 1, 0.4)
    assert both.task_packets.sum() - tasks.task_packets.sum() == 9 * 3.6e6 / 12_000


def test_added_uavs_take_names_that_are_free():
    scenario = Scenario().changed(uavs=3, mission={"uavs": [{"name": "uav2"}]})
    assert (scenario.names, scenario.node("2")) == (["uav2", "uav3", "uav4"], 0)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 30), min_size=1, max_size=5), st.integers(0, 100))
def test_the_cut_into_stretches_changes_no_mission(cuts, seed):
    whole, world = World(SAMPLE, seed).advance(sum(cuts)), World(SAMPLE, seed)
    parts = [world.advance(slots) for slots in cuts]
    for name in ARRAYS:
        joined = np.concatenate([getattr(part, name) for part in parts])
        np.testing.assert_array_equal(joined, getattr(whole, name))


def on_time(scenario):
    return summarise(evaluate(scenario, load_policy("ippo-dm"), range(2)))["on_time"]


@pytest.mark.parametrize(
    ("name", "crippled"),
    [
        ("survey", {"events": [{"fail": "barn"}]}),
        ("pipeline", {"events": [{"fail": "mast-2"}]}),
        ("search", {"events": [{"fail": f"relay-{side}", "at_s": 4} for side in ("west", "east")]}),
    ],
)
def test_an_example_mission_delivers_by_what_it_shows_off(name, crippled):
    scenario = load_scenario(name)
    assert on_time(scenario) > 0.95
    assert on_time(scenario.changed(mission=crippled)) < 0.75


def test_the_manual_lists_every_key_of_a_mission():
    page = shipped("docs", "scenarios.md").read_text().partition("## Settings")[0]
    kinds = {"uavs": Uav, "relays": Relay, "antennas": Antenna, "streams": Stream, "events": Event}
    for section, kind in kinds.items():
        (row,) = (line for line in page.splitlines() if line.startswith(f"| `{section}` |"))
        assert all(f"`{key}`" in row for key in kind.model_fields)


@pytest.mark.parametrize("page", ["scenarios.md", "traces.md"])
def test_the_manuals_example_is_a_scenario(tmp_path, page):
    example = shipped("docs", page).read_text().partition("```yaml")[2].partition("```")[0]
    (tmp_path / "paper.yaml").write_text(example)
    assert load_scenario(tmp_path / "paper.yaml") != Scenario()
