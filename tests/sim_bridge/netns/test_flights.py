"""Flights in namespaces on the channels that nodes share.

A busy machine may make a flight not valid, so the deadlines are long and the traffic ends early.
"""

import json
import shutil
import subprocess

import pytest
from nav_msgs.msg import Odometry

from tests.lab import needs_root
from tests.sim_bridge.netns.test_command import SWARM
from tests.sim_bridge.report.data import page_data
from tests.sim_bridge.wifi.line import BY_THE_SECOND_RADIO, LINE, write_line

pytestmark = needs_root

FAR, RELAY, GROUND = range(3)
MIXED = {  # two images of 25 kB, beside 50 datagrams
    "settle_s": 3,
    "duration_s": 1,
    "drain_s": 2,
    "traffic": LINE["traffic"] | {"datagram_deadline_s": 3},
    "mission": LINE["mission"]
    | {"streams": [{"source": "far", "rate_mbps": 0.4, "interval_s": 0.5, "deadline_s": 3}]},
}


def fly(folder, *flags, **changes):
    """The result of a flight along the line, and the tasks in its report."""
    report = folder / "flight.html"
    scenario = write_line(folder, **MIXED, **changes)
    command = [*SWARM, "run", "--scenario", scenario, "--report", report]
    done = subprocess.run([*command, "--json", *flags], capture_output=True, timeout=300)
    assert done.stdout, done.stderr
    return json.loads(done.stdout), page_data(report)["tasks"]


def routes_on_time(task):
    return {tuple(route) for route, fate, _ in task["paths"] if fate == "arrived"}


@pytest.mark.skipif(not shutil.which("faketime"), reason="faketime is not installed")
def test_the_deployed_router_carries_files_and_datagrams_on_a_slowed_clock(ns3, tmp_path):
    result, tasks = fly(tmp_path, "--netns", "--slowdown", "1.5")
    assert result["tasks"] == {"generated": 2, "on_time": 2}
    assert result["on_time"] > 0.9 and result["real_time_factor"] < 0.7
    assert all(result["air"][use] > 0 for use in ("data", "mac_acks", "router_acks", "control"))
    assert [routes_on_time(task) for task in tasks] == [{(FAR, RELAY, GROUND)}] * 3


@pytest.mark.skipif(not shutil.which("babeld"), reason="babeld is not installed")
def test_babeld_carries_the_same_traffic(ns3, tmp_path):
    result, tasks = fly(tmp_path, "--router", "babeld", "--hello", "0.1")
    assert (result["router"], result["tasks"]) == ("babeld", {"generated": 2, "on_time": 2})
    assert result["packets"]["generated"] == 50 + 2 * 21  # of 1,200 bytes
    assert set().union(*map(routes_on_time, tasks)) == {(FAR, RELAY, GROUND)}
    assert result["air"]["frames"]["data"] > 40 and result["air"]["control"] > 0


@pytest.mark.parametrize("flags", ["--fast", "--netns", "--router babeld --hello 0.1"])
def test_a_second_radio_carries_the_traffic_and_the_report_follows_it(ns3, tmp_path, flags):
    if "babeld" in flags and not shutil.which("babeld"):
        pytest.skip("babeld is not installed")
    result, tasks = fly(tmp_path, *flags.split(), **BY_THE_SECOND_RADIO)
    assert result["tasks"] == {"generated": 2, "on_time": 2}
    assert set().union(*map(routes_on_time, tasks)) == {(FAR, RELAY, GROUND)}


def test_a_shared_channel_follows_live_positions(user, tmp_path):
    scenario, report = tmp_path / "shared.yaml", tmp_path / "flight.html"
    tasks = {"task_probability": 1, "task_mb": [0.002, 0.002], "deadline_base_s": 3}
    values = {"version": 1, "uavs": 1, "radio": {"assignment": "shared"}, "traffic": tasks}
    scenario.write_text(json.dumps(values | {"airspace": {"ground_station_m": [0, 0, 0]}}))
    odometry = Odometry()
    point = odometry.pose.pose.position
    point.x, point.y, point.z = 20.0, 30.0, 100.0
    user.repeat("/one/odom", odometry)
    flags = ("--netns", "--positions", "/one/odom", "--duration", 0.5, "--report", report)
    with user.flying("--scenario", scenario, *flags) as (swarm, _):
        user.spin_until(lambda: swarm.poll() is not None)
        assert report.exists(), swarm.stderr.read()
    data = page_data(report)
    assert {tuple(frame["position_m"][0]) for frame in data["frames"]} == {(20, 30, 100)}
    assert data["result"]["tasks"] == {"generated": 10, "on_time": 10}
    assert [routes_on_time(task) for task in data["tasks"]] == [{(0, 1)}] * 10


@pytest.mark.parametrize("flags", ["--fast", "--netns"])
def test_a_backup_carries_what_the_radio_cannot(ns3, tmp_path, flags):
    result, _ = fly(tmp_path, flags, radio=BY_THE_SECOND_RADIO["radio"], backup={"uavs": ["far"]})
    assert result["tasks"] == {"generated": 2, "on_time": 2}
    assert result["backup"]["data_frames"] > 80
