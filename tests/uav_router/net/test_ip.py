"""Unchanged programs over deployed routers. How fast they go is for benchmarks/diamond.py."""

import subprocess
import sys

import pytest

from benchmarks.diamond import iperf3_bps, silence
from tests.lab import LASTING_CLASSES, LASTING_PING, Lab, address, answered, needs_root, wait_until

pytestmark = needs_root

ECHO = """
import hashlib, os, socket, sys
data = os.urandom(1_000_000)
with socket.create_connection((sys.argv[1], 2222), timeout=60) as tcp:
    tcp.sendall(data)
    assert tcp.recv(32, socket.MSG_WAITALL) == hashlib.sha256(data).digest()
"""
SERVER = """
import hashlib, socket
listener = socket.create_server(("", 2222))
print(flush=True)
tcp, _ = listener.accept()
tcp.sendall(hashlib.sha256(tcp.recv(1_000_000, socket.MSG_WAITALL)).digest())
"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Its links are slow, so that even a starved machine can fill them."""
    with Lab(tmp_path_factory.mktemp("diamond")) as lab:
        lab.diamond(rate="5mbit")
        lab.start_swarm(traffic_classes=LASTING_CLASSES)
        yield lab


def relayed_bytes(lab):
    counter = "/sys/class/net/to4/statistics/tx_bytes"
    return {relay: int(lab.run(relay, "cat", counter).stdout) for relay in (2, 3)}


def relayed_since(lab, before):
    return {relay: total - before[relay] for relay, total in relayed_bytes(lab).items()}


@pytest.mark.parametrize(("source", "sink"), [(1, 4), (4, 1), (2, 3)])
def test_tcp_arrives_intact_up_down_and_between_uavs(lab, source, sink):
    lab.start(sink, sys.executable, "-c", SERVER, stdout=-1).stdout.readline()
    assert lab.run(source, sys.executable, "-c", ECHO, address(sink)).returncode == 0


def test_a_packet_over_the_mtu_is_fragmented_or_refused_aloud(lab):
    assert "mtu 1400" in lab.run(1, "ip", "link", "show", "swarm0").stdout
    assert 1 in answered(lab.run(1, *LASTING_PING, "-c1", "-s5000", address(4)).stdout)
    refused = lab.run(1, "ping", "-c1", "-s5000", "-Mdo", address(4), check=False)
    assert "message too long" in refused.stderr.lower()


def test_a_flood_is_spread_over_both_relays(lab):
    before = relayed_bytes(lab)
    iperf3_bps(lab, 1, 4, "-t", 3, "-u", "-b", "10M")
    less, more = sorted(relayed_since(lab, before).values())
    assert less > more / 4


def test_a_stream_outlives_the_relay_in_use(lab):
    stream = (*LASTING_PING, "-i0.01", "-s1200", address(4))
    before = relayed_bytes(lab)
    lab.start(1, *stream, stdout=subprocess.DEVNULL)
    wait_until(lambda: sum(relayed_since(lab, before).values()) > 200_000)
    relayed = relayed_since(lab, before)
    silence(lab, max(relayed, key=relayed.get))
    assert lab.outage_s(1, 4) <= 1.25
    heard = answered(lab.run(1, *stream, "-c100").stdout)
    assert len(set(heard) & set(range(1, 101))) > 90
