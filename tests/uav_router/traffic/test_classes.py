import pytest
from scapy.layers.inet import ICMP, IP, TCP, UDP, fragment
from scapy.layers.inet6 import (
    ICMPv6EchoRequest,
    ICMPv6MLReport2,
    ICMPv6ND_RS,
    IPv6,
    IPv6ExtHdrDestOpt,
    IPv6ExtHdrFragment,
    IPv6ExtHdrHopByHop,
    fragment6,
)

from uav_router.durations import parse_deadline_s
from uav_router.errors import InputError
from uav_router.protocol.wire.frame import EVERYONE, GROUND
from uav_router.protocol.wire.packet import TrafficClass
from uav_router.traffic.classes import DEFAULT_TABLE, Classifier
from uav_router.traffic.topics import TopicSettings, addressed, parse_entry


def ip(**fields):
    return IP(src="10.77.0.1", dst="10.77.0.4", **fields)


def ip6(**fields):
    return IPv6(src="fd77::1", dst="fd77::4", **fields)


def classify(classifier, packet):
    rule = classifier.rule(classifier.flow(bytes(packet)))
    return rule.traffic_class.name, rule.deadline_s


@pytest.mark.parametrize(
    ("packet", "expected"),
    [
        (ip() / UDP(sport=40000, dport=14550), ("URGENT", 0.5)),
        (ip() / UDP(sport=14559, dport=40000), ("URGENT", 0.5)),
        (ip() / UDP(sport=40000, dport=14560), ("NORMAL", 0.5)),
        (ip() / TCP(dport=14550), ("NORMAL", 0.5)),
        (ip(tos=0xB8) / TCP(), ("URGENT", 0.5)),
        (ip(tos=0x48) / TCP(dport=22), ("HIGH", 2.0)),  # OpenSSH's af21
        (ip(tos=0x10) / TCP(dport=22), ("HIGH", 2.0)),  # lowdelay
        (ip(tos=0x08) / TCP(dport=22), ("NORMAL", 0.5)),  # throughput: scp
        (ip() / ICMP(), ("HIGH", 1.0)),
        (ip() / UDP(sport=40000, dport=123), ("URGENT", 0.5)),  # NTP
        (ip6() / ICMPv6EchoRequest(), ("HIGH", 1.0)),
        (ip6(tc=0xB8) / TCP(), ("URGENT", 0.5)),
        (ip6() / IPv6ExtHdrDestOpt() / UDP(sport=40000, dport=14550), ("URGENT", 0.5)),
        (ip(options=b"\x01" * 8) / UDP(dport=14550), ("URGENT", 0.5)),
    ],
)
def test_the_default_table(packet, expected):
    assert classify(Classifier(DEFAULT_TABLE), packet) == expected


def test_the_first_entry_that_fits_decides_and_later_fragments_follow():
    classifier = Classifier(["port:5600 bulk 300ms", "udp high 1s"])
    pieces = fragment(ip() / UDP(dport=5600) / bytes(4000), 1400)
    pieces += fragment6(ip6() / IPv6ExtHdrFragment() / UDP(dport=5600) / bytes(4000), 1400)
    assert [classify(classifier, piece) for piece in pieces] == [("BULK", 0.3)] * 6
    assert classify(classifier, ip() / UDP(dport=5601)) == ("HIGH", 1.0)


def test_group_membership_and_neighbour_discovery_stay_on_the_host():
    control = ip(proto=2), ip6() / ICMPv6ND_RS(), ip6() / IPv6ExtHdrHopByHop() / ICMPv6MLReport2()
    flows = [Classifier([]).flow(bytes(each)) for each in (*control, ip6() / ICMPv6EchoRequest())]
    assert [flow.is_link_control for flow in flows] == [True, True, True, False]


@pytest.mark.parametrize(
    "entry",
    ["udp:5600 1s", "udp:70000 high 1s", "dscp:64 high 1s", "icmp top 1s", "icmp high soon"],
)
def test_a_wrong_class_entry_is_quoted(entry):
    with pytest.raises(InputError, match=entry):
        Classifier([entry])


@pytest.mark.parametrize(
    ("text", "seconds"), [("250ms", 0.25), ("3", 3), (" 1.5 S", 1.5), ("2min", 120), ("24h", 86400)]
)
def test_durations(text, seconds):
    assert parse_deadline_s(text, "it") == seconds


@pytest.mark.parametrize("text", ["", "0", "-1s", "25h", "nan", "1,5s", "3 days"])
def test_a_wrong_duration_names_its_setting(text):
    with pytest.raises(InputError, match=f"--deadline is '{text}'"):
        parse_deadline_s(text, "--deadline")


def test_a_topic_entry_may_name_a_class():
    assert parse_entry("camera/image 2 s")[:3] == ("camera/image", TrafficClass.NORMAL, 2)
    assert parse_entry("/cmd_vel urgent 200ms")[:3] == ("/cmd_vel", TrafficClass.URGENT, 0.2)


@pytest.mark.parametrize("entry", ["image", "a//b 1s", "9a 1s", "image top 1s", "image urgent"])
def test_a_wrong_topic_entry_is_quoted(entry):
    with pytest.raises(InputError, match=entry):
        TopicSettings((entry,))


def test_a_topic_travels_without_its_routers_namespace():
    assert addressed("/uav1/image", "/uav1", from_ground=False) == (GROUND, "image")
    assert addressed("/uav10/image", "/uav1", from_ground=False) == (GROUND, "uav10/image")
    assert addressed("/uav7/cmd/vel", "/", from_ground=True) == (7, "cmd/vel")
    assert addressed("/base/rtcm", "/base", from_ground=True) == (EVERYONE, "rtcm")
