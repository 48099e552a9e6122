"""Position, diagnostics and changes in flight, on real rclpy."""

import math
from itertools import count

import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import NavSatFix, NavSatStatus

from uav_router.keyfile import new_key, write_keys
from uav_router.resources import shipped

# On the equator, a degree of longitude is the WGS 84 radius times π/180.
METRES_PER_DEGREE = 6_378_137 * math.pi / 180
BASE = [0.0, 10.0, 0.0]


def fix(latitude=0.0, longitude=10.0, altitude=0.0, status=NavSatStatus.STATUS_FIX):
    where = {"latitude": latitude, "longitude": longitude, "altitude": altitude}
    return NavSatFix(status=NavSatStatus(status=status), **where)


def east_of_base(kind, metres):
    if kind is NavSatFix:
        return fix(longitude=10 + metres / METRES_PER_DEGREE)
    message = kind()
    (message.pose.pose if kind is Odometry else message.pose).position.x = float(metres)
    return message


class Autopilot:
    """Publishes best-effort, as real ones do."""

    def __init__(self, graph, node, kind=NavSatFix):
        self._graph, self._node, self._seconds = graph, node, count(1)
        topic = node.resolve_topic_name("position")
        self._publisher = graph.user.create_publisher(kind, topic, qos_profile_sensor_data)
        graph.spin_until(self._publisher.get_subscription_count)

    def report(self, message):
        second = message.header.stamp.sec = next(self._seconds)
        self._publisher.publish(message)
        self._graph.spin_until(lambda: self._node.position.stamp_ns == second * 10**9)


def is_placed(node):
    return "no_position" not in [problem["cause"] for problem in node.status()["problems"]]


def distance_m(ground):
    return next((each["distance_m"] for each in ground.status()["neighbours"]), None)


@pytest.mark.parametrize("kind", [NavSatFix, PoseStamped, Odometry])
def test_each_message_type_places_the_uav_beside_a_fixed_ground_station(graph, kind):
    uav = graph.router("/air", position_type=kind.__name__, origin=BASE, position_timeout_s=600)
    ground = graph.router(role="ground", fixed_position=BASE)
    graph.link(uav, ground)
    Autopilot(graph, uav, kind).report(east_of_base(kind, 300))
    assert graph.spin_until(lambda: distance_m(ground)) == pytest.approx(300, abs=1)


def test_a_ground_station_may_move(graph):
    uav = graph.router("/air", fixed_position=BASE)
    ground = graph.router(role="ground", position_timeout_s=600)
    graph.link(uav, ground)
    vehicle = Autopilot(graph, ground)
    for metres in (100, 5000):
        vehicle.report(east_of_base(NavSatFix, metres))
        graph.spin_until(lambda metres=metres: distance_m(ground) == metres)


def test_no_fix_nan_null_island_and_age_each_leave_routing_by_cost(graph):
    now = [0.0]
    uav = graph.router(clock=lambda: now[0])
    autopilot = Autopilot(graph, uav)

    def is_placed_after(seconds):
        now[0] += seconds
        uav.router.poll(now[0])
        return is_placed(uav)

    assert not is_placed_after(0.1)
    no_fix = fix(status=NavSatStatus.STATUS_NO_FIX)
    for useless in (no_fix, fix(math.nan), fix(altitude=math.nan), fix(0.0, 0.0), fix(91.0)):
        autopilot.report(fix())
        assert is_placed_after(0.1)
        autopilot.report(useless)
        assert not is_placed_after(0.1)
    autopilot.report(fix())
    assert is_placed_after(1.9)
    assert not is_placed_after(0.2)


def test_diagnostics_hold_the_status_and_warn_of_a_missing_position(graph):
    uav, ground = graph.router("/air", id=7), graph.router(role="ground", id=9)
    graph.link(uav, ground)
    heard = {}
    graph.user.create_subscription(
        DiagnosticArray, "/diagnostics", lambda m: heard.update({m.status[0].name: m.status[0]}), 10
    )

    def report_with_the_neighbour():
        """A router that the machine has starved loses its neighbour for a moment."""
        report = heard.get(f"{graph.root}/air/uav_router")
        return report and "neighbours.9.lo" in [each.key for each in report.values] and report

    report = graph.spin_until(report_with_the_neighbour)
    values = {each.key: each.value for each in report.values}
    assert (report.level, report.hardware_id) == (DiagnosticStatus.WARN, "uav 7")
    assert "no fresh position" in report.message
    assert (values["policy"], values["messages.sent"]) == ("backpressure", "0")
    assert "rate_bps=" in values["neighbours.9.lo"]


def test_a_model_loads_in_flight_and_a_bad_one_changes_nothing(graph, tmp_path):
    write_keys(tmp_path / "key", [new_key()])
    uav = graph.router("/air", insecure=False, key_file=str(tmp_path / "key"))
    graph.link(uav, graph.router(role="ground", insecure=False, key_file=str(tmp_path / "key")))
    client = graph.user.create_client(SetParameters, "air/uav_router/set_parameters")
    graph.spin_until(client.service_is_ready)

    def set_parameter(name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        future = client.call_async(SetParameters.Request(parameters=parameters))
        graph.spin_until(future.done)
        return future.result().results[0]

    model = shipped("models", "ippo-dm.onnx").read_bytes()
    (tmp_path / "new.onnx").write_bytes(model)
    (tmp_path / "cut.onnx").write_bytes(model[: len(model) // 2])
    assert set_parameter("policy", str(tmp_path / "new.onnx")).successful
    assert "cut short" in set_parameter("policy", str(tmp_path / "cut.onnx")).reason
    assert "not found" in set_parameter("policy", str(tmp_path / "absent.onnx")).reason
    for unreadable in ("~no-such-user/new.onnx", "x" * 300):
        assert unreadable in set_parameter("policy", unreadable).reason
        assert unreadable in set_parameter("key_file", unreadable).reason
    assert not set_parameter("id", 8).successful
    assert uav.status()["policy"] == "new"
    assert uav.get_parameter("policy").value == str(tmp_path / "new.onnx")
