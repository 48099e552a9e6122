"""scapy makes the frames."""

import pytest
from scapy.layers.inet import ICMP, IP, UDP, IPOption_NOP, fragment
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether

from sim_bridge.netns import packets
from sim_bridge.netns.ports import traffic_in

ETHER = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
TO_THE_THIRD = {"src": "10.77.0.1", "dst": "10.77.0.3"}


@pytest.mark.parametrize(
    ("packet", "dscp"),
    [(IP(tos=46 << 2 | 1, **TO_THE_THIRD), 46), (IPv6(src="::1", dst="::1", tc=48 << 2), 48)],
)
def test_the_queue_is_picked_by_the_dscp_of_either_ip_version(packet, dscp):
    assert packets.dscp(bytes(ETHER / packet)) == dscp


def test_only_the_scenarios_own_datagrams_are_taken_for_its_traffic():
    datagram = IP(options=[IPOption_NOP()] * 4, **TO_THE_THIRD) / UDP(dport=7708) / (b"x" * 64)
    assert traffic_in(bytes(datagram)) == b"x" * 64
    other_port, ping = IP(**TO_THE_THIRD) / UDP(dport=7709) / b"x", IP(**TO_THE_THIRD) / ICMP()
    for other in (other_port, ping, fragment(datagram, 32)[1], bytes(datagram)[:12]):
        assert traffic_in(bytes(other)) == b""
