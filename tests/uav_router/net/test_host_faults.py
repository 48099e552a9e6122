"""Faults of the host under a deployed router: its interfaces, its clock, its process."""

import signal
import sys
import time
from pathlib import Path

import pytest

from tests.lab import (
    LASTING_CLASSES,
    LASTING_PING,
    ROUTER,
    Lab,
    address,
    answered,
    needs_root,
    wait_until,
)
from uav_router.keyfile import read_keys

pytestmark = needs_root

FAKETIME = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
FLOOD_A_DEAF_READER = """
import socket, sys, time
udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
udp.bind(("", 5600))
print(flush=True)
for _ in range(3000 * len(sys.argv[1:])):
    udp.sendto(bytes(1000), (sys.argv[1], 5600))
    time.sleep(0.0003)
time.sleep(60 * (not sys.argv[1:]))
"""
ECHO_SERVER = """
import socket
listener = socket.create_server(("", 2222))
print(flush=True)
tcp, _ = listener.accept()
while data := tcp.recv(100):
    tcp.sendall(data)
"""
ECHO_CLIENT = """
import socket, sys
tcp = socket.create_connection((sys.argv[1], 2222), timeout=60)
for line in (lambda: "before", input):
    tcp.sendall(line().encode())
    print(tcp.recv(100).decode(), flush=True)
"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """UAV 1 starts before its interface exists, on a wall clock that the tests can step."""
    with Lab(tmp_path_factory.mktemp("faults")) as lab:
        clock = lab.folder / "clock"
        clock.write_text("+0")
        faked = [
            f"LD_PRELOAD={FAKETIME}",
            f"FAKETIME_TIMESTAMP_FILE={clock}",
            "FAKETIME_NO_CACHE=1",
        ]
        faked += ["FAKETIME_DONT_FAKE_MONOTONIC=1", "FAKETIME_FORCE_MONOTONIC_FIX=0"]
        lab.namespace(1), lab.namespace(2)
        prefix = ["env", *faked] if FAKETIME else []
        lab.start_router(1, prefix, interfaces=["to2"], traffic_classes=LASTING_CLASSES)
        lab.start_router(2, interfaces=["to1"], role="ground", traffic_classes=LASTING_CLASSES)
        wait_until(lambda: "routing as" in lab.log(1) and "routing as" in lab.log(2))
        yield lab


def causes(lab, host):
    return {problem["cause"] for problem in lab.status(host)["problems"]}


def assert_resumes(lab):
    assert lab.outage_s(1, 2) <= 1
    assert all(router.poll() is None for router in lab.routers.values())


def is_stopped(process):
    threads = Path(f"/proc/{process.pid}/task").glob("*/stat")
    return all(each.read_text().rpartition(") ")[2][0] == "T" for each in threads)


def pings_sent(lab, host):
    lines = lab.run(host, "grep", "^Icmp:", "/proc/net/snmp").stdout.splitlines()
    return int(dict(zip(*map(str.split, lines), strict=True))["OutEchos"])


@pytest.fixture
def linked(lab):
    if not lab.interfaces[1]:
        lab.link(1, 2)
    lab.await_path(1, 2)
    return lab


def test_an_interface_that_is_absent_at_start_is_awaited(lab):
    wait_until(lambda: "interface_missing" in causes(lab, 1))
    lab.link(1, 2)
    assert_resumes(lab)


def test_an_interface_goes_down_and_comes_back(linked):
    linked.run(1, "ip", "link", "set", "to2", "down")
    wait_until(lambda: "interface_down" in causes(linked, 1))
    linked.run(1, "ip", "link", "set", "to2", "up")
    assert_resumes(linked)


def test_an_interface_loses_its_address_and_gets_another(linked):
    linked.run(1, "ip", "address", "flush", "dev", "to2")
    wait_until(lambda: "interface_unaddressed" in causes(linked, 1))
    linked.run(1, "ip", "address", "add", "192.168.1.99/24", "dev", "to2")
    assert_resumes(linked)


def test_an_interface_is_made_anew_with_a_small_mtu(linked):
    linked.run(1, "ip", "link", "delete", "to2")
    linked.link(1, 2, mtu=1280)
    assert_resumes(linked)
    assert 1 in answered(linked.run(1, *LASTING_PING, "-c1", "-s1372", "-Mdo", address(2)).stdout)
    wait_until(lambda: "small_mtu" in causes(linked, 1))


@pytest.mark.skipif(not FAKETIME, reason="stepping one process's clock needs libfaketime")
@pytest.mark.parametrize("step_s", [3600, -3600])
def test_a_step_of_the_wall_clock_costs_no_packet_and_is_named(linked, step_s):
    wait_until(lambda: "clock_step" not in causes(linked, 1))
    before = pings_sent(linked, 1)
    ping = linked.start(1, *LASTING_PING, "-i0.02", address(2), stdout=-1, text=True)
    heard = set()

    def hear_all_up_to(last):
        while not heard >= set(range(1, last + 1)):
            line = ping.stdout.readline()
            assert line, f"ping has ended without {set(range(1, last + 1)) - heard}"
            heard.update(answered(line))

    hear_all_up_to(10)
    (linked.folder / "next").write_text(f"{step_s:+}")
    (linked.folder / "next").replace(linked.folder / "clock")
    wait_until(lambda: "clock_step" in causes(linked, 1))
    hear_all_up_to(pings_sent(linked, 1) - before + 15)
    ping.terminate()


def test_a_paused_process_carries_on_without_what_went_stale_in_the_tun(linked):
    def stale_drops():
        """One that was stopped just after it read the clock finds that the packet has expired."""
        drops = linked.status(1)["drops"]
        return drops.get("paused", 0) + drops.get("expired", 0)

    dropped = stale_drops()
    linked.routers[1].send_signal(signal.SIGSTOP)
    wait_until(lambda: is_stopped(linked.routers[1]))
    before = pings_sent(linked, 1)
    stale = linked.start(1, "ping", "-c1", "-W100", address(2), stdout=-1, text=True)
    wait_until(lambda: pings_sent(linked, 1) > before)
    time.sleep(5)
    linked.routers[1].send_signal(signal.SIGCONT)
    wait_until(lambda: "paused" in causes(linked, 1))
    assert_resumes(linked)
    stale.send_signal(signal.SIGINT)
    assert " 0 received" in stale.communicate()[0]
    assert stale_drops() > dropped


def test_a_program_that_never_reads_stops_no_other_traffic(linked):
    linked.start(2, sys.executable, "-c", FLOOD_A_DEAF_READER, stdout=-1).stdout.readline()
    flood = linked.start(1, sys.executable, "-c", FLOOD_A_DEAF_READER, address(2), stdout=-1)
    flood.stdout.readline()
    ping = linked.run(1, *LASTING_PING, "-c20", "-i0.05", address(2))
    assert answered(ping.stdout)[:20] == list(range(1, 21))
    flood.wait()


def test_packets_that_the_tun_refuses_are_counted(linked):
    linked.run(2, "ip", "link", "set", "swarm0", "down")
    linked.run(1, "ping", "-Q40", "-c3", "-i0.02", "-W0.3", address(2), check=False)
    wait_until(lambda: linked.status(2)["drops"].get("tun_refused", 0) >= 3)
    linked.run(2, "ip", "link", "set", "swarm0", "up")
    assert_resumes(linked)
    wait_until(lambda: "congctl cubic" in linked.run(2, "ip", "route").stdout)


@pytest.mark.parametrize("harm", ["link delete", "address flush"])
def test_the_tun_comes_back(linked, harm):
    linked.run(2, "ip", *harm.split(), "dev", "swarm0")
    assert_resumes(linked)
    assert "internal_error" not in causes(linked, 2)


def test_keys_change_in_flight_and_never_show(linked):
    old = read_keys(linked.key_file)
    for reloads, step in enumerate(("add", "switch", "retire"), 1):
        linked.run(1, *ROUTER, "keygen", linked.key_file, "--rotate", step)
        for host in (1, 2):
            linked.routers[host].send_signal(signal.SIGHUP)
            wait_until(lambda host=host, n=reloads: linked.log(host).count("reloaded") == n)
            assert_resumes(linked)
    new = read_keys(linked.key_file)
    status = linked.status(1)
    assert status["key_ids"] == [f"{new[0].id:04x}"]
    assert "other_key" not in status["refused_frames"]
    assert not any(key.secret.hex() in f"{status}{linked.log(1)}" for key in old + new)


def test_a_tcp_connection_outlasts_a_restart_of_both_routers(linked):
    linked.start(2, sys.executable, "-c", ECHO_SERVER, stdout=-1).stdout.readline()
    client = linked.start(1, sys.executable, "-c", ECHO_CLIENT, address(2), stdin=-1, stdout=-1)
    assert client.stdout.readline() == b"before\n"
    for host, role in ((1, "uav"), (2, "ground")):
        linked.routers[host].kill()
        linked.routers[host].wait()
        linked.start_router(host, role=role, policy="backpressure")
    linked.await_path(1, 2)
    assert client.communicate(b"after\n", timeout=60)[0] == b"after\n"


def test_a_router_without_a_key_starts_only_if_told_insecure(lab):
    command = [*ROUTER, "run", "--ros-args", "-p", "id:=9", "-p", "interfaces:=[lo]"]
    refused = lab.run(2, *command, check=False)
    assert refused.returncode == 2
    assert "keygen" in refused.stderr
    told = lab.start(2, *command, "-p", "insecure:=true", stderr=-1, text=True)
    assert any("routing as uav 9" in line for line in told.stderr)
