"""Routers 1, 2 and 3 in a line. Hosts 7, 8 and 9 are at the far end of their cables."""

import errno
import json

import pytest

from tests.lab import LASTING_CLASSES, LASTING_PING, needs_root, new_lab, wait_until

pytestmark = needs_root

CAMERA, SUBNET, FAR_AWAY = "192.168.144.9", "192.168.144.0/24", "198.51.100.1"


@pytest.fixture
def lab():
    with new_lab() as made:
        made.chain(3, rate=None)
        made.cable(3, 9, "192.168.144")
        made.ip(9, "route add default via 192.168.144.3")
        yield made


def plug_modem(lab, host, modem):
    lab.cable(host, modem, f"172.16.{modem}", "wwan0")
    lab.ip(host, f"route add default via 172.16.{modem}.{modem}")
    lab.ip(modem, f"address add {FAR_AWAY}/32 dev lo")
    lab.ip(modem, f"route add default via 172.16.{modem}.{host}")


def leaves_by(lab, host, address):
    """The interface, or None if the kernel refuses the packet."""
    with lab.socket(host) as udp:
        try:
            udp.sendto(b"arm", (address, 14550))
        except OSError as error:
            assert error.errno in (errno.EPERM, errno.ENETUNREACH)
            return None
    return json.loads(lab.run(host, "ip", "-j", "route", "get", address).stdout)[0]["dev"]


def await_status(lab, host, key, value):
    wait_until(lambda: lab.status(host)[key] == value)


def test_nothing_for_a_subnet_leaves_by_the_modem_until_it_is_withdrawn(lab):
    plug_modem(lab, 1, 7), plug_modem(lab, 3, 8)
    (
        lab.run_router(1, traffic_classes=["default normal 20s"]),
        lab.run_router(2, tun=False),
        lab.run_router(3, announce=[SUBNET]),
    )
    wait_until(lambda: leaves_by(lab, 1, CAMERA) == "swarm0")

    lab.ip(9, "link delete eth0")
    await_status(lab, 1, "held_prefixes", {SUBNET: 3})
    assert "prefix_unreachable" in lab.causes(3) and lab.status(1)["prefixes"] == {}
    assert leaves_by(lab, 1, CAMERA) == "swarm0"
    wait_until(lambda: "mesh_leak" in lab.status(3)["firewall_drops"])  # nor by its own node's

    lab.kill_router(3), lab.run_router(1)
    await_status(lab, 1, "held_prefixes", {SUBNET: 3})
    assert leaves_by(lab, 1, CAMERA) == "swarm0"

    lab.ip(1, "link set swarm0 down")
    assert [leaves_by(lab, 1, each) for each in (CAMERA, "10.77.0.3")] == [None, None]
    lab.ip(
        1,
        "link set swarm0 up",
        "address add 192.168.144.77/24 dev to2 valid_lft 600 preferred_lft 600",
    )
    wait_until(lambda: SUBNET in lab.run(1, "ip", "route", "show", "dev", "swarm0").stdout)
    assert leaves_by(lab, 1, CAMERA) is None  # a stranger's lease takes no subnet from its node
    lab.ip(1, "address delete 192.168.144.77/24 dev to2")

    lab.run_router(3)
    wait_until(lambda: leaves_by(lab, 1, CAMERA) == "wwan0")


def test_a_gateway_whose_modem_is_unplugged_gives_way_to_another(lab):
    shared = {"allow_default_route": True, "traffic_classes": LASTING_CLASSES}
    lab.run_router(1, **shared)
    plug_modem(lab, 2, 7), plug_modem(lab, 3, 8)
    lab.run_router(2, announce=["0.0.0.0/0"], **shared)
    await_status(lab, 1, "prefixes", {"0.0.0.0/0": 2})
    lab.run_router(3, announce=["0.0.0.0/0"], **shared)
    lab.ip(2, "link delete wwan0")
    for host in (1, 2):
        await_status(lab, host, "prefixes", {"0.0.0.0/0": 3})
        lab.run(host, *LASTING_PING, "-c1", "-I", f"10.77.0.{host}", FAR_AWAY)
    lab.ip(8, "link set wwan0 down")  # the route stays, without a carrier
    await_status(lab, 1, "prefixes", {})
    lab.ip(8, "link set wwan0 up")
    await_status(lab, 1, "prefixes", {"0.0.0.0/0": 3})


def test_status_names_another_subnet_and_a_firewall_in_the_way(lab):
    lab.run_router(1, subnet="10.88.0.0/16", subnet6="''"), lab.run_router(2, tun=False)
    lab.run_router(3, announce=[SUBNET], traffic_classes=LASTING_CLASSES)
    for host, text in ((1, "id 3 has subnet 10.77.0.0/16"), (3, "id 1 has subnet 10.88.0.0/16")):
        assert text in wait_until(lambda host=host: lab.causes(host).get("subnet_mismatch"))
    lab.run_router(1, subnet6="''", traffic_classes=LASTING_CLASSES)
    wait_until(lambda: not any("subnet_mismatch" in lab.causes(host) for host in (1, 3)))

    await_status(lab, 1, "prefixes", {SUBNET: 3})
    wait_until(lambda: leaves_by(lab, 1, CAMERA))
    lab.run(1, *LASTING_PING, "-c3", "-i0.2", CAMERA)
    assert "subnet_blocked" not in lab.causes(3)
    docker = "table ip filter { chain f { type filter hook forward priority 0; policy drop; }; }"
    lab.run(3, "nft", docker)
    wait_until(lambda: leaves_by(lab, 1, CAMERA) and "subnet_blocked" in lab.causes(3))
