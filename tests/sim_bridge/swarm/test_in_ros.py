"""The swarm among other ROS nodes: what they see of it, and the positions that they give it."""

from itertools import pairwise

import pytest
import yaml
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import NavSatFix, NavSatStatus
from visualization_msgs.msg import MarkerArray

from sim_bridge.scenarios import load_scenario
from sim_bridge.swarm.live_topics import live_topics
from sim_bridge.swarm.plan import planned
from tests.sim_bridge.report.mission import MISSION, SCOUT, write_mission
from tests.sim_bridge.swarm.user import User, group, places
from uav_router.errors import InputError
from uav_router.resources import shipped


@pytest.fixture
def user():
    with User() as user:
        yield user


def shared(namespace, name):
    return f"/{name}" if namespace == "/swarm" else f"{namespace}/{name}"


def test_markers_and_the_clock_show_the_mission(user, tmp_path):
    events = [{"block": [SCOUT, "ground"]}, {"fail": "mast"}]
    mission = write_mission(tmp_path, mission=MISSION["mission"] | {"events": events})
    with user.flying("--scenario", mission) as (_, namespace):
        drawings = user.hear(MarkerArray, f"{namespace}/markers")
        clock = user.hear(Clock, shared(namespace, "clock"))
        user.spin_until(lambda: len(clock) > 9 and len(group(drawings, "splits")) == 2)
    scout, relay, ground = (400, 0, 60), (60, 0, 60), (0, 0, 0)
    assert [places(drawings, name) for name in ("uavs", "relays")] == [[scout], [relay]]
    assert places(drawings, "links") == places(drawings, "splits") == [scout, relay, relay, ground]
    assert places(drawings, "failed") == [(-3000, 0, 0)]
    assert group(drawings, "names")[2].text == "mast (failed)"
    # A listener that the machine has starved misses some ticks.
    slots = [(each.clock.sec + each.clock.nanosec / 1e9) / 0.05 for each in clock]
    assert slots == pytest.approx([round(each) for each in slots])
    assert min(b - a for a, b in pairwise(slots)) == pytest.approx(1)


def test_tf_places_each_node_under_its_ros_name(user, tmp_path):
    messages = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs comes only with a full ROS")
    with user.flying("--scenario", write_mission(tmp_path)) as (_, namespace):
        heard = user.hear(messages.TFMessage, shared(namespace, "tf"))
        user.spin_until(lambda: heard)
    east_m = {each.child_frame_id: each.transform.translation.x for each in heard[0].transforms}
    assert east_m == {"uav1": 400, "uav2": 60, "uav3": -3000, "ground": 0}


def test_links_follow_live_positions(user):
    """At 45° south, a thousandth of a degree of latitude is 111.13 m."""
    fix, odometry = NavSatFix(latitude=-44.999, longitude=170.0, altitude=400.0), Odometry()
    fix.status.status = NavSatStatus.STATUS_FIX
    point = odometry.pose.pose.position
    point.x, point.y, point.z = 200.0, 300.0, 100.0
    user.repeat("/one/fix", fix)
    flags = ("--positions", "/one/fix,two/odom", "--origin", -45, 170, 300)
    with user.flying("--scenario", "corridor", "--uavs", 2, *flags) as (swarm, namespace):
        waiting = next(line for line in swarm.stderr if "waiting" in line)
        assert "waiting for 2 of 2: /one/fix" in waiting
        user.repeat("/two/odom", odometry)
        drawings = user.hear(MarkerArray, f"{namespace}/markers")
        user.spin_until(lambda: (200, 300, 100) in places(drawings, "links"))
        assert places(drawings, "uavs")[0] == pytest.approx((200, 111.13, 100), abs=0.05)
        point.y = 50_000.0
        user.spin_until(lambda: places(drawings, "uavs")[1] == (200, 50_000, 100))
        assert places(drawings, "links") == [places(drawings, "uavs")[0], (200, 0, 0)]


def test_a_global_position_without_an_origin_is_refused(user):
    user.repeat("/uav0/fix", NavSatFix())
    with user.flying("--uavs", 1, "--positions", "/uav{i}/fix") as (swarm, _):
        errors = swarm.stderr.read()
        assert swarm.wait() == 2
    assert "/uav0/fix is a NavSatFix, so origin must say" in errors


def test_only_uavs_without_waypoints_need_a_topic():
    live = live_topics(load_scenario("search", uavs=7), "/uav{n}/odom", None)
    assert live.by_node == {3: "/uav4/odom", 4: "/uav5/odom"}


def test_rviz_is_pointed_at_its_own_swarm(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    scenario = load_scenario("corridor")
    with planned(scenario, "greedy", 0), planned(scenario, "greedy", 0) as second:
        with pytest.raises(InputError, match="rviz2 is not on the PATH"):
            second.viewer()
        (tmp_path / "rviz2").touch(0o755)
        command = second.viewer().command
    config = yaml.safe_load(shipped("config", "swarm.rviz").read_text())
    (topic,) = (d["Topic"] for d in config["Visualization Manager"]["Displays"] if "Topic" in d)
    assert f"{topic['Value']}:=/{second.namespace}/markers" in command
    assert f"/clock:=/{second.namespace}/clock" in command
