"""The TUN and its routes while no router runs. Host 3 stands for the far side of a modem."""

import json
import time

import pytest

from tests.lab import ROUTER, address, needs_root, new_lab, wait_until

pytestmark = needs_root
BEHIND_THE_GROUND, BY_HAND = "192.168.144.1", "192.168.145.1"


@pytest.fixture
def lab():
    with new_lab() as made:
        made.link(1, 2), made.link(1, 3)
        made.run(1, "ip", "route", "add", "default", "via", "192.168.2.3")
        made.run(1, "ip", "-6", "route", "add", "default", "dev", "to3")
        made.start_router(1, interfaces=["to2"])
        yield made


def way_to(lab, destination):
    return json.loads(lab.run(1, "ip", "-j", "route", "get", destination).stdout)[0]["dev"]


def kill(lab, host):
    lab.routers[host].kill(), lab.routers[host].wait()


def test_routes_stay_through_a_restart_until_the_tun_is_removed(lab):
    lab.ip(2, f"address add {BEHIND_THE_GROUND}/24 dev lo")
    lab.start_router(2, role="ground", announce=["192.168.144.0/24"])
    wait_until(lambda: way_to(lab, BEHIND_THE_GROUND) == "swarm0")
    lab.run(1, "ip", "route", "add", BY_HAND, "dev", "swarm0")
    destinations = (address(2), "fd77::2", BEHIND_THE_GROUND, BY_HAND)
    assert "stop its router first" in lab.run(1, *ROUTER, "remove", check=False).stderr
    kill(lab, 1)
    assert {way_to(lab, each) for each in destinations} == {"swarm0"}

    kill(lab, 2)
    lab.start_router(1, interfaces=["to2"])
    wait_until(lambda: lab.log(1).count("routing as") == 2)
    time.sleep(1)  # a few of its checks, at which nobody announces the subnet
    assert {way_to(lab, each) for each in destinations} == {"swarm0"}
    lab.start_router(2, role="ground")
    lab.await_path(1, 2)
    wait_until(lambda: way_to(lab, BEHIND_THE_GROUND) == "to3")

    kill(lab, 1), kill(lab, 2)
    assert lab.run(1, *ROUTER, "remove").stdout == "removed swarm0\nopened to2\n"
    assert {way_to(lab, each) for each in destinations} == {"to3"}
    assert "no swarm0" in lab.run(1, *ROUTER, "remove").stdout
    assert "not a router's" in lab.run(1, *ROUTER, "remove", "--tun-name=to2", check=False).stderr


def test_a_new_id_replaces_the_addresses_of_the_old_one(lab):
    wait_until(lambda: "routing as" in lab.log(1))
    kill(lab, 1)
    lab.start_router(1, id=9, interfaces=["to2"])
    wait_until(lambda: "routing as uav 9" in lab.log(1))
    (tun,) = json.loads(lab.run(1, "ip", "-j", "address", "show", "swarm0").stdout)
    assert {each["local"] for each in tun["addr_info"]} == {address(9), "fd77::9", "fe80::9"}
    (link,) = json.loads(lab.run(1, "ip", "-j", "-d", "link", "show", "swarm0").stdout)
    assert link["linkinfo"]["info_data"]["user"] == "root"
