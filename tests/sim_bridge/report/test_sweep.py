"""`compare --sweep --csv`, `--set` and `-p`."""

import csv
import json
import shutil
from pathlib import Path

import pytest

from sim_bridge.cli import main
from sim_bridge.compare.flight_table import FlightTable
from sim_bridge.compare.sweep import Sweep
from sim_bridge.scenarios import load_scenario
from tests.paths import SAMPLES
from tests.sim_bridge.report.mission import uav_swarm
from tests.sim_bridge.wifi.conftest import ns3  # noqa: F401 (a fixture)

SMALL = ("--scenario", "wifi-survey", "--uavs", "3", "--duration", "1", "--set", "settle_s=3")
LOAD = "traffic.datagram_mbps"
POLICY = """
import numpy as np

def hoard(view):
    return np.eye(1 + view.peers.shape[1])[[0] * len(view.own)]
"""


def rows(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def in_order(path):
    by_router = sorted(rows(path), key=lambda row: (row[LOAD], row["router"]), reverse=True)
    return sorted(by_router, key=lambda row: row["seed"])


@pytest.mark.usefixtures("ns3")
def test_a_sweep_writes_a_row_for_each_flight_resumes_and_draws_its_curves(
    browser, tmp_path, monkeypatch, capfd
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "swept_policy.py").write_text("from swept_helper import hoard")
    (tmp_path / "swept_helper.py").write_text(POLICY)
    table, page = tmp_path / "out.csv", tmp_path / "out.html"
    who = "--policy", "swept_policy:hoard", "--router", "informed"
    flags = "compare", *SMALL, *who, "--sweep", f"{LOAD}=2,0.5", "--seeds", "1-2", "--csv", table
    first = uav_swarm(*flags)
    flown = in_order(table)
    assert [(row[LOAD], row["router"], row["seed"]) for row in flown] == [
        (load, router, seed)
        for seed in "12"
        for load in ("2", "0.5")
        for router in ("uav-router", "informed")
    ]
    made = [int(row["packets_generated"]) for row in flown]
    assert made[0] == made[1] == pytest.approx(4 * made[2], rel=0.3)
    hoarding, informed = first["points"][0]["policies"]
    assert hoarding["on_time"] < 0.2 < informed["on_time"]

    # As a kill in the middle of a row leaves it, and with a spreadsheet's marks.
    table.write_text(table.read_text()[:-200].replace("\n", "\r\n"), encoding="utf-8-sig")
    assert main([*map(str, flags), "--json", "--report", str(page)]) == 0
    printed = capfd.readouterr()
    assert "7 of 8 flights are in the table" in printed.err and printed.err.count("flight ") == 1
    assert [each["estimates"] for each in json.loads(printed.out)["points"][0]["policies"]] == [
        each["estimates"] for each in (hoarding, informed)
    ]
    assert [row["on_time"] for row in in_order(table)] == [row["on_time"] for row in flown]

    for size in ((390, 800), (1366, 700)):
        browser.open(page, size=size)
        assert [row[LOAD] for row in browser.rows("#means")] == ["0.5", "2"]
        assert len(browser.all("#on_time .band")) == 2
        assert (browser.errors(), browser.overflows()) == ([], False)
    assert "our router" in browser.texts("#entrants li")[0]

    (tmp_path / "swept_helper.py").write_text(POLICY + "# changed")
    with pytest.raises(Exception, match="has changed since"):
        uav_swarm(*flags)


def test_a_parameter_reaches_every_router():
    small = "--scenario", "corridor", "--uavs", "6", "--duration", "2", "--policy", "airtime"
    small += "--set", "airspace.size_m=[200, 200]"
    swept = uav_swarm("compare", *small, "--sweep", "max_task_bytes:=10,100000000", "--seeds", "1")
    refusing, usual = (point["policies"][0]["on_time"] for point in swept["points"])
    assert refusing == 0 < usual


def test_a_change_reads_as_a_line_of_the_file_would():
    changes = [
        "uavs=010",
        "airspace.size_m=[300, 500]",
        "second_radio.model=WiFi",
        "radio.aggregation=yes",
    ]
    scenario = load_scenario("wifi-survey", changes=changes)
    assert (scenario.uavs, scenario.airspace.size_m) == (10, (300, 500))
    assert scenario.second_radio.is_wifi and scenario.radio.aggregation
    assert scenario.airspace.altitude_m == load_scenario("wifi-survey").airspace.altitude_m
    assert Sweep.parse("airspace.size_m=[1, 2], [3,4]").values == ["[1, 2]", "[3,4]"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run --set traffic.datagram_mpbs=4", "did you mean traffic.datagram_mbps?"),
        ("run --set uavs", "must be NAME=VALUE"),
        ("run --set uavs=many", "with --set: uavs is many"),
        ("run --set settle_s.more=1", "more is in no section"),
        ("run -p predict=false", "must be NAME:=VALUE"),
        ("run -p predcit:=false", "did you mean predict?"),
        ("run -p candidates:=0", "from 1 to 64"),
        ("run -p id:=4", "the swarm sets it"),
        ("run -p policy:=mine:f", "give --policy"),
        ("run -p tun:=true", "use uav-swarm run --netns"),
        ("run -p candidates:=2 --scenario paper", "use --set candidates"),
        ("run -p predict:=false --router aodv", "-p is for our router"),
        ("compare --sweep uavs=", "it must be like"),
        ("compare --sweep uavs=4,0", "uavs is 0"),
        ("compare --sweep uavs=4,5 --uavs 6", "leave out --uavs"),
        ("compare --sweep uavs=4,5 --set uavs=6", "give it no other value"),
        ("compare --sweep hop_limit:=4,999", "from 1 to 255"),
        ("compare --csv out.txt", "ends in .csv"),
        ("compare --scenario paper --csv other.csv", "has other columns"),
    ],
)
def test_a_mistake_is_refused_before_the_first_flight(words, cause, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.csv").write_text("my,own\n")
    command, *flags = words.split()
    assert main([command, "--scenario", "wifi-survey", *flags]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert cause in line and (tmp_path / "other.csv").read_text() == "my,own\n"


def test_the_sample_opens(tmp_path):
    path = Path(shutil.copy(SAMPLES / "flights-v1.csv", tmp_path))
    flown = FlightTable(path, LOAD, "")._flown
    assert [result["on_time"] for _, result in flown.values()] == [
        float(row["on_time"]) for row in rows(path)
    ]
    assert len(flown) == 4 and path.read_bytes() == (SAMPLES / path.name).read_bytes()
