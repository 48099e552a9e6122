"""Damages files of each format whose reader is ours. Each must be read, or refused in one line.

python -m tests.sim_bridge.traces.fuzz SECONDS [FORMAT...]
"""

import contextlib
import io
import random
import re
import sys
import tempfile
import time
import warnings
from collections import Counter
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from sim_bridge.traces import limits
from sim_bridge.traces.loading import with_trace
from sim_bridge.world.scenario import Scenario
from tests.sim_bridge.traces import writers
from uav_router.errors import InputError

READERS = {
    "table": ("table", "gzip", "airsim", "px4 export", "ros export", "tum", "airdata", "dji"),
    "movements": ("bonnmotion", "ns-2"),
    "xml": ("gpx", "kml", "kmz"),
    "plans": ("plan", "waypoints"),
    "cases": ("dji_video.srt", "dji_mission.kmz", "structure_scan.plan", "mission_planner_log.kml"),
}
_TOKENS = [
    *b'nan inf -inf 1e308 -1e308 1e-320 -1 0 1e18 99999999999999999999 null true [] {} ""'.split(),
    *b"16 17 18 19 20 21 22 84 93 177 178 179 600 601 3000 \xff \0 < > , ; # : 9999-12-31".split(),
    *(b"", b"\n", b"\t", b" "),
]
_SCENARIO = Scenario()


def _case(name):
    """A mission is damaged unpacked, or its checksum alone would refuse it."""
    path = Path(__file__).with_name("cases") / name
    return name, limits.unpacked(path.read_bytes())


def _sound_files(reader):
    if reader == "cases":
        return [*map(_case, READERS[reader])]
    flight = writers.random_flight(np.random.default_rng(1000), 2, 5)
    files = [next(iter(writers.WRITERS[form](flight).items())) for form in READERS[reader]]
    return [(name, raw.encode() if isinstance(raw, str) else raw) for name, raw in files]


def _damaged(raw, rng):
    parts = re.split(rb"([\w.+-]+)", raw)
    for _ in range(rng.choice((1, 1, 2, 3, 8))):
        here, there = rng.randrange(len(parts)), rng.randrange(len(parts))
        way = rng.random()
        if way < 0.6:
            parts[min(here | 1, len(parts) - 1)] = rng.choice(_TOKENS)
        elif way < 0.7:
            parts[here] = rng.choice((parts[there], rng.randbytes(2)))
        elif way < 0.85:
            parts[here:here] = parts[there : there + rng.randrange(40)]
        else:
            parts[here : here + rng.choice((1, 4, 30, 10_000))] = [b""]
    return b"".join(parts)


def fuzz(reader, seeds):
    files, outcomes = _sound_files(reader), Counter()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("error")
        for seed in seeds:
            name, raw = (rng := random.Random(seed)).choice(files)
            (path := Path(folder, name)).write_bytes(_damaged(raw, rng))
            try:
                with contextlib.redirect_stderr(io.StringIO()):
                    scenario, _ = with_trace(path, _SCENARIO, _SCENARIO.mission, None, True, False)
                assert all(np.isfinite(each).all() for each in scenario.recording.unpacked())
                outcomes["read"] += 1
            except InputError as error:
                assert len(str(error)) < 2000, seed
                outcomes["refused"] += 1
            except Exception as error:
                raise AssertionError(f"{reader}, seed {seed}") from error
    return outcomes


if __name__ == "__main__":
    for reader in sys.argv[2:] or READERS:
        until = time.process_time() + float(sys.argv[1])
        seeds = takewhile(lambda _, until=until: time.process_time() < until, count(1000))
        print(reader, dict(fuzz(reader, seeds)), flush=True)
