"""What one deployed router costs: relaying, idling, deciding and starting."""

import json
import re
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.diamond import iperf3_bps, start_stream, uneven_diamond
from benchmarks.measuring import ROOT, Row, cpu_s, resident_mb
from benchmarks.versus_babeld import FAST_HELLO_S, start_babeld
from sim_bridge.netns.routers import DEFAULT_HELLO_S
from tests.lab import ROUTER_WITHOUT_ROS, Lab, address, new_lab, wait_until
from tests.mesh import build
from uav_router.policy.model import Model
from uav_router.protocol.position import Datum, Fix
from uav_router.protocol.wire.packet import DATA_OVERHEAD_BYTES

PARTS = (sys.executable, Path(__file__).with_name("relay_parts.py"))
OWN_CORE, OTHER_CORE = ("taskset", "-c", "1"), ("taskset", "-c", "0")
_ROUNDS = 3

Start = Callable[[Lab], None]


def routers_of(tree: Path, pinned: bool = False) -> Start:
    """The highest host is the ground station. If `pinned`, host 2 has a core to itself."""

    def start(lab: Lab) -> None:
        hosts = [host for host, names in lab.interfaces.items() if names]
        for host in hosts:
            core = (OWN_CORE if host == 2 else OTHER_CORE) if pinned else ()
            role = "ground" if host == max(hosts) else "uav"
            lab.start_router(host, (*core, "env", f"PYTHONPATH={tree}"), role=role)
        lab.await_path(1, max(hosts))

    return start


def babeld(hello_s: float) -> Start:
    return lambda lab: start_babeld(lab, hello_s)


def medians(
    lay_out: Callable[[Lab], None], measure: Callable[[Lab], float], *routers: Start
) -> list[float]:
    """For each kind of router, over rounds in which they take turns."""
    figures = []
    for start in routers * _ROUNDS:
        with new_lab() as lab:
            lay_out(lab)
            start(lab)
            figures.append(measure(lab))
    return np.median(np.reshape(figures, (_ROUNDS, -1)), axis=0).tolist()


def core_share(lab: Lab, host: int, span_s: float) -> float:
    time.sleep(2)
    before_s = cpu_s(lab.routers[host].pid)
    time.sleep(span_s)
    return (cpu_s(lab.routers[host].pid) - before_s) / span_s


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


def relay(_: Path) -> Iterator[Row]:
    rounds = np.array([(*bare_loop_bps(), *router_bps()) for _ in range(_ROUNDS)])
    ratios = rounds[:, 3] / rounds[:, 1]
    _, bare_bps, wall_bps, core_bps = np.median(rounds, axis=0).tolist()
    yield Row(
        "An encrypted relay at full rate, 1,400-byte packets",
        f"{', '.join(f'{each:.2f}' for each in ratios)} × a bare loop ({core_bps / 1e6:,.0f} "
        f"against {bare_bps / 1e6:,.0f} Mbit/s a core); {wall_bps / 1e6:,.0f} Mbit/s carried",
        "0.75 ×, each time",
        ratios.min() >= 0.75,
    )


def steady_share(lab: Lab) -> float:
    finish = start_stream(lab, 1, 3, 5600, per_second=500, seconds=8, size=1250)
    share = core_share(lab, 2, 5)
    assert finish().lost < 0.01
    return share


def steady_relay(release: Path) -> Iterator[Row]:
    routers = routers_of(release, pinned=True), routers_of(ROOT, pinned=True)
    then, now = medians(lambda lab: lab.chain(3), steady_share, *routers)
    yield Row(
        "A relay at 5 Mbit/s of evenly spaced datagrams",
        f"{now / then:.2f} × the release ({now:.1%} against {then:.1%} of a core)",
        "0.4 ×",
        now <= 0.4 * then,
    )


def one_switch(lab: Lab) -> None:
    """Nine hosts, as on one radio channel."""
    switch = lab.namespace("switch")
    lab.run("switch", "ip", "link", "add", "hub", "up", "type", "bridge")
    for host in range(1, 10):
        pair = f"radio type veth peer port{host} netns {switch}"
        lab.run(host, "ip", "link", "add", *pair.split())
        lab.run("switch", "ip", "link", "set", f"port{host}", "master", "hub", "up")
        lab.configure(host, "radio", f"192.168.1.{host}/24", rate=None)


def idle_share(lab: Lab) -> float:
    for host in range(2, 10):
        lab.await_path(1, host)
    time.sleep(5)  # until those pings are forgotten
    return core_share(lab, 1, 8)


def idle(release: Path) -> Iterator[Row]:
    routers = routers_of(release), routers_of(ROOT), babeld(FAST_HELLO_S)
    then, now, theirs = medians(one_switch, idle_share, *routers)
    yield Row(
        "An idle router with 8 neighbours, all threads",
        f"{now / then:.2f} × the release ({now:.2%} against {then:.2%} of a core); "
        f"babeld with 50 ms hellos takes {theirs:.2%}",
        "0.4 ×",
        now <= 0.4 * then,
    )


def ping_ms(lab: Lab) -> float:
    time.sleep(2)
    report = lab.run(1, "ping", "-c", 50, "-i", 0.113, address(4)).stdout
    return float(re.search(r"= [\d.]+/([\d.]+)/", report)[1])


def ping(release: Path) -> Iterator[Row]:
    routers = routers_of(release), routers_of(ROOT), babeld(FAST_HELLO_S)
    then, now, theirs = medians(lambda lab: lab.chain(4), ping_ms, *routers)
    yield Row(
        "A ping over three idle hops",
        f"{now / then:.2f} × the release ({now:.1f} against {then:.1f} ms); "
        f"the kernel takes {theirs:.2f} ms under babeld",
        "0.5 ×",
        now <= then / 2,
    )


def tcp(_: Path) -> Iterator[Row]:
    """babeld counts with its better hello interval."""
    routers = routers_of(ROOT), babeld(FAST_HELLO_S), babeld(DEFAULT_HELLO_S)
    for lay_out, case, least in (
        (Lab.diamond, "", 1.75),
        (uneven_diamond, ", one path 30 ms slower each way", 1.55),
    ):
        ours, *theirs = medians(lay_out, lambda lab: iperf3_bps(lab, 1, 4, "-t", 10), *routers)
        yield Row(
            f"One TCP stream on the diamond{case}",
            f"{ours / max(theirs):.2f} × babeld ({ours / 1e6:.1f} against "
            f"{max(theirs) / 1e6:.1f} Mbit/s)",
            f"{least} ×",
            ours >= least * max(theirs),
        )


def without_ros(_: Path) -> Iterator[Row]:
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
    yield Row("A router without ROS", result, "2 s; 110 MB", start_s <= 2 and size_mb <= 110)


def decision(_: Path) -> Iterator[Row]:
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
        decider.begin_slot(paths.known, now)
        began = time.perf_counter()
        split = decider.split(paths.to(router.ground.id, now), now)
        times_s.append(time.perf_counter() - began)
    assert split.links and isinstance(decider.policy, Model) and not decider.failure
    assert decider.decisions >= len(times_s)
    p50, p99 = np.percentile(times_s, [50, 99])
    result = f"p99 {p99 * 1e3:.2f} ms, 1/{0.05 / p99:.0f} of a slot; median {p50 * 1e3:.2f} ms"
    yield Row(
        "One decision: next hops, view, ONNX, resampling", result, "p99 under 1 ms", p99 < 1e-3
    )
