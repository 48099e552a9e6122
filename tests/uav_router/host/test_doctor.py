import json
import socket
import subprocess
import sys
import time

import pytest

from sim_bridge.netns.namespaces import entered
from tests.lab import ROUTER, needs_root, new_lab
from tests.uav_router.autopilot.messages import packed, position

pytestmark = needs_root
WITHOUT_NET_ADMIN = ("setpriv", "--bounding-set=-net_admin")
ON_LOCALHOST = (
    "import os; os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'; import rclpy; "
    "rclpy.init(); node = rclpy.create_node('camera'); print(flush=True); input()"
)


@pytest.fixture
def lab(monkeypatch):
    for name in ("ROS_DISTRO", "AMENT_PREFIX_PATH"):
        monkeypatch.delenv(name, raising=False)
    with new_lab() as lab:
        lab.link(1, 2)
        lab.run(1, "sysctl", "-w", "net.ipv4.ip_forward=0")
        yield lab


def doctor_words(lab, **parameters):
    values = {"fixed_position": [47.0, 8.0, 500.0], "files_folder": lab.folder, **parameters}
    given = {name: value for name, value in values.items() if value is not None}
    return [*ROUTER, "doctor", "--json", *lab.router_command(1, program=(), **given)[1:]]


def findings(lab, prefix=(), **parameters):
    """Those that are not ok, by check."""
    done = lab.run(1, *prefix, *doctor_words(lab, **parameters), check=False)
    report = json.loads(done.stdout)
    found = [each for each in report["findings"] if each["level"] != "ok"]
    assert all(each["remedy"] for each in found)
    has_error = any(each["level"] == "error" for each in found)
    assert (done.returncode, report["ready"]) == (has_error, not has_error)
    return {each["check"]: f"{each['level']}: {each['text']}" for each in found}


def test_a_fit_host_has_no_findings_with_or_without_a_running_router(lab):
    assert findings(lab) == {}
    lab.start_swarm()
    assert findings(lab, WITHOUT_NET_ADMIN) == {}


def test_each_fault_of_a_host_is_found_in_one_run(lab):
    lab.key_file.chmod(0o644)
    lab.run(1, "ip", "link", "set", "to2", "down")
    lab.run(1, "sysctl", "-w", "net.ipv4.conf.all.ignore_routes_with_linkdown=1")
    mixed = ("env", "ROS_DISTRO=humble", "AMENT_PREFIX_PATH=/opt/ros/jazzy")
    found = findings(lab, (*WITHOUT_NET_ADMIN, *mixed), fixed_position=None, policy="absent.onnx")
    expected = {
        "settings": "absent.onnx",
        "key": "chmod 600",
        "radio": "error: to2 is down",
        "rights": "error: tun needs CAP_NET_ADMIN",
        "position": "warning: there is none",
        "forwarding": "error: while no router runs",
        "ros": "humble (this shell), jazzy (this shell)",
    }
    for check, words in expected.items():
        assert words in found[check]


def test_a_wrong_setting_is_a_finding(lab):
    assert "did you mean role?" in findings(lab, rol="uav")["settings"]


def test_the_remedy_for_forwarding_mends_it(lab):
    lab.run(1, "sysctl", "-w", "net.ipv4.ip_forward=1")
    report = json.loads(lab.run(1, *doctor_words(lab)).stdout)
    (remedy,) = [each["remedy"] for each in report["findings"] if each["remedy"]]
    lab.run(1, *remedy.removeprefix("Run: sudo ").split())
    assert findings(lab) == {}


def test_another_process_of_another_distribution_is_named(lab):
    other = lab.start(1, "env", "ROS_DISTRO=humble", "sleep", "200")
    assert (
        f"humble (sleep, process {other.pid})" in findings(lab, ("env", "ROS_DISTRO=jazzy"))["ros"]
    )


def test_a_member_of_the_discovery_group_on_the_radio_is_an_error(lab):
    with entered(lab.namespace(1)), socket.socket(type=socket.SOCK_DGRAM) as member:
        for address, expected in (("127.0.0.1", ""), ("192.168.1.1", "error: DDS discovery is")):
            group = socket.inet_aton("239.255.0.1") + socket.inet_aton(address)
            member.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, group)
            assert findings(lab).get("dds", "")[:23] == expected


def test_a_node_that_only_keeps_quiet_on_the_radio_is_a_warning(lab):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    node = lab.start(1, sys.executable, "-c", ON_LOCALHOST, **pipes)
    node.stdout.readline()
    found = findings(lab)["dds"]
    assert found.startswith("warning") and f"process {node.pid}" in found


def test_the_autopilot_is_listened_to(lab):
    stream = {"fixed_position": None, "position_mavlink": "udpin:127.0.0.1:14540"}
    assert findings(lab, **stream)["position"].startswith("error")
    doctor = lab.start(1, *doctor_words(lab, **stream), stdout=subprocess.DEVNULL)
    with entered(lab.namespace(1)), socket.socket(type=socket.SOCK_DGRAM) as autopilot:
        while doctor.poll() is None:
            autopilot.sendto(packed(position(time.monotonic() % 1e5)), ("127.0.0.1", 14540))
            time.sleep(0.1)
    assert doctor.returncode == 0
