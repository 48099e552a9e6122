"""Invented files in the shapes of real ones that are easily misread."""

import json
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
        ("mission_planner_log.kml", 30, 0, (0, 40)),
        ("dji_mission.kmz", 60, 100, (50, 50)),
        ("dji_video.srt", 5, 0, (0, 25)),
        ("dji_subtitles.csv", 5, 0, (0, 25)),
        ("folder_with_kml", 5, None, (50, 50)),
    ],
)
def test_one_uav(name, seconds, north_m, heights_m):
    (path,) = flown(name).values()
    assert path[-1, 0] == pytest.approx(seconds, abs=0.1)
    assert (path[:, 3].min(), path[:, 3].max()) == pytest.approx(heights_m, abs=0.6)
    assert north_m is None or np.ptp(path[:, 2]) == pytest.approx(north_m, abs=0.6)


@pytest.mark.parametrize(
    ("name", "east_m"),
    [
        ("mission_planner_log.kml", 200),
        ("dji_mission.kmz", 200),
        ("dji_video.srt", 50),
        ("dji_subtitles.csv", 50),
        ("structure_scan.plan", 550),
    ],
)
def test_it_reaches_so_far_east(name, east_m):
    (path,) = flown(name).values()
    assert (path[0, 1], path[:, 1].max()) == pytest.approx((0, east_m), abs=0.6)


@pytest.mark.parametrize("is_reversed", [False, True])
def test_a_structure_scan_flies_a_lap_around_each_layer(paths, is_reversed):
    document = json.loads((CASES / "structure_scan.plan").read_text())
    scan = document["mission"]["items"][1]
    if is_reversed:
        scan["polygon"].reverse()
        scan["StartFromTop"] = False
    path = np.array(*paths(json.dumps(document)).values())
    legs_m, is_level = np.hypot(*np.diff(path[:, 1:3], axis=0).T), abs(np.diff(path[:, 3])) < 0.1
    heights_m = path[1:, 3].round()[is_level]
    assert [legs_m[is_level][heights_m == k].sum() for k in (30, 10)] == pytest.approx(
        [240] * 2, abs=1
    )
    assert [k for k in dict.fromkeys(heights_m) if k < 40] == [[30, 10], [10, 30]][is_reversed]


@pytest.mark.parametrize(
    "cue",
    [
        "HOME(7.0,46.0) 2024.05.01 10:00:0{n}\nGPS({east},46.0,16) BAROMETER:{up}",
        "F/2.8, SS 400, GPS ({east}, 46.0, 19), D 2.0m, H {up}m, H.S 9.00m/s, V.S 0.00m/s",
        "<font>2024-05-01 10:00:0{n}.123\n[iso : 100] [latitude: 46.0] [longitude: {east}] "
        "[rel_alt: {up} abs_alt: 900]</font>",
        "[latitude : 46.0] [longtitude : {east}] [altitude: {up}]",
    ],
)
def test_the_subtitles_of_other_aircraft_give_the_same_flight(paths, cue):
    text = "".join(
        f"{n + 1}\r\n00:00:0{n},000 --> 00:00:0{n + 1},000\r\n"
        + cue.format(n=n, east=7 + 0.00012909 * n, up=5.0 * n)
        + "\r\n\r\n"
        for n in range(6)
    )
    (path,) = paths(text, "video.SRT").values()
    assert path[-1] == pytest.approx([5, 50, 0, 25], abs=0.1)


def lines(*coordinates, mode="<altitudeMode>absolute</altitudeMode>"):
    line = "<LineString>{}<coordinates>{}</coordinates></LineString>"
    mark = f"<Placemark><name>{{}}</name>{line}</Placemark>"
    marks = (mark.format(name, mode, each) for name, each in zip("abc", coordinates, strict=False))
    return f"<kml>{''.join(marks)}</kml>"


def test_lines_that_join_are_one_flight_but_round_trips_from_one_home_are_not(paths, capsys):
    (path,) = paths(
        lines("7,46,600 7,46,640", "7,46,640 7.00129094,46,640", "7.00129094,46,640 7,46,640")
    ).values()
    assert path[-1] == pytest.approx([24, 0, 0, 40], abs=0.1)
    assert "took 2 lines as part of the one that ends there" in capsys.readouterr().err
    assert len(paths(lines("7,46,600 7.01,46,640 7,46,600", "7,46,600 7,46.01,640 7,46,600"))) == 2


@pytest.mark.parametrize("mode", ["", "<altitudeMode>clampToGround</altitudeMode>"])
def test_the_heights_of_a_line_on_the_ground_are_not_flown(paths, mode):
    text = lines("7,46,600 7.001,46,640", mode=mode)
    with pytest.raises(InputError, match="is clamped to the ground"):
        paths(text)
    (path,) = paths(text, altitude_m=30).values()
    assert [row[3] for row in path] == pytest.approx([30, 30], abs=0.1)


def test_a_gpx_time_that_cannot_be_read_does_not_make_a_route_of_a_track(paths):
    text = re.sub(
        "<time>.*?</time>", "<time>1 May, ten o'clock</time>", (CASES / "track.gpx").read_text()
    )
    with pytest.raises(InputError, match="times unlike 2024-01-31T14:05:00Z"):
        paths(text)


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


def test_a_camera_does_not_decide_how_a_lines_heights_count(paths):
    plain = lines("7,45,520 7.001,45,540")
    camera = "<LookAt><altitudeMode>relativeToGround</altitudeMode></LookAt><LineString>"
    (clean,), (saved,) = (paths(k).values() for k in (plain, plain.replace("<LineString>", camera)))
    assert saved == clean


def test_a_route_from_the_home_of_a_round_trip_is_another_flight(paths):
    assert len(paths(lines("7,45,20 7.002,45,20 7,45,20", "7,45,20 7,45.002,20"))) == 2


def test_a_gpx_point_may_hold_what_a_flight_does_not_need(paths):
    point = '<trkpt lat="45" lon="7.00{0}"><ele>20</ele><time> 2024-01-01T00:00:0{0}Z </time>'
    points = "".join(point.format(n) + "<fix>rtk</fix></trkpt>" for n in (0, 5))
    (path,) = paths(f"<gpx><trk><trkseg>{points}</trkseg></trk></gpx>").values()
    assert path[-1][0] == 5
