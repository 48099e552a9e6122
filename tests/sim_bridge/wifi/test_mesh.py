"""Traffic that does not go to one ground station."""

import pytest

from sim_bridge.wifi.names import OURS
from tests.sim_bridge.wifi.line import LINE, line
from tests.sim_bridge.wifi.test_flight import every_router, flown

pytestmark = pytest.mark.usefixtures("ns3")

STREAM = {"rate_mbps": 0.16, "interval_s": 1, "deadline_s": 1}
POSES = {"task_probability": 0, "pose_hz": 10}


def with_mission(uavs=2, traffic=None, **more):
    mission = {
        key: LINE["mission"].get(key, []) + more.get(key, []) for key in LINE["mission"] | more
    }
    return line(uavs=uavs, traffic=traffic or {"task_probability": 0}, mission=mission)


@every_router
def test_datagrams_go_down_to_a_uav(router):
    result = flown(line(traffic=LINE["traffic"] | {"datagram_direction": "down"}), router)
    assert result["on_time"] >= 0.97 and result["transmissions"] >= 194


@every_router
def test_two_uavs_exchange_tasks_and_datagrams_while_the_ground_is_off(router):
    streams = [STREAM | {"source": a, "destination": b} for a, b in (("far", "b"), ("b", "far"))]
    scenario = line(
        traffic=LINE["traffic"] | {"datagram_direction": "across"},
        mission={
            "uavs": [*LINE["mission"]["uavs"], {"name": "b", "waypoints_m": [[0, 100, 50]]}],
            "streams": streams,
            "events": [{"fail": "ground"}],
        },
    )
    result = flown(scenario, router)
    assert result["tasks"] == {"generated": 4, "on_time": 4}
    assert result["on_time"] >= 0.97


@pytest.mark.parametrize(("failed", "on_time"), [("relay", 2), ("second", 4)])
def test_each_ground_station_gets_its_own_stream(failed, on_time):
    streams = [STREAM | {"source": "far"}] * 2 + [
        STREAM | {"source": "far", "destination": "second"}
    ]
    scenario = with_mission(
        3,
        ground_stations=[{"name": "second", "position_m": [0, 300, 50]}],
        streams=streams,
        events=[{"fail": failed}, {"block": ["second", "ground"]}],
    )
    assert flown(scenario, OURS)["tasks"] == {"generated": 6, "on_time": on_time}


def test_a_pose_is_owed_only_to_the_nodes_that_have_a_path():
    whole = flown(with_mission(traffic=POSES), OURS)
    assert (whole["poses"]["sent"], whole["poses"]["owed"]) == (20, 40)
    assert whole["poses_on_time"] >= 0.95 and whole["poses"]["duplicates"] == 0
    cut = flown(with_mission(traffic=POSES, events=[{"block": ["relay", "ground"]}]), OURS)
    assert cut["poses"]["owed"] == 20
    assert flown(with_mission(traffic=POSES), "olsr")["poses_on_time"] == 0


def test_a_channel_that_cannot_play_such_traffic_says_so():
    with pytest.raises(ValueError, match=r"traffic\.pose_hz needs radio\.model: wifi"):
        line(radio={}, settle_s=20, traffic=POSES)
