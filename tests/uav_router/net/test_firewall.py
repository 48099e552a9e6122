"""Host 1 has a radio, `to2`. Host 2 is a stranger on it, and host 9 a camera behind host 1."""

import os
import shutil
import socket
import sys
from contextlib import ExitStack, suppress

import pytest

from sim_bridge.netns.namespaces import entered
from tests.lab import ROUTER, ROUTER_WITHOUT_ROS, needs_root, new_lab, wait_until
from uav_router.net import firewall
from uav_router.net.firewall import State

pytestmark = needs_root

RADIO, STRANGER, CAMERA = "192.168.1.1", "192.168.1.2", "192.168.144.9"
OWN = {RADIO, "192.168.1.255", "255.255.255.255", "224.0.0.1", "fd01::1", "fe80::a", "ff02::1"}
BEYOND = {"10.77.0.1", "fd77::1", "192.168.144.1", CAMERA}
IP_MULTICAST_ALL = 49
WITHOUT_THE_RIGHT = ("setpriv", "--bounding-set", "-net_admin")
LIKE_DOCKER = (
    "table ip nat { chain p { type nat hook prerouting priority -100; "
    f"udp dport 8080 dnat to {CAMERA}:14550; udp dport 8081 dnat to 10.77.0.3; }}; }}; "
    "table ip filter { chain i { type filter hook input priority 0; accept; }; "
    "chain f { type filter hook forward priority 0; accept; }; }"
)


def plug_radio(lab):
    lab.link(1, 2, rate=None)
    for host, name, link_local in ((1, "to2", "fe80::a"), (2, "to1", "fe80::b")):
        for address in (f"fd01::{host}", link_local):
            lab.ip(host, f"address add {address}/64 dev {name} nodad")
    lab.ip(2, "route add default dev to1", "route add default via fd01::1")


@pytest.fixture
def lab():
    with new_lab() as made:
        plug_radio(made)
        made.cable(1, 9, "192.168.144")
        made.ip(9, "route add default via 192.168.144.1")
        made.run(1, "sysctl", "net.ipv4.ip_forward=1", "net.ipv4.conf.all.rp_filter=0")
        made.run(1, "nft", LIKE_DOCKER)
        yield made


def state(lab, name="to2"):
    with entered(lab.namespace(1)):
        return firewall.radio_state(name)


def dropped(lab):
    return int(lab.run(1, "nft", "list counter inet uav_router radio_closed").stdout.split()[8])


def listener(lab, host, port=14550):
    end = lab.socket(host, socket.AF_INET6)
    end.setsockopt(socket.IPPROTO_IP, IP_MULTICAST_ALL, 1)
    end.bind(("::", port))
    return end


def taken(*ends):
    found = set()
    for end in ends:
        with suppress(BlockingIOError):
            while True:
                found.add(end.recv(99, socket.MSG_DONTWAIT).decode())
    return found


def send(lab, host, address, port=14550, source=None, interface="to1"):
    with lab.socket(host, socket.AF_INET6 if ":" in address else socket.AF_INET) as udp:
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
        if source:
            udp.bind(source)
        udp.sendto(address.encode(), (address, port))


def reached(lab, addresses, port=14550, source=None):
    """Those at which the stranger reaches a program, once the rest have been counted as dropped."""
    with listener(lab, 1) as autopilot, listener(lab, 9) as camera:
        is_guarded, found = state(lab) is not State.OPEN, set()
        before = is_guarded and dropped(lab)
        for address in addresses:
            send(lab, 2, address, port, source)

        def is_settled():
            found.update(taken(autopilot, camera))
            return len(found) + (is_guarded and dropped(lab) - before) >= len(addresses)

        wait_until(is_settled)
        return found | taken(autopilot, camera)


def route_through_host_1(lab):
    lab.ip(2, f"route replace default via {RADIO}")


def test_a_stranger_reaches_no_program_until_the_rules_are_removed(lab):
    route_through_host_1(lab)
    lab.run_router(1, announce=["192.168.144.0/24"])
    assert "closed to2" in lab.log(1)
    assert reached(lab, OWN | BEYOND) == set()
    assert reached(lab, {RADIO}, port=8080) == set()
    status = lab.status(1)
    assert status["firewall"] == {"to2": "closed"}
    assert status["firewall_drops"]["radio_closed"] >= len(OWN | BEYOND)

    lab.kill_router(1)
    assert reached(lab, OWN | BEYOND) == set()
    assert "opened to2" in lab.run(1, *ROUTER, "remove").stdout
    assert lab.run(1, "nft", "list", "tables").stdout == "table ip nat\ntable ip filter\n"
    expected = OWN | {"192.168.144.1", CAMERA}
    assert reached(lab, expected) == expected


def test_connections_that_exist_and_the_hosts_own_go_on(lab):
    lab.run(1, "nft", "flush", "ruleset")  # so nothing has tracked the login
    with ExitStack() as stack:
        server, login, late, own, far = (
            stack.enter_context(lab.socket(host, kind=socket.SOCK_STREAM))
            for host in (1, 2, 2, 1, 2)
        )
        for end in (server, far):
            end.bind(("", 22)), end.listen()
        login.connect((RADIO, 22))
        shell = stack.enter_context(server.accept()[0])
        lab.run_router(1, tun=False)
        login.sendall(b"ls"), shell.settimeout(60)
        assert shell.recv(9) == b"ls"

        own.settimeout(60), own.connect((STRANGER, 22))
        for address in (STRANGER, "fd01::2"):
            lab.run(1, "ping", "-c1", "-w60", address)

        before = dropped(lab)
        late.setblocking(False), late.connect_ex((RADIO, 22))
        wait_until(lambda: dropped(lab) > before)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    with listener(lab, 1) as neighbour:  # as DDS finds the nodes of its own host
        groups, heard = {"224.0.0.1", "ff02::1", "192.168.1.255"}, set()
        for group in groups:
            send(lab, 1, group, interface="to2")
        wait_until(lambda: heard.update(taken(neighbour)) or heard == groups)
    assert "stop its router first" in lab.run(1, *ROUTER, "remove", check=False).stderr


def test_a_packet_from_the_radio_cannot_pass_for_one_of_another_interfaces_connection(lab):
    route_through_host_1(lab)
    lab.run_router(1)
    for other, own in ((CAMERA, "192.168.144.1"), ("10.77.0.3", "10.77.0.1")):
        lab.ip(2, f"address add {other}/32 dev lo")
        send(lab, 1, other, source=(own, 14550), interface="")
        assert reached(lab, {own}, source=(other, 14550)) == set()


@pytest.mark.parametrize("why", ["open_interfaces", "default route"])
def test_an_open_interface_serves_the_hosts_own_address_and_is_no_way_into_the_mesh(lab, why):
    route_through_host_1(lab)
    if why == "default route":
        lab.ip(1, f"route add default via {STRANGER} proto dhcp")
    lab.run_router(1, open_interfaces=["to2"] * (why == "open_interfaces") or "''")
    assert "to2 stays open" in lab.log(1) and why in lab.log(1)
    assert lab.status(1)["firewall"] == {"to2": "host_only"}
    assert reached(lab, OWN | BEYOND | {"10.77.0.3"}) == OWN
    assert reached(lab, {RADIO}, port=8080) == {RADIO}
    assert reached(lab, {RADIO}, port=8081) == set()
    lab.ip(2, "address add 10.77.0.3/32 dev lo")
    assert reached(lab, {RADIO}, source=("10.77.0.3", 0)) == set()

    lab.run(1, "nft", "flush", "ruleset")
    wait_until(lambda: state(lab) is State.HOST_ONLY)


def test_a_strangers_route_opens_nothing_and_attracts_nothing(lab):
    lab.ip(1, "-6 route add default via fe80::b dev to2 proto ra")
    lab.ip(
        1,
        f"route add default via {CAMERA} metric 100",
        f"route add default via {STRANGER} metric 600",
    )
    lab.run_router(1)
    assert state(lab) is State.CLOSED
    for network in ("default", "10.77.0.0/24"):
        lab.ip(1, f"route add {network} via {STRANGER} proto dhcp")
    lab.run_router(1)
    assert reached(lab, {RADIO}) == set()
    with pytest.raises(PermissionError):
        send(lab, 1, "10.77.0.3", interface="")
    assert lab.status(1)["firewall_drops"]["mesh_leak"] == 1


def test_the_rules_follow_a_flush_a_replugged_radio_and_a_new_name(lab):
    lab.ip(1, "link property add dev to2 altname mesh0")
    lab.run_router(1, interfaces=["mesh0", "to3", "vpn0"])
    for harm in ("flush ruleset", "flush chain inet uav_router arriving"):
        lab.run(1, "nft", harm)
        wait_until(lambda: "goto from_radio" in lab.run(1, "nft", "list", "ruleset").stdout)
        assert reached(lab, {RADIO}) == set()
    assert "were removed, and are back" in lab.log(1)

    lab.ip(1, "tuntap add vpn0 mode tun", "tuntap add to3 mode tap")
    wait_until(lambda: (state(lab, "vpn0"), state(lab, "to3")) == (State.HOST_ONLY, State.CLOSED))
    lab.ip(1, "link set to3 name usb0", "link set to2 down", "link set to2 name wlan7")
    wait_until(lambda: state(lab, "wlan7") is State.CLOSED)
    assert state(lab, "usb0") is State.OPEN  # it never came up under a name of the router's

    lab.kill_router(1)
    lab.ip(1, "link delete wlan7")
    plug_radio(lab)
    assert reached(lab, {"192.168.2.1", "fd01::1"}) == set()


def test_two_routers_share_the_table(lab):
    lab.run_router(1, tun=False, port=14550)
    lab.run_router(1)
    second = lab.router_command(1, ROUTER_WITHOUT_ROS, id=5, port=7800, tun=False, policy="airtime")
    lab.start(1, *second, cwd=lab.folder)

    def ports():
        with entered(lab.namespace(1)):
            return firewall.read().ports

    wait_until(lambda: ports() == {("to2", 7707), ("to2", 7800)})
    lab.run(1, "nft", "flush", "ruleset")
    wait_until(lambda: ports() == {("to2", 7707), ("to2", 7800)})
    assert reached(lab, {RADIO}) == set()


def test_a_router_without_the_right_tells_whether_its_radio_is_open(lab):
    lab.run_router(1, WITHOUT_THE_RIGHT, tun=False)
    assert "to2 is open" in lab.log(1) and "CAP_NET_ADMIN" in lab.causes(1)["radio_open"]
    for port, causes in ((7800, {"port_closed"}), (7707, set())):
        with entered(lab.namespace(1)):
            firewall.close_radio("to2", port)
        assert lab.status(1)["firewall"] == {"to2": "closed"}
        assert lab.causes(1).keys() & {"radio_open", "port_closed"} == causes
    with entered(lab.namespace(1)):
        firewall.release_radio("to2")
    assert lab.status(1)["firewall"] == {"to2": "open"}
    assert "uav_router" not in lab.run(1, "nft", "list", "tables").stdout


def test_a_host_without_nft_routes_and_is_told_what_to_install(lab):
    hide = f'mount --bind /dev/null {os.path.realpath(shutil.which("nft"))} && exec "$@"'
    without_nft = ("unshare", "--mount", "sh", "-c", hide, sys.executable)
    lab.run_router(1, without_nft)
    assert "apt install nftables" in lab.causes(1)["radio_open"]
    lab.kill_router(1)
    assert lab.run(1, *without_nft, *ROUTER, "remove").stdout == "removed swarm0\n"
