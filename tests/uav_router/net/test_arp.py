"""No packet to a next hop waits for ARP."""

import pytest

from tests.lab import ROUTER_WITHOUT_ROS, needs_root, new_lab, wait_until

pytestmark = needs_root
WITHOUT_NET_ADMIN = ("setpriv", "--bounding-set=-net_admin")


@pytest.fixture
def lab():
    with new_lab() as lab:
        yield lab


def entry(lab, host, address):
    return lab.run(host, "ip", "neigh", "show", address).stdout


def test_pings_cross_a_link_that_loses_every_arp_request(lab):
    lab.link(1, 2)
    rules = "table arp lab { chain out { type filter hook output priority 0; drop; }; }"
    for host in (1, 2):
        lab.run(host, "nft", rules)
    assert lab.run(1, "ping", "-c1", "-w1", "192.168.1.2", check=False).returncode
    lab.start_swarm(program=ROUTER_WITHOUT_ROS)
    assert "REACHABLE" in entry(lab, 1, "192.168.1.2")

    lab.run(1, "ip", "link", "set", "to2", "address", "02:00:00:00:00:77")
    wait_until(lambda: "02:00:00:00:00:77" in entry(lab, 2, "192.168.1.1"))
    lab.await_path(1, 2)


def test_without_the_right_to_write_the_table_the_kernel_asks_before_there_is_traffic(lab):
    lab.link(1, 2)
    for host in (1, 2):
        lab.start_router(host, WITHOUT_NET_ADMIN, program=ROUTER_WITHOUT_ROS, tun=False)
    wait_until(lambda: "lladdr" in entry(lab, 1, "192.168.1.2"))
    assert lab.status(1)["packets"]["transmissions"] == 0
