import json
import socket
import subprocess
import sys
import time

import pytest

from sim_bridge.netns.namespaces import entered
from tests.lab import ROUTER, needs_root, new_lab, wait_until
from tests.uav_router.autopilot.messages import packed, position
from uav_router.net import firewall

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
        with entered(lab.namespace(1)):
            firewall.close_radio("to2", 7707)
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
    lab.run(1, "nft", "flush", "ruleset")
    lab.run(2, "ip", "link", "set", "to1", "down")
    lab.run(1, "sysctl", "-w", "net.ipv4.conf.all.ignore_routes_with_linkdown=1")
    mixed = ("env", "ROS_DISTRO=humble", "AMENT_PREFIX_PATH=/opt/ros/jazzy")
    found = findings(lab, (*WITHOUT_NET_ADMIN, *mixed), fixed_position=None, policy="absent.onnx")
    expected = {
        "settings": "absent.onnx",
        "key": "chmod 600",
        "radio": "error: to2 has no carrier",
        "firewall": "warning: to2 is open",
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
    announcing = {"announce": ["fd00:5::/64"]}
    report = json.loads(lab.run(1, *doctor_words(lab, **announcing), check=False).stdout)
    (remedy,) = [each["remedy"] for each in report["findings"] if each["remedy"]]
    lab.run(1, *remedy.removeprefix("Run: sudo ").split())
    assert findings(lab, **announcing) == {}


def test_only_an_open_radio_lets_a_stranger_route_through_the_host(lab):
    lab.run(1, "sysctl", "-w", "net.ipv4.ip_forward=1")
    assert findings(lab) == {}
    lab.run(1, "nft", "flush", "ruleset")
    assert findings(lab)["firewall"].endswith("and can route through it")


def test_a_radio_that_is_closed_to_the_routers_port_is_named(lab):
    assert "closed to the router's own port, 7000" in findings(lab, port=7000)["firewall"]


def test_what_a_user_cannot_see_is_not_ok(lab):
    lab.run(1, "ip", "link", "set", "to2", "down")
    lab.start(1, "setpriv", "--reuid=65534", "sleep", "200")
    with entered(lab.namespace(1)), socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as unseen:
        unseen.bind(("::", 7410))
        found = findings(lab, ("setpriv", "--bounding-set=-all"))
    assert found["radio"] == "error: to2 is down"
    assert found["firewall"] == "warning: it is not known whether to2 is closed"
    assert found["dds"].endswith("cannot see listens on a port that DDS uses: 7410")
    assert found["ros"] == "warning: it is not known which ROS other users run"


def test_a_router_without_rights_is_not_judged_by_those_of_root(lab):
    lab.run(1, "nft", "flush", "ruleset")
    lab.start_router(1, WITHOUT_NET_ADMIN, tun=False)
    wait_until(lambda: "routing as" in lab.log(1))
    found = findings(lab, tun=False)
    assert found["rights"].startswith("warning: without CAP_NET_ADMIN")
    assert found["firewall"].startswith("error: to2 is open")
    assert "could not ask it" in findings(lab, id=5)["settings"]


def test_an_error_that_only_the_running_router_knows_is_repeated(lab):
    lab.start_router(1), lab.start_router(2, id=1)
    assert "same id" in wait_until(lambda: findings(lab).get("router"))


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


def test_a_node_that_only_keeps_quiet_on_the_radio_is_a_warning_while_that_is_open(lab):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    node = lab.start(1, sys.executable, "-c", ON_LOCALHOST, **pipes)
    node.stdout.readline()
    assert "dds" not in findings(lab)
    lab.run(1, "nft", "flush", "ruleset")
    found = findings(lab)["dds"]
    assert found.startswith("warning") and f"process {node.pid}" in found
    node.kill()


def test_the_autopilot_is_listened_to(lab):
    stream = {"fixed_position": None, "position_mavlink": "udpin:127.0.0.1:14707"}
    with entered(lab.namespace(1)), socket.socket(type=socket.SOCK_DGRAM) as other_program:
        other_program.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        other_program.bind(("0.0.0.0", 14707))
        found = findings(lab, **stream)["position"]
    assert found.startswith("error") and "another program" in found
    doctor = lab.start(1, *doctor_words(lab, **stream), stdout=subprocess.DEVNULL)
    with entered(lab.namespace(1)), socket.socket(type=socket.SOCK_DGRAM) as autopilot:
        while doctor.poll() is None:
            autopilot.sendto(packed(position(time.monotonic() % 1e5)), ("127.0.0.1", 14707))
            time.sleep(0.1)
    assert doctor.returncode == 0
