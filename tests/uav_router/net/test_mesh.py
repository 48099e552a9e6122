"""A line of deployed routers: UAVs 1 and 2, and the ground, 3. Host 9 is a camera behind UAV 1."""

import os
import socket
from contextlib import ExitStack, suppress

import pytest

from sim_bridge.netns.namespaces import entered
from tests.lab import LASTING_CLASSES, LASTING_PING, ROUTER, Lab, answered, needs_root, wait_until

pytestmark = needs_root

CAMERA, SUBNET = "192.168.144.9", "192.168.144.0/24"
CLASSES = ["udp:14550 urgent 20s", *LASTING_CLASSES]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("mesh")) as lab:
        lab.chain(3)
        lab.cable(1, 9, "192.168.144")
        lab.run(1, "sh", "-c", "echo 0 > /proc/sys/net/ipv4/ip_forward")
        lab.run(9, "ip", "route", "add", "default", "via", "192.168.144.1")
        lab.start_router(1, announce=[SUBNET], traffic_classes=CLASSES)
        lab.start_router(2, traffic_classes=CLASSES)
        lab.start_router(3, role="ground", traffic_classes=CLASSES)
        lab.await_path(1, 3)
        yield lab


def pings(lab, host, address):
    return 1 in answered(lab.run(host, *LASTING_PING, "-c1", address).stdout)


def has_route(lab, host):
    return SUBNET in lab.run(host, "ip", "route").stdout


@pytest.mark.parametrize("address", ["fd77::3", "fe80::3%swarm0"])
def test_ipv6_works_beside_ipv4(lab, address):
    assert pings(lab, 1, address)
    assert lab.status(3)["addresses"] == ["10.77.0.3", "fd77::3"]


@pytest.mark.parametrize("source", [3, 1])
@pytest.mark.parametrize("group", ["10.77.255.255", "255.255.255.255", "239.255.0.1", "ff02::1"])
def test_broadcast_and_multicast_reach_every_node_once(lab, source, group):
    family, ends = socket.AF_INET6 if ":" in group else socket.AF_INET, {}
    with ExitStack() as stack:
        for host in (1, 2, 3):
            with entered(lab.namespace(host)):
                end = ends[host] = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
                end.bind(("", 14550))
                end.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
                if group.startswith("239"):
                    membership = socket.inet_aton(group) + bytes(4)
                    end.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
                scope = (0, socket.if_nametoindex("swarm0")) if ":" in group else ()
                if host == source:
                    target = (group, 14550, *scope)
        sender, heard = ends.pop(source), {host: [] for host in ends}

        def send_and_listen():
            """Nothing confirms a broadcast, and a starved router may not know its neighbours."""
            sender.sendto(os.urandom(8), target)
            for host, end in ends.items():
                with suppress(BlockingIOError):
                    while True:
                        heard[host].append(end.recv(9, socket.MSG_DONTWAIT))
            return min(map(len, heard.values())) >= 5

        wait_until(send_and_listen)
    assert all(len(each) == len(set(each)) for each in heard.values())


def test_a_file_goes_to_any_node(lab):
    (lab.folder / "plan.txt").write_text("waypoints")
    done = lab.run(3, *ROUTER, "send", lab.folder / "plan.txt", "--to", "uav1")
    assert done.stdout.startswith("id 1 has")
    assert (lab.folder / "received" / "ground3" / "plan.txt").read_text() == "waypoints"


def test_a_subnet_behind_a_uav_is_reached_both_ways_unless_it_clashes(lab):
    wait_until(lambda: has_route(lab, 3))
    assert pings(lab, 3, CAMERA) and pings(lab, 9, "10.77.0.3")
    assert lab.status(3)["prefixes"] == {SUBNET: 1}
    forwarding = lab.run(1, "cat", "/proc/sys/net/ipv4/conf/to2/forwarding")
    assert forwarding.stdout == "0\n"  # or anyone on the radio could reach the camera
    lab.run(3, "ip", "address", "add", "192.168.144.7/32", "dev", "lo")
    wait_until(lambda: "prefix_clash" in lab.causes(3) and not has_route(lab, 3))
    lab.run(3, "ip", "address", "del", "192.168.144.7/32", "dev", "lo")
    wait_until(lambda: has_route(lab, 3))


def test_tcp_to_that_subnet_and_over_ipv6_uses_cubic(lab):
    wait_until(lambda: has_route(lab, 3))
    for address in (CAMERA, "fd77::1", "10.77.0.1"):
        assert "congctl cubic" in lab.run(3, "ip", "route", "get", address).stdout


def test_uavs_talk_without_the_ground_and_a_subnet_is_held_for_its_node(lab):
    assert "topics and files go to ground station 3" in lab.log(2)
    lab.routers[3].kill()
    wait_until(lambda: "no_route" in lab.causes(2))
    assert pings(lab, 2, "10.77.0.1") and pings(lab, 2, CAMERA)
    lab.routers[1].terminate()
    assert lab.routers[1].wait() == 0
    wait_until(lambda: lab.status(2)["held_prefixes"] == {SUBNET: 1})
    assert has_route(lab, 2)
    assert lab.run(1, "cat", "/proc/sys/net/ipv4/conf/eth0/forwarding").stdout == "0\n"
