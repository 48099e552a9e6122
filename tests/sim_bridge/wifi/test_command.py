"""`uav-swarm` on Wi-Fi as a user runs it: ROS nodes, with positions over DDS."""

from pathlib import Path

import pytest
from nav_msgs.msg import Odometry
from visualization_msgs.msg import MarkerArray

from sim_bridge.compare.comparison import table
from sim_bridge.scenarios import load_scenario
from sim_bridge.swarm.summary import summary
from sim_bridge.wifi.names import WITH_HELLOS, hellos_s
from tests.sim_bridge.report.mission import uav_swarm
from tests.sim_bridge.swarm.decisions import check_decisions
from tests.sim_bridge.swarm.user import User, places
from tests.sim_bridge.wifi.line import IMAGES, LINE, write_line

pytestmark = pytest.mark.usefixtures("ns3")


def test_a_paced_flight_with_a_report_delivers_what_a_fast_one_does(tmp_path):
    scenario = write_line(tmp_path, **IMAGES | {"traffic": LINE["traffic"]})
    fast = uav_swarm("run", "--scenario", scenario, "--fast")
    paced = uav_swarm(
        "run",
        "--scenario",
        scenario,
        "--report",
        tmp_path / "flight.html",
        "--decisions",
        tmp_path / "d.csv",
    )
    check_decisions(Path(paced.pop("decisions_file")), fast, interface="wlan0")
    assert paced.pop("report") == str(tmp_path / "flight.html")
    assert paced.pop("real_time_factor") < 1.05
    assert paced.pop("out_of_reach") == []
    assert paced.items() <= fast.items()
    assert (fast["policy"], fast["tasks"]["on_time"]) == ("ippo-dm", 2)
    assert fast["on_time"] > 0.97
    assert f"retries {fast['air']['retries']:.1%}" in summary(fast)


def test_compare_sets_the_peers_beside_our_router(tmp_path):
    flags = ("--seeds", 1000, "--router", "olsr", "informed", "--hello", 0.5)
    comparison = uav_swarm("compare", "--scenario", write_line(tmp_path), *flags)
    runs = {each["policy"]: each["runs"][0] for each in comparison["policies"]}
    assert list(runs) == ["ippo-dm", "olsr", "informed"]
    assert {run["packets"]["generated"] for run in runs.values()} == {100}
    assert runs["informed"]["air"]["control"] == 0 < runs["olsr"]["air"]["control"]
    assert "olsr (hello 0.5 s)" in table(comparison)


@pytest.mark.parametrize(
    ("scenario", "babeld_s"), [("wifi-survey", (0.5, 0.2)), ("wifi-swarm", (0.5, 1, 2, 4))]
)
def test_only_babeld_gets_slower_hellos_in_a_large_swarm(scenario, babeld_s):
    uavs = load_scenario(scenario).uavs
    tried_s = {router: hellos_s(router, uavs) for router in WITH_HELLOS}
    assert tried_s == {"olsr": (0.5, 0.2), "aodv": (0,), "babeld": babeld_s}


def test_traffic_follows_a_live_position(tmp_path):
    odometry = Odometry()
    point = odometry.pose.pose.position
    point.y, point.z = 100.0, 50.0
    scenario = write_line(tmp_path, uavs=1, settle_s=1, mission={})
    with User() as user:
        user.repeat("/one/odom", odometry)
        with user.flying("--scenario", scenario, "--positions", "/one/odom") as (_, namespace):
            drawings = user.hear(MarkerArray, f"{namespace}/markers")
            user.spin_until(lambda: places(drawings, "splits") == [(0, 100, 50), (0, 0, 50)])
            point.y = 5000.0
            user.spin_until(lambda: places(drawings, "uavs") == [(0, 5000, 50)])
    assert places(drawings, "links") == []
