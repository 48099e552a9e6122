import random

import pytest
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.inet6 import IPv6

from uav_router.traffic.tcp_acks import HOLD_S, AckBundler, is_bare_ack, unbundle

HOSTS = IP(src="10.77.0.2", dst="10.77.0.1")
STAMP = [("Timestamp", (1, 2))]


def ack(number):
    return bytes(HOSTS / TCP(flags="A", ack=number, options=STAMP))


def test_acknowledgements_over_ipv6_are_bundled_and_parted_too():
    hosts = IPv6(src="fd77::2", dst="fd77::1")
    acks = [bytes(hosts / TCP(flags="A", ack=number)) for number in range(4)]
    (payload,) = running_transfer().add("flow", acks, 0.0)
    assert list(unbundle(payload)) == acks
    assert not is_bare_ack(bytes(hosts / TCP(flags="A") / b"x"))


def running_transfer():
    bundler = AckBundler(1400)
    assert bundler.add("flow", [ack(0)] * 16, 0.0) == [ack(0)] * 16
    return bundler


@pytest.mark.parametrize(
    "packet",
    [
        HOSTS / TCP(flags="A") / b"x",
        HOSTS / TCP(flags="FA"),
        HOSTS / TCP(flags="SA"),
        HOSTS / TCP(flags="AE"),
        IP(src="10.77.0.2", dst="10.77.0.1", flags="MF") / TCP(flags="A"),
        HOSTS / UDP() / bytes(12),
    ],
)
def test_only_an_acknowledgement_with_nothing_else_to_say_is_bare(packet):
    assert is_bare_ack(ack(1))
    assert not is_bare_ack(bytes(packet))


def test_four_acknowledgements_travel_as_one_packet():
    acks = [ack(n) for n in range(4)]
    (payload,) = running_transfer().add("flow", acks, 0.001)
    assert list(unbundle(payload)) == acks


def test_a_lone_acknowledgement_waits_only_so_long_and_not_after_a_quiet_spell():
    bundler = running_transfer()
    assert bundler.add("flow", [ack(1)], 0.001) == []
    assert bundler.due_at == HOLD_S
    assert bundler.take_due(HOLD_S) == [("flow", [ack(1)])]
    assert bundler.add("flow", [ack(2)], 0.5) == [ack(2)]


@pytest.mark.parametrize("seed", range(5))
def test_any_mix_of_segments_comes_out_whole_and_in_order(seed):
    rng, bundler, data = random.Random(seed), AckBundler(120), bytes(HOSTS / TCP() / b"data")
    packets = [ack(n) if rng.random() < 0.8 else data for n in range(100)]
    payloads, now = [], 0.0
    for packet in packets:
        now += rng.expovariate(100)
        payloads += [each for _, due in bundler.take_due(now) for each in due]
        payloads += bundler.add("flow", [packet], now)
    payloads += [each for _, due in bundler.take_due(now + 1) for each in due]
    assert [packet for payload in payloads for packet in unbundle(payload)] == packets
    assert len(payloads) < len(packets)
    assert max(map(len, payloads)) <= 120
