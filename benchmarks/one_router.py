"""What one deployed router costs: relaying flat out, deciding, and idling."""

import json
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.diamond import start_stream
from benchmarks.measuring import ROOT, Row, check_out, cpu_s, resident_mb
from tests.lab import ROUTER_WITHOUT_ROS, Lab, address, new_lab, wait_until
from tests.mesh import build
from uav_router.policy.model import Model
from uav_router.protocol.position import Datum, Fix
from uav_router.protocol.wire.packet import DATA_OVERHEAD_BYTES

PARTS = (sys.executable, Path(__file__).with_name("relay_parts.py"))
FIRST_RELEASE = "c8c3d4ba26a14e5e71c856bc1ea65a3965dde2b9"
OWN_CORE, OTHER_CORE = ("taskset", "-c", "1"), ("taskset", "-c", "0")


def relayed_bps(lab: Lab, pid: int, frame_bytes: int) -> tuple[float, float]:
    """Payload through host 2: a second of the wall clock, and a second of its processor."""

    def reading() -> np.ndarray:
        (link,) = json.loads(lab.run(2, "ip", "-j", "-s", "link", "show", "to3").stdout)
        return np.array([link["stats64"]["tx"]["bytes"], time.monotonic(), cpu_s(pid)])

    wait_until(lambda: reading()[0] > 2e8, timeout_s=90)
    before = reading()
    time.sleep(5)
    sent_bytes, wall_s, busy_s = reading() - before
    bits = 8 * sent_bytes * 1400 / frame_bytes
    return bits / wall_s, bits / busy_s


def bare_loop_bps() -> tuple[float, float]:
    with new_lab() as lab:
        lab.chain(3, rate=None)
        lab.start(3, *OTHER_CORE, *PARTS, "drain", lab.key_file)
        loop = lab.start(2, *OWN_CORE, *PARTS, "bare", lab.key_file)
        lab.start(1, *OTHER_CORE, *PARTS, "blast", lab.key_file)
        return relayed_bps(lab, loop.pid, 1400 + 28)


def router_bps() -> tuple[float, float]:
    with new_lab() as lab:
        lab.chain(3, rate=None)
        lab.start_router(2, prefix=OWN_CORE)
        for host, part in ((1, "source"), (3, "sink")):
            lab.start(host, *OTHER_CORE, *PARTS, part, lab.key_file)
        return relayed_bps(lab, lab.routers[2].pid, 1400 + DATA_OVERHEAD_BYTES)


def relay() -> Row:
    """The median of three rounds, in each of which both relays take a turn."""
    rounds = np.array([(*bare_loop_bps(), *router_bps()) for _ in range(3)])
    _, bare_bps, wall_bps, core_bps = np.median(rounds, axis=0).tolist()
    return Row(
        "One relay, encrypted, 1,400-byte packets",
        f"{core_bps / bare_bps:.2f} × a bare loop ({core_bps / 1e6:,.0f} against "
        f"{bare_bps / 1e6:,.0f} Mbit/s a core); {wall_bps / 1e6:,.0f} Mbit/s carried",
        "0.5 ×; 500 Mbit/s",
        core_bps >= bare_bps / 2 and wall_bps >= 500e6,
    )


def steady_share(lab: Lab, prefix: tuple[str, ...]) -> float:
    """Of a core, while relaying 5 Mbit/s of evenly spaced datagrams."""
    lab.chain(3)
    for host in (1, 2, 3):
        core = OWN_CORE if host == 2 else OTHER_CORE
        lab.start_router(host, (*core, *prefix), role="ground" if host == 3 else "uav")
    lab.await_path(1, 3)
    finish = start_stream(lab, 1, 3, 5600, per_second=500, seconds=8, size=1250)
    time.sleep(2)
    before_s = cpu_s(lab.routers[2].pid)
    time.sleep(5)
    share = (cpu_s(lab.routers[2].pid) - before_s) / 5
    assert finish().lost < 0.01
    return share


def steady_relay() -> Row:
    """The median of three rounds. The first release is taken from this repository's history."""
    shares = []
    with tempfile.TemporaryDirectory() as release:
        for tree in (check_out(FIRST_RELEASE, release), ROOT) * 3:
            with new_lab() as lab:
                shares.append(steady_share(lab, ("env", f"PYTHONPATH={tree}")))
    then, now = np.median(np.reshape(shares, (3, 2)), axis=0).tolist()
    return Row(
        "One relay at 5 Mbit/s of evenly spaced datagrams",
        f"{now / then:.2f} × the first release ({now:.1%} against {then:.1%} of a core)",
        "0.4 ×",
        now <= 0.4 * then,
    )


def without_ros() -> Row:
    """The median of three starts beside a router that runs, each until a ping is answered."""
    figures = []
    with new_lab() as lab:
        lab.chain(2)
        lab.start_router(2, role="ground")
        wait_until(lambda: "routing" in lab.log(2))
        for _ in range(3):
            began = time.monotonic()
            lab.start_router(1, program=ROUTER_WITHOUT_ROS)
            while lab.run(1, "ping", "-c1", "-W0.05", address(2), check=False).returncode:
                time.sleep(0.02)
            figures.append((time.monotonic() - began, resident_mb(lab.routers[1].pid)))
            lab.routers[1].terminate()
            lab.routers[1].wait()
    start_s, size_mb = np.median(figures, axis=0).tolist()
    result = f"routing {start_s:.1f} s after the command; {size_mb:.0f} MB"
    return Row("A router without ROS", result, "2 s; 110 MB", start_s <= 2 and size_mb <= 110)


def decision() -> Row:
    """A UAV with eight candidates and a queue of ten tasks."""
    mesh = build([(end, n) for n in range(2, 10) for end in (1, 10)], policy="ippo-dm")
    for name, node in mesh.nodes.items():
        node.router.set_position(Fix(Datum.LOCAL, (100.0 * name, 0.0, 100.0)))
    mesh.run(0.5)
    router, now = mesh[1].router, mesh[1].now
    for task in range(10):
        router.endpoint.send_message(bytes(200_000), 1 + task / 5, now)
    decider, paths, times_s = router.decider, router.paths, []
    for _ in range(5000):
        paths.outdate()
        decider.begin_slot(paths.known)
        began = time.perf_counter()
        split = decider.split(paths.to(router.ground.id, now), now)
        times_s.append(time.perf_counter() - began)
    assert split.links and isinstance(decider.policy, Model) and not decider.failure
    assert decider.decisions >= len(times_s)
    p50, p99 = np.percentile(times_s, [50, 99])
    result = f"p99 {p99 * 1e3:.2f} ms, 1/{0.05 / p99:.0f} of a slot; median {p50 * 1e3:.2f} ms"
    return Row(
        "One decision: next hops, view, ONNX, resampling", result, "p99 under 1 ms", p99 < 1e-3
    )


def idle() -> Row:
    """Nine routers on one switch, as on one radio channel."""
    with new_lab() as lab:
        switch = lab.namespace("switch")
        lab.run("switch", "ip", "link", "add", "hub", "up", "type", "bridge")
        for host in range(1, 10):
            pair = f"radio type veth peer port{host} netns {switch}"
            lab.run(host, "ip", "link", "add", *pair.split())
            lab.run("switch", "ip", "link", "set", f"port{host}", "master", "hub", "up")
            lab.configure(host, "radio", f"192.168.1.{host}/24", rate=None)
            lab.start_router(host, role="ground" if host == 9 else "uav")
        lab.await_path(1, 9)
        wait_until(lambda: len(lab.status(1)["neighbours"]) == 8)
        pid = lab.routers[1].pid
        time.sleep(2)
        before_s = cpu_s(pid)
        time.sleep(10)
        share, size_mb = (cpu_s(pid) - before_s) / 10, resident_mb(pid)
    result = f"{share:.1%} of a core, all threads; {size_mb:.0f} MB"
    return Row(
        "An idle router with 8 neighbours", result, "3%; 150 MB", share < 0.03 and size_mb < 150
    )


def rows() -> Iterator[Row]:
    for measure in (relay, steady_relay, decision, idle, without_ros):
        yield measure()
