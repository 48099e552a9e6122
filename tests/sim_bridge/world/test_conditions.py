"""The channel settings that are off by default."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sim_bridge.world.air import Air
from sim_bridge.world.channel import Channel
from sim_bridge.world.scenario import Scenario
from sim_bridge.world.world import World

PACKETS_A_BIT = 20e6 * 0.05 / 12_000


def links(slots, radio, *routes, seed=0, speed_mps=20):
    uavs = [
        {"name": f"u{n}", "waypoints_m": route, "speed_mps": speed_mps, "loop": True}
        for n, route in enumerate(routes)
    ]
    scenario = Scenario().changed(uavs=len(uavs), radio=radio, mission={"uavs": uavs})
    return World(scenario, seed).advance(slots).capacity


def snr_db(packets):
    return 10 * np.log10(2 ** ((packets + 0.5) / PACKETS_A_BIT) - 1)


@pytest.mark.parametrize(
    ("environment", "elevation_deg"),
    [("suburban", 20.34), ("urban", 42.44), ("dense_urban", 54.62), ("high_rise", 75.52)],
)
def test_an_environment_has_its_published_best_elevation(environment, elevation_deg):
    """At that angle a mean loss in dB reaches farthest over the ground."""
    channel = Channel(Scenario().changed(radio={"environment": environment}))
    angle = np.radians(np.arange(10, 85, 0.5))
    offset_m = 100 * np.column_stack((np.cos(angle), 0 * angle, np.sin(angle)))
    luck = np.linspace(0, 1, 20_000)[:, None]
    mean_db = 10 * np.log10(channel.snr_from_above(offset_m, luck)).mean(axis=0)
    reach = np.cos(angle) * 10 ** (mean_db / 20)
    assert np.degrees(angle[reach.argmax()]) == pytest.approx(elevation_deg, abs=0.5)


def test_a_drawn_link_is_in_sight_as_often_as_the_curve_says_and_stays_so_in_a_hover():
    """At 30° and 200 m: 1 / (1 + 9.61 e^−3.06) is 0.69, and free space loses 86.07 dB."""
    free_db = 30 - 10 * np.log10(9) + 174 - 10 * np.log10(20e6) - 86.07
    spots = [[(600 + 173.2 * np.cos(n), 173.2 * np.sin(n), 100)] for n in range(25)]
    drawn = [links(4, {"los": "drawn"}, *spots, seed=seed)[:, :-1, -1] for seed in range(40)]
    snr = snr_db(np.concatenate(drawn, axis=1))
    in_sight = snr > free_db - 10
    assert in_sight.mean() == pytest.approx(0.69, abs=0.04)
    assert snr == pytest.approx(free_db - np.where(in_sight, 1, 20), abs=0.05)
    assert (snr == snr[0]).all()


def test_a_drawn_line_of_sight_changes_over_the_correlation_distance():
    """Two normal values with correlation r fall on different sides of 0 with chance acos(r) / π."""
    elevation = np.radians(9.61 + np.log(9.61) / 0.15)  # in sight half of the time
    turn = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    circle = [(600 + 150 * np.cos(a), 150 * np.sin(a), 150 * np.tan(elevation)) for a in turn]
    packets = links(10_000, {"los": "drawn", "correlation_m": 10}, circle)[:, 0, -1]
    changes = np.diff(packets > packets.mean()).mean()
    assert changes == pytest.approx(np.arccos(np.exp(-1 / 10)) / np.pi, abs=0.015)


def test_shadowing_is_log_normal_mutual_and_fades_over_the_distance_flown():
    side_by_side = [[(x, 5000, 100), (x, 50_000, 100)] for x in (0, 100)]
    capacity = links(10_000, {"shadowing_db": 4, "correlation_m": 10}, *side_by_side)
    np.testing.assert_array_equal(capacity[:, 0, 1], capacity[:, 1, 0])
    snr = snr_db(capacity[:, 0, 1])
    assert (snr.mean(), snr.std()) == pytest.approx((31.45, 4), abs=0.3)
    # In five slots each end flies 5 m.
    assert np.corrcoef(snr[:-5], snr[5:])[0, 1] == pytest.approx(1 / np.e, abs=0.05)


def test_a_condition_changes_neither_flights_nor_tasks():
    harsh = Scenario().changed(radio={"shadowing_db": 6, "los": "drawn", "assignment": "shared"})
    plain, shadowed = (World(scenario, 5).advance(20) for scenario in (Scenario(), harsh))
    np.testing.assert_array_equal(plain.position_m, shadowed.position_m)
    np.testing.assert_array_equal(plain.task_packets, shadowed.task_packets)
    assert (plain.capacity != shadowed.capacity).any()


def test_senders_that_take_turns_do_not_interfere():
    spots = [[(x, 5000, 150)] for x in (0, 100, 200)]
    assert links(1, {"subchannels": 1}, *spots)[0, 0, 1] == 0
    assert links(1, {"subchannels": 1, "assignment": "shared"}, *spots)[0, 0, 1] == 870


def granted(nodes, rates, wanted):
    air = Air(
        Scenario().changed(uavs=nodes - 1, radio={"assignment": "shared"}), np.random.default_rng(0)
    )
    capacity, asked = np.zeros((2, nodes, nodes), np.int32)
    for (one, other), rate in rates.items():
        capacity[one, other] = capacity[other, one] = rate
    for link, frames in wanted.items():
        asked[link] = frames
    air.begin_slot(capacity)
    given = air.grant(asked)
    return [given[link] for link in wanted]


def test_a_slow_sender_holds_a_fast_one_to_its_own_rate_as_in_wifi():
    rates = {(0, 2): 100, (1, 2): 400, (0, 1): 100}
    assert granted(3, rates, {(0, 2): 100, (1, 2): 400}) == [1 / (1 / 100 + 1 / 400)] * 2
    assert granted(3, rates, {(0, 2): 10, (1, 2): 400}) == [10, 360]


def test_a_relay_halves_the_rate_and_distant_pairs_reuse_the_channel():
    assert granted(3, {(0, 1): 100, (1, 2): 100}, {(0, 1): 100, (1, 2): 100}) == [50, 50]
    apart = {(0, 1): 100, (2, 3): 100}
    assert granted(4, apart, apart) == [100, 100]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(50, 900), st.floats(0, 1)), min_size=6, max_size=6))
def test_nodes_that_all_hear_each_other_fill_one_slot_and_no_more(draws):
    pairs = [(one, other) for one in range(4) for other in range(one)]
    rates = {pair: rate for pair, (rate, _) in zip(pairs, draws, strict=True)}
    wanted = {pair: int(rate * load) for pair, (rate, load) in zip(pairs, draws, strict=True)}
    frames, rate, asked = map(
        np.array, (granted(4, rates, wanted), [*rates.values()], [*wanted.values()])
    )
    assert (frames <= asked).all()
    rounding = (1 / rate).sum()
    assert (frames / rate).sum() == pytest.approx(min((asked / rate).sum(), 1), abs=rounding)


def test_a_cable_loses_nothing_and_waits_for_nobody():
    antenna = {"antennas": [{"name": "a", "position_m": (0, 0, 0)}]}
    radio = {"assignment": "shared", "frame_loss": 0.3}
    air = Air(Scenario().changed(uavs=2, radio=radio, mission=antenna), np.random.default_rng(0))
    capacity = np.array([[0, 100, 0], [100, 0, 900], [0, 900, 0]], np.int32)
    air.begin_slot(capacity)
    assert air.grant(np.triu(capacity)).tolist() == np.triu(capacity).tolist()
    assert air.survivors(1, 2, 1000).all()
    assert air.survivors(0, 1, 10_000).mean() == pytest.approx(0.7, abs=0.015)
