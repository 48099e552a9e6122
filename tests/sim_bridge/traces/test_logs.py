import random
import subprocess
import sys

import numpy as np
import pytest

from tests.sim_bridge.traces.logs import FLIGHT, dataflash, tlog, ulog
from uav_router.errors import InputError
from uav_router.resources import shipped

LOGS = {
    "estimate.ulg": ulog(),
    "gps.ulg": ulog("gps"),
    "old-gps.ULG": ulog("old gps"),
    "pos.BIN": dataflash(),
    "gps.bin": dataflash(with_pos=False),
    "text.log": dataflash(binary=False).encode(),
    "mavlink1.tlog": tlog(1),
    "mavlink2.tlog": tlog(2),
    "raw.tlog": tlog(raw=True),
    "jitter.tlog": tlog(jitter_s=0.8),
}


def is_the_flight(path, later_s=0):
    return np.array(path) == pytest.approx(np.add(FLIGHT, (later_s, 0, 0, 0)), abs=0.01)


@pytest.mark.parametrize("name", LOGS)
def test_a_log_gives_its_flight_from_the_first_fix_whatever_its_name(paths, name):
    (path,) = paths(LOGS[name], "download").values()
    assert is_the_flight(path)


def test_logs_of_three_kinds_meet_on_utc(paths, capsys):
    flight = paths({"a.ulg": ulog(later_s=1), "b.bin": dataflash(later_s=2), "c.tlog": tlog()})
    assert list(flight) == ["a", "b", "system1"]
    assert all(map(is_the_flight, flight.values(), (1, 2, 0)))
    assert "a.ulg: left out 2 samples with no fix" in capsys.readouterr().err


def test_a_log_without_utc_starts_with_the_others(paths, capsys):
    folder = {"a.ulg": ulog(dated=False), "b.bin": dataflash(later_s=2)}
    assert all(map(is_the_flight, paths(folder).values()))
    assert "since they share no clock" in capsys.readouterr().err
    with pytest.raises(InputError, match="only some of the logs have dates: use start"):
        paths(folder, align="clock")


def test_each_system_in_a_telemetry_log_is_a_uav_but_the_ground_station(paths):
    assert list(paths(tlog(systems=(10, 2, 255)), "all.tlog")) == ["system2", "system10"]


def test_telemetry_logs_that_all_use_system_1_take_their_files_names(paths):
    assert list(paths({"red.tlog": tlog(), "blue.tlog": tlog()})) == ["blue", "red"]


def test_a_log_that_begins_in_the_air_keeps_its_height_above_home(paths):
    assert paths(tlog(above_home_m=80), "late.tlog")["system1"][0] == [0, 0, 0, 80]


def test_a_damaged_frame_costs_only_itself_and_is_reported(paths, capsys):
    log = bytearray(tlog())
    log[log.index((1000).to_bytes(4, "little"))] ^= 1  # the latitude at 1 s
    assert [row[0] for row in paths(log, "hit.tlog")["system1"]] == [0, 2, 3]
    assert "is damaged in places" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["gps.ulg", "pos.BIN", "mavlink2.tlog"])
def test_a_log_cut_off_by_a_power_loss_gives_what_it_has(paths, name):
    (path,) = paths(LOGS[name][:-5], name).values()
    assert np.array(path) == pytest.approx(np.array(FLIGHT[:3]), abs=0.01)


@pytest.mark.parametrize("name", ["estimate.ulg", "pos.BIN", "text.log", "mavlink2.tlog"])
def test_damage_gives_a_flight_or_one_line_and_never_standard_output(paths, name, capfd):
    rng = random.Random(1)
    for _ in range(30):
        log = bytearray(LOGS[name][: rng.randrange(20, 2 * len(LOGS[name]))])
        log[rng.randrange(16, len(log))] = rng.randrange(256)
        try:
            assert all(np.isfinite(path).all() for path in paths(log, name).values())
        except InputError as error:
            assert name in str(error)
    assert not capfd.readouterr().out


@pytest.mark.parametrize("name", ["estimate.ulg", "pos.BIN", "mavlink2.tlog"])
def test_a_log_with_no_fix_says_so(paths, name):
    with pytest.raises(InputError, match="has no fix in"):
        paths(LOGS[name][: {"estimate.ulg": 420, "pos.BIN": 395}.get(name, 130)], name)


def test_a_csv_needs_no_log_library():
    code = (
        "import sys; from sim_bridge.scenarios import load_scenario;"
        "load_scenario('paper', trace='tests/samples/trace-v1.csv');"
        "sys.exit(bool({'pyulog', 'pymavlink'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=shipped(), timeout=60).returncode == 0
