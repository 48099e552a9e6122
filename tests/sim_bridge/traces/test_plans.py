"""Mission plans. A copter flies 10 m/s, climbs 2.5 m/s and descends 1.5 m/s."""

import json
import math

import numpy as np
import pytest

from tests.sim_bridge.traces.test_command import run
from tests.sim_bridge.traces.writers import item, plan, simple_items, waypoints
from uav_router.errors import InputError

TAKE_OFF = item(22, at=(0, 0, 25))
NORTH, EAST = item(16, at=(0, 100, 25)), item(16, at=(100, 100, 25))


@pytest.fixture(params=[plan, waypoints])
def fly(request, paths):
    return lambda *items, **trace: np.array(*paths(request.param(items), **trace).values())


def same(path, rows):
    return path == pytest.approx(np.array(rows, float), abs=0.02)


def test_take_off_speed_hold_and_return(fly):
    path = fly(TAKE_OFF, NORTH, item(178, 1, 5), item(19, 7, at=(100, 100, 25)), item(20))
    home_s = 47 + math.hypot(100, 100) / 5
    rows = [(0, 0, 0, 0), (10, 0, 0, 25), (20, 0, 100, 25), (40, 100, 100, 25), (47, 100, 100, 25)]
    assert same(path, [*rows, (home_s, 0, 0, 25), (home_s + 25 / 1.5, 0, 0, 0)])


def test_a_jump_is_taken_as_often_as_it_says(fly):
    path = fly(TAKE_OFF, NORTH, EAST, item(177, 2, 2))
    assert same(path[2:, :2], [(20 + 10 * leg, 100 * (leg % 2)) for leg in range(6)])


def test_a_jump_for_ever_is_cut_and_named(fly, capsys):
    assert fly(TAKE_OFF, NORTH, EAST, item(177, 2, -1))[-1, 0] == pytest.approx(1810, abs=20)
    assert "item 4, DO_JUMP, repeats for ever" in capsys.readouterr().err


def test_a_jump_that_goes_nowhere_ends(fly):
    with pytest.raises(InputError, match="limit of 100,000 items flown"):
        fly(TAKE_OFF, item(177, 2, -1))


def test_loiter_turns_are_circles(fly):
    path = fly(TAKE_OFF, item(18, 2, 0, 30, at=(0, 100, 25)))
    assert np.hypot(path[3:, 1], path[3:, 2] - 100) == pytest.approx(30, abs=0.02)
    assert path[-1, 0] == pytest.approx(23 + 2 * 2 * math.pi * 30 / 10, rel=0.01)


def test_an_altitude_above_the_sea_counts_from_home(fly):
    assert fly(TAKE_OFF, item(16, at=(0, 100, 480), frame=0))[-1, 3] == pytest.approx(50, abs=0.02)


def test_an_item_that_cannot_be_flown_is_named_and_a_camera_is_not(fly, capsys):
    assert same(fly(TAKE_OFF, item(25), item(206, 20), NORTH)[-1], (20, 0, 100, 25))
    account = capsys.readouterr().err
    assert "item 2, NAV_FOLLOW, cannot be flown" in account and "item 3" not in account


def test_the_speed_can_be_set(fly):
    assert fly(TAKE_OFF, NORTH, speed_mps=4)[-1, 0] == pytest.approx(35, abs=0.02)


def test_a_survey_is_flown_at_the_plans_speed(paths):
    survey = {"TransectStyleComplexItem": {"Items": simple_items([NORTH, EAST])}}
    entries = [
        *simple_items([TAKE_OFF]),
        {"type": "ComplexItem", "complexItemType": "survey", **survey},
    ]
    document = json.loads(plan([], hoverSpeed=5, vehicleType=2))
    document["mission"]["items"] = entries
    (path,) = paths(json.dumps(document)).values()
    assert same(np.array(path[-1]), (50, 100, 100, 25))
    entries.append({"type": "ComplexItem", "complexItemType": "Spiral"})
    with pytest.raises(InputError, match="entry 3, a Spiral, cannot be flown"):
        paths(json.dumps(document))


def test_a_plane_climbs_on_its_way_and_circles_to_loiter(paths):
    items = item(22, at=(0, 200, 25)), item(19, 30, 0, 50, at=(0, 400, 25))
    path = np.array(*paths(plan(items, vehicleType=1, cruiseSpeed=20)).values())
    assert same(path[1], (10, 0, 200, 25))
    assert np.hypot(path[3:, 1], path[3:, 2] - 400) == pytest.approx(50, abs=0.02)


def test_the_station_is_at_home_unless_set(load):
    assert load(plan([TAKE_OFF])).ground_position_m[:2] == (0, 0)
    elsewhere = {"airspace": {"ground_station_m": [5, 6, 7]}}
    assert load(plan([TAKE_OFF]), scenario=elsewhere).ground_position_m == (5, 6, 7)


def test_a_pilot_learns_when_an_aircraft_is_out_of_reach(tmp_path):
    quick = item(178, 1, 100), item(178, 2, 25), item(178, 3, 25), TAKE_OFF
    (tmp_path / "far.plan").write_text(plan([*quick, item(16, at=(0, 900, 25)), item(20)]))
    (tmp_path / "near.waypoints").write_text(waypoints([*quick, item(16, at=(0, -30, 25))]))
    (tmp_path / "notes.txt").write_text("Charge the batteries.")
    flags = "--scenario", "wifi-survey", "--trace", tmp_path, "--fast", "--json"
    done = run("sim_bridge.cli", "run", *flags, "--report", tmp_path / "r.html")
    assert "skipped notes.txt" in done.stderr
    stretch = max(json.loads(done.stdout)["out_of_reach"], key=lambda each: each["farthest_m"])
    assert stretch["uav"] == "far" and stretch["farthest_m"] == pytest.approx(900, abs=10)
    assert 2 < stretch["from_s"] < 10 < stretch["until_s"] < 18


@pytest.mark.parametrize("before", ["// a comment\n", "```json\n"])
def test_text_before_a_plan_is_named_as_the_cause(load, before):
    with pytest.raises(InputError, match=r"should begin with \{: delete the text before"):
        load({"a.plan": before + plan([item(22, at=(0, 0, 30))])})
