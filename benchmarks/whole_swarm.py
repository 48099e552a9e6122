"""What the emulated swarm costs: at the paper's size, and at ten times that in several ways."""

import json
import math
import re
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.measuring import SWARM, Row, resident_mb
from sim_bridge.scenarios import load_scenario
from sim_bridge.world.world import World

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
    real_time_factor: float
    first_packet_s: float  # until a progress line shows one, which is up to 2 s later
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
        shown = [time.monotonic() for line in swarm.stderr if _SOME_ON_TIME.search(line)]
        output = swarm.communicate()[0]
        if is_overdue():
            raise GivenUp(f"not finished after {_MOST_MINUTES} minutes")
    result = json.loads(output)
    world, factor = World(scenario, result["seed"]), result["real_time_factor"]
    links = sum(np.count_nonzero(world.advance(1).capacity) for _ in range(scenario.total_slots))
    return Cost(
        factor,
        shown[0] - began,
        scenario.total_slots * scenario.slot_s / factor,
        max(sizes_mb),
        links,
        result["packets"]["generated"] + result["transmissions"],
    )


def rows() -> Iterator[Row]:
    paper = fly({})
    yield Row(
        "`uav-swarm run --scenario paper --fast`, encrypted",
        f"real-time factor {paper.real_time_factor:.2f}; first packet within "
        f"{paper.first_packet_s:.1f} s; {paper.peak_mb:.0f} MB",
        "1; 10 s; 2 GB",
        paper.real_time_factor >= 1 and paper.first_packet_s <= 10 and paper.peak_mb < 2000,
    )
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
