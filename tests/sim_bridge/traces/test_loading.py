"""From tracks to a world: one frame, one clock, and the account of both."""

import re

import numpy as np
import pytest

from sim_bridge.scenarios import load_scenario
from sim_bridge.world.scenario import Scenario
from sim_bridge.world.world import World
from tests.paths import SAMPLES
from uav_router.errors import InputError
from uav_router.resources import shipped

TRACE = SAMPLES / "trace-v1.csv"
DEGREES = "time,lat,lon,alt\n"


def eastward(start_s, end_s, step_s=1):
    """At 10 m/s, with x = 0 at its first row."""
    times_s = np.arange(start_s, end_s + step_s / 2, step_s)
    return "t,x,y,z\n" + "".join(f"{t:.4f},{10 * (t - start_s):.3f},0,50\n" for t in times_s)


def x_at(scenario, time_s, seed=0):
    return World(scenario, seed).advance(round(time_s / 0.05) + 1).position_m[-1, :, 0].tolist()


def test_the_sample_trace_is_flown_between_its_rows():
    scenario = load_scenario("paper", trace=TRACE)
    flight = World(scenario, 0).advance(160)
    assert (scenario.names, scenario.duration_s) == (["carrier", "scout"], 5)
    assert flight.position_m[25] == pytest.approx(np.array([[568, 40.25, 105], [600, 125, 120]]))
    assert flight.velocity_mps[25] == pytest.approx(np.array([[-10, 0, 4], [0, 20, 0]]))
    assert flight.position_m[-1, 1].tolist() == [630, 190, 125.5]
    assert not flight.velocity_mps[-1].any()


def test_the_manual_shows_the_account_as_it_is_printed(capsys, monkeypatch):
    monkeypatch.chdir(SAMPLES.parents[1])
    load_scenario("paper", trace="tests/samples/trace-v1.csv")
    printed = capsys.readouterr()
    assert not printed.out
    assert "x 530 to 630 m, y 40 to 190 m, z 100 to 126 m" in printed.err
    assert printed.err in shipped("docs", "traces.md").read_text()


def test_a_scenario_carries_its_trace_to_another_process():
    scenario = load_scenario(SAMPLES / "scenario-v1.yaml", trace=TRACE)
    assert Scenario.model_validate_json(scenario.model_dump_json()) == scenario


def test_a_recorded_uav_replaces_the_missions_of_that_name():
    scenario = load_scenario(SAMPLES / "scenario-v1.yaml", trace=TRACE)
    assert (scenario.names, scenario.duration_s) == (["carrier", "scout", "crane", "pier"], 3)
    assert World(scenario, 0).advance(1).position_m[0, 1].tolist() == [600, 120, 120]


def test_files_of_different_rates_and_starts_meet_on_their_clock(load, capsys):
    folder = {"uav10.csv": eastward(103, 110, 0.01), "uav2.csv": eastward(100, 108, 2)}
    scenario = load(folder | {"README.txt": "time uav x y z", ".DS_Store": "", "map.png": b"\0"})
    assert (scenario.names, scenario.duration_s) == (["uav2", "uav10"], 10)
    assert [x_at(scenario, t) for t in (1, 5.25, 9)] == [[10, 0], [52.5, 22.5], [80, 60]]
    account = capsys.readouterr().err
    assert "waiting at the first position: uav10 until 3.0 s" in account
    assert "waiting at the last position: uav2 from 8.0 s" in account
    assert "skipped map.png: " in account and "skipped README.txt: " in account
    assert x_at(load(folder, align="start"), 1) == [10, 10]


def test_flights_of_different_hours_start_together_unless_told_otherwise(load, capsys):
    folder = {"a.csv": eastward(0, 5), "b.csv": eastward(3605, 3610)}
    assert x_at(load(folder), 2) == [20, 20]
    assert "their clocks are 3,600 s apart" in capsys.readouterr().err
    assert load(folder, align="clock").duration_s == 3610


@pytest.mark.parametrize(
    ("more", "note"),
    [
        ("15,150,0,50", "the longest: flight 10.0 s from 5.0 s"),
        ("6,5050,0,50", "flight 5,000 m/s at 5.0 s"),
        ("\n".join(f"{t},50,0,-50" for t in range(6, 20)), "set trace.frame to ned: flight"),
    ],
    ids=["gap", "jump", "z down"],
)
def test_a_doubtful_flight_is_pointed_out(load, capsys, more, note):
    load(eastward(0, 5))
    assert "note" not in capsys.readouterr().err
    load(eastward(0, 5) + more)
    assert note in capsys.readouterr().err


def test_degrees_become_metres_on_the_ellipsoid(load):
    """At 45°, a degree is 111,132 m northward and 78,847 m eastward."""
    scenario = load(DEGREES + "0,0,0,0\n1,45,7,0\n2,45,7,20\n20,45.001°N,6.999 E,100")
    expected = [[0, 0, 0, 0], [1, 0, 0, 20], [19, -78.847, 111.132, 100]]
    assert scenario.recording.unpacked()[0] == pytest.approx(np.array(expected), abs=0.01)
    assert scenario.ground_position_m == (0, 0, 0)


def test_a_flight_across_the_date_line_is_short(paths):
    path = paths(DEGREES + "0,0.5,179.9995,50\n9,0.5,-179.9995,50")["flight"]
    assert path[1][1] == pytest.approx(111.32, abs=0.02)


@pytest.mark.parametrize(
    ("text", "trace", "first_m", "said"),
    [
        (DEGREES + "0,45,7,480\n1,45,7,482\n9,45,7,530", {}, 0, "480.0], where flight starts ("),
        (DEGREES + "0,45,7,120\n1,45.0002,7,120", {}, 120, "taken as heights above the ground"),
        (DEGREES + "0,45,7,600\n1,45.0002,7,590", {}, 10, "the lowest altitude is taken as"),
        (DEGREES + "0,45,7,600\n1,45.0002,7,590", {"origin": [45, 7, 480]}, 120, "480.0], set"),
        ("time,lat,lon,rel_alt\n0,45,7,300", {"origin": [45, 7, 480]}, 300, "480.0], set"),
    ],
)
def test_the_height_of_the_ground_is_found_and_said(paths, capsys, text, trace, first_m, said):
    assert paths(text, **trace)["flight"][0] == [0, 0, 0, first_m]
    assert said in capsys.readouterr().err


def test_the_ground_station_can_be_moved(load, capsys):
    airspace = {"airspace": {"ground_station_m": [30, -40, 50]}}
    assert load(DEGREES + "0,45,7,50", scenario=airspace).ground_position_m == (30, -40, 50)
    assert "the station is at [30, -40, 50], 50 m from" in capsys.readouterr().err


def test_metres_and_degrees_mix_only_with_an_origin(load):
    folder = {"a.csv": eastward(0, 2), "b.csv": DEGREES + "0,45,7.001,50"}
    with pytest.raises(InputError, match=r"metres for a and degrees .* set trace.origin"):
        load(folder)
    assert x_at(load(folder, origin=[45, 7, 0]), 1) == pytest.approx([10, 78.847], abs=0.01)


def test_uavs_takes_fewer_or_adds_random_ones(capsys):
    assert load_scenario("paper", trace=TRACE, uavs=1).names == ["carrier"]
    assert "leaves out scout" in capsys.readouterr().err
    more = load_scenario("paper", trace=TRACE, uavs=3)
    one, other = x_at(more, 0, seed=0), x_at(more, 0, seed=1)
    assert one[:2] == other[:2] == [580.5, 600]
    assert one[2] != other[2]


def test_a_start_and_a_duration_pick_a_part(load):
    assert load(eastward(0, 60), start_s=20).duration_s == 40
    part = load(eastward(0, 60), start_s=20, options={"duration_s": 5})
    assert (part.duration_s, x_at(part, 1)) == (5, [210])
    with pytest.raises(InputError, match=r"start_s is 70.0: should be before the end, at 60 s"):
        load(eastward(0, 60), start_s=70)


def test_excerpts_start_anywhere_that_leaves_a_whole_episode(load):
    scenario = load(eastward(0, 60), options={"excerpts": True})
    starts_s = [x_at(scenario, 0, seed)[0] / 10 for seed in range(60)]
    assert scenario.duration_s == 9
    assert 0 <= min(starts_s) < 5 < 46 < max(starts_s) <= 51


def test_a_name_cannot_steer_the_terminal(load, capsys):
    assert load("t,uav,x,y,z\n0,\x1b[2J<b>,0,0,9").names == ["\x1b[2J<b>"]
    assert "\x1b" not in capsys.readouterr().err


def test_a_missing_trace_and_an_empty_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=re.escape("none.csv: cannot be read: No such file")):
        load_scenario("paper", trace=tmp_path / "none.csv")
    with pytest.raises(InputError, match="no file in this folder is CSV"):
        load_scenario("paper", trace=tmp_path)
