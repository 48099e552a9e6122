"""What surrounds the channel, and needs no ns-3."""

import numpy as np
import pytest

from sim_bridge.cli import main
from sim_bridge.scenarios import load_scenario
from sim_bridge.wifi.course import Course
from sim_bridge.wifi.fixes import Fixes
from sim_bridge.wifi.informed import next_hops
from sim_bridge.wifi.offers import Offer, offers
from sim_bridge.wifi.scoreboard import Scoreboard

SURVEY = load_scenario("wifi-survey")


def test_datagrams_come_from_three_uavs_at_the_stated_rate():
    made = list(offers(SURVEY, 1000))
    assert 8 * sum(each.size_bytes for each in made) == pytest.approx(20 * 1.5e6, rel=0.002)
    assert {each.source for each in made} == {0, 1, 2}
    assert made == sorted(made)


def test_each_uav_makes_an_image_every_four_seconds():
    made = list(offers(load_scenario("wifi-images", duration_s=2000), 1000))
    assert len(made) == pytest.approx(12 * 2000 / 4, rel=0.05)
    assert {(each.size_bytes, each.deadline_s) for each in made} == {(100_000, 2)}


def test_uavs_fly_between_waypoints_inside_the_field_at_their_speed():
    course = Course(SURVEY, 1000)
    position_m = np.array([course.advance().position_m[:-1] for _ in range(800)])
    assert (position_m >= (0, 0, 30)).all() and (position_m <= (400, 700, 110)).all()
    speed_mps = np.linalg.norm(np.diff(position_m, axis=0), axis=2) / SURVEY.slot_s
    assert np.median(speed_mps) == pytest.approx(15)
    assert speed_mps.max() < 15.001


def test_faulty_receivers_are_offset_or_frozen_and_the_rest_tell_the_truth():
    scenario = SURVEY.changed(positions={"offset_uavs": 2, "offset_m": 120, "frozen_uavs": 3})
    course, fixes = Course(scenario, 1000), Fixes(scenario, 1000)
    for _ in range(20):
        moment = course.advance()
        position_m, velocity_mps = fixes.told(moment)
    error_m = np.linalg.norm(position_m - moment.position_m, axis=1)
    assert (np.isclose(error_m, 120).sum(), np.isclose(error_m, 0).sum()) == (2, 8)
    assert (~velocity_mps[:-1].any(1)).sum() == 3


def test_informed_takes_two_fast_links_before_a_slow_one():
    never = np.inf
    cost = np.array([[never, 1, 5, never], [1, never, 1, never], [5, 1, never, never], [never] * 4])
    hops = next_hops(cost)
    assert (hops[0, 2], hops[1, 2], hops[2, 0], hops[0, 3]) == (1, 2, 1, -1)


def test_a_packet_takes_the_best_fate_of_its_copies():
    board = Scoreboard(1000)
    board.offered(Offer(0, 0, 0, 4500, 1, False, 1))
    board.dropped(0, "retry_limit", 0, 3)
    board.arrived(0, 0.5, 0, 1)
    board.arrived(0, 1.5, 0, 2)
    board.dropped(0, "expired", 0, 1)
    board.held(0, 3, 1)
    result = board.result()
    assert result["packets"] == {"generated": 5, "on_time": 1, "late": 1, "lost": 2, "queued": 1}
    assert result["drops"] == {"retry_limit": 1, "unaccounted": 1}
    assert result["tasks"] == {"generated": 1, "on_time": 0}


def test_without_a_compiler_one_line_says_what_to_install(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("CXX", str(tmp_path / "absent"))
    assert main(["run", "--scenario", "wifi-chain"]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert "install g++" in line
