"""Invented files in the shapes of real ones that are easily misread."""

import re
from pathlib import Path

import numpy as np
import pytest

from sim_bridge.scenarios import load_scenario
from uav_router.errors import InputError

CASES = Path(__file__).with_name("cases")


def flown(name):
    recording = load_scenario("wifi-survey", trace=CASES / name).recording
    return dict(zip(recording.names, recording.unpacked(), strict=True))


@pytest.mark.parametrize(
    ("name", "seconds", "north_m", "heights_m"),
    [
        ("airdata_low_flight.csv", 8, None, (0, 6)),
        ("px4_local_position_ned.csv", 8, 20, (0, 4)),
        ("old_banner.log", 4, 44, (0, 20)),
        ("dji_phantomhelp.csv", 40, None, (0, 61)),
        ("track.gpx", 30, None, (0, 30)),
        ("tum.txt", 4, None, (2, 2)),
        ("mission.plan", 31.1, 111, (0, 50)),
        ("mission.waypoints", 31.1, 111, (0, 50)),
        ("folder_with_kml", 5, None, (50, 50)),
    ],
)
def test_one_uav(name, seconds, north_m, heights_m):
    (path,) = flown(name).values()
    assert path[-1, 0] == pytest.approx(seconds, abs=0.1)
    assert (path[:, 3].min(), path[:, 3].max()) == pytest.approx(heights_m, abs=0.6)
    assert north_m is None or np.ptp(path[:, 2]) == pytest.approx(north_m, abs=0.6)


def test_a_shared_clock_comes_before_each_drones_timer():
    assert {name: path[0, 0] for name, path in flown("airdata_two_drones").items()} == {
        "a": 0,
        "b": 20,
    }


def test_vehicles_in_one_file_are_told_apart():
    assert [*flown("airsim_rec.txt")] == ["Drone1", "Drone2"]
    assert [*flown("bonnmotion.movements")] == ["node0", "node1"]


@pytest.mark.parametrize(
    ("name", "setting"),
    [("ms_no_unit_fast.csv", "trace.time_unit"), ("no_altitude.csv", "trace.altitude_m")],
)
def test_a_refusal_names_the_setting_that_mends_it(name, setting):
    with pytest.raises(InputError, match=re.escape(setting)):
        flown(name)


def test_those_settings_do_mend_it(paths):
    (path,) = paths((CASES / "ms_no_unit_fast.csv").read_bytes(), time_unit="ms").values()
    assert path[-1][0] == pytest.approx(1.9)
    (path,) = paths((CASES / "no_altitude.csv").read_bytes(), altitude_m=35).values()
    assert [row[3] for row in path] == pytest.approx([35] * len(path), abs=0.1)


def test_the_account_has_each_uavs_span_height_and_speed(capsys):
    flown("airdata_two_drones")
    account = capsys.readouterr().err
    assert "b: 20.0 to 60.0 s, 0 to 61 m up, at most 6.3 m/s" in account
    assert "datetime(utc)" in account and "height_above_takeoff(feet) in ft" in account


def test_an_empty_name_is_not_the_current_folder():
    with pytest.raises(InputError, match="trace is empty"):
        load_scenario("paper", trace="")


def test_a_column_of_an_unknown_name_tells_vehicles_apart(paths):
    rows = "".join(f"{t + n / 2},{'ab'[n]},{t},{100 * n},9\n" for t in range(9) for n in (0, 1))
    assert [*paths("time,Fluggerät,x,y,z\n" + rows)] == ["a", "b"]
