"""What the emulated swarm costs: beside the release, at larger sizes, and from a fresh clone."""

import json
import math
import os
import re
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks.measuring import ROOT, SWARM, Row, resident_mb
from benchmarks.mesh import GRIDS, LARGE_SWARM, large_swarm, settled_grid
from sim_bridge.scenarios import load_scenario
from sim_bridge.wifi.flight import Flight
from sim_bridge.wifi.routers import plain_routers
from sim_bridge.world.world import World
from uav_router.policy.names import DEFAULT_POLICY

_SOME_ON_TIME = re.compile(r" s +[1-9][\d,]* of ")
_MOST_MINUTES = 10  # for one flight, with its start-up
_SIDE_M = 1200 * math.sqrt(10)
_LARGE = {"uavs": 350, "airspace": {"size_m": [_SIDE_M, _SIDE_M]}}
_BUSY = {"traffic": {"task_probability": 0.06, "task_mb": [1.5, 2]}}
# What grows tenfold: the settings before, and what changes.
_TENFOLD = {
    "UAVs, at the same density": ({}, _LARGE),
    "UAVs and sub-channels, at the same density": ({}, _LARGE | {"radio": {"subchannels": 250}}),
    "duration": ({}, {"duration_s": 90}),
    "queue, under overload": (_BUSY, {"buffer_packets": [30_000, 50_000]}),
}


class GivenUp(Exception):
    """A flight took too long."""


class Cost(NamedTuple):
    flight_s: float
    peak_mb: float
    links: float  # summed over slots
    packets: float  # made, and sent over a link


def family_mb(pid: int) -> float:
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return sum(resident_mb(int(each)) for each in (pid, *children))


def fly(settings: dict) -> Cost:
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        json.dump({"version": 1, **settings}, file)
        file.flush()
        scenario = load_scenario(file.name)
        began, sizes_mb = time.monotonic(), []
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        swarm = subprocess.Popen([*SWARM, "--fast", "--scenario", file.name], **pipes)

        def is_overdue() -> bool:
            return time.monotonic() - began > 60 * _MOST_MINUTES

        def watch() -> None:
            while swarm.poll() is None and not is_overdue():
                with suppress(OSError):  # a process has just ended
                    sizes_mb.append(family_mb(swarm.pid))
                time.sleep(0.2)
            swarm.terminate()

        threading.Thread(target=watch).start()
        output = swarm.communicate()[0]
        if is_overdue():
            raise GivenUp(f"not finished after {_MOST_MINUTES} minutes")
    result = json.loads(output)
    world, factor = World(scenario, result["seed"]), result["real_time_factor"]
    links = sum(np.count_nonzero(world.advance(1).capacity) for _ in range(scenario.total_slots))
    return Cost(
        scenario.total_slots * scenario.slot_s / factor,
        max(sizes_mb),
        links,
        result["packets"]["generated"] + result["transmissions"],
    )


def real_time_factor(tree: Path, scenario: str) -> float:
    command = [*SWARM, "--fast", "--scenario", scenario]
    output = subprocess.check_output(command, cwd=tree, stderr=subprocess.DEVNULL)
    return json.loads(output)["real_time_factor"]


def fast(release: Path) -> Iterator[Row]:
    """The median of rounds in which both take a turn."""
    for scenario, rounds, least in (("paper", 3, 2.5), ("wifi-swarm", 1, 1.5)):
        factors = [real_time_factor(tree, scenario) for tree in (release, ROOT) * rounds]
        then, now = median(factors[::2]), median(factors[1::2])
        yield Row(
            f"`uav-swarm run --scenario {scenario} --fast`",
            f"{now / then:.2f} × the release (a real-time factor of {now:.2f} against {then:.2f})",
            f"{least} ×",
            now >= least * then,
        )


def hundred_on_wifi(_: Path) -> Iterator[Row]:
    scenario = large_swarm().changed(settle_s=10, duration_s=4)
    with closing(Flight(scenario, 0, plain_routers(scenario, 0, DEFAULT_POLICY))) as flight:
        for _slot in range(scenario.settle_slots):
            flight.play_slot()
        ns3, times_s = flight.channel._ns3, []
        run = ns3.wifi_run

        def timed(*arguments: object) -> float:
            began = time.perf_counter()
            now = run(*arguments)
            times_s.append(time.perf_counter() - began)
            return now

        ns3.wifi_run, began = timed, time.perf_counter()
        for _slot in range(scenario.total_slots):
            flight.play_slot()
        ns3.wifi_run, whole_s = run, time.perf_counter() - began
    yield Row(
        f"{LARGE_SWARM} UAVs on Wi-Fi, at the density and load of `wifi-swarm`",
        f"a real-time factor of {scenario.total_slots * scenario.slot_s / whole_s:.2f}; "
        f"{sum(times_s) / whole_s:.0%} of the time is ns-3's own",
        "measured",
        True,
    )


def routes(_: Path) -> Iterator[Row]:
    found_s = settled_grid(*GRIDS[1]).now
    about = f"Routes between all of {math.prod(GRIDS[1])} nodes, {max(GRIDS[1]) - 1} hops across"
    yield Row(about, f"within {found_s:.0f} s", "20 s", found_s <= 20)


def fresh_clone(_: Path) -> Iterator[Row]:
    """Of the last commit, with nothing compiled beforehand. pip may use its cache."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["git", "clone", "--quiet", ROOT, f"{folder}/clone"], check=True)
        pip_cache = os.environ.get("PIP_CACHE_DIR", os.path.expanduser("~/.cache/pip"))
        caches = {"XDG_CACHE_HOME": folder, "PIP_CACHE_DIR": pip_cache, "PYTHONPATH": ""}
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        began, command = time.monotonic(), ["make", "-C", f"{folder}/clone", "swarm"]
        with subprocess.Popen(
            command, env=os.environ | caches, start_new_session=True, **pipes
        ) as make:
            is_flying = any(_SOME_ON_TIME.search(line) for line in make.stderr)
            took_s = time.monotonic() - began
            os.killpg(make.pid, signal.SIGTERM)
    result = f"flying after {took_s:.0f} s" if is_flying else "it did not fly"
    yield Row("`make swarm` from a fresh clone", result, "240 s", is_flying and took_s <= 240)


def tenfold(_: Path) -> Iterator[Row]:
    paper = fly({})
    for name, (settings, changes) in _TENFOLD.items():
        measure, target = f"Ten times the {name}", "no faster than links or packets"
        before = fly(settings) if settings else paper
        try:
            grown = Cost(*np.divide(fly(settings | changes), before))
        except GivenUp as reason:
            yield Row(measure, str(reason), target, False)
            continue
        # Memory may follow the packets that are held, which a tenfold queue makes ten times more.
        work = max(grown.links, grown.packets)
        yield Row(
            measure,
            f"time {grown.flight_s:.1f} ×, memory {grown.peak_mb:.1f} ×, for "
            f"{grown.links:.1f} × the links and {grown.packets:.1f} × the packets",
            target,
            grown.flight_s <= work and grown.peak_mb <= (10 if settings else work),
        )
