"""How reading a trace grows with its rows, and how quickly one past a limit is refused.

python -m benchmarks.traces [ROWS]
"""

import gzip
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.sim_bridge.traces.writers import WRITERS, random_flight

CAP_BYTES = 10**9
FORMS = ("table", "airdata", "tum", "bonnmotion", "gpx", "kml", "mcap poses")

_LOAD = """
import re, sys, time
from sim_bridge.scenarios import load_scenario
from sim_bridge.traces import loading
from uav_router.errors import InputError
def peak(): return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
path, before, start, refused = sys.argv[1], peak(), time.process_time(), 0
try:
    load_scenario(path) if path.endswith(".yaml") else load_scenario("paper", trace=path)
except InputError:
    refused = 1
print(time.process_time() - start, (peak() - before) / 1000, refused)
"""


def _text(make):
    return lambda path: path.write_text(make())


def _sparse(head, size):
    def write(path):
        path.write_bytes(head)
        os.truncate(path, size)

    return write


def _bomb(path):
    path.write_bytes(gzip.compress(b"0" * 10**7) * 100)


_ROWS = "time,x,y,z\n" + "0,1,2,3\n" * 5000
_ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))
_ENTITIES = '<!DOCTYPE gpx [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><gpx>&b;</gpx>'
_FLEET = "time,uav,x,y,z\n" + "".join(f"{t},{n},{n},0,9\n" for n in range(2001) for t in (0, 1))

# Each file's writer, and a part of the line that refuses it.
OVERSIZED = {
    "large.csv": (_sparse(_ROWS.encode(), 10**10), "limit of 400 MB"),
    "large.ulg": (_sparse(b"ULog\x01\x12\x35", 10**10), "limit of 4,000 MB"),
    "large.gpx": (_sparse(b"<gpx>" + b" " * 30_000, 2 * 10**8), "limit of 150 MB"),
    "large.plan": (_sparse(b"{" + b" " * 30_000, 2 * 10**7), "limit of 10 MB"),
    "large.yaml": (_sparse(b"version: 1\n", 10**10), "limit of 8 MB"),
    "bomb.csv.gz": (_bomb, "limit of 150 MB"),
    "wide.csv": (_text(lambda: "time,x,y,z" + ",a" * 10**5 + "\n0,1,2,3\n"), "limit of 5,000"),
    "deep.kml": (_text(lambda: "<kml>" + "<Folder>" * 10**5), "limit of 64"),
    "deep.plan": (_text(lambda: '{"a":' * 10**5), "limit of 64"),
    "deep.yaml": (_text(lambda: "a: " + "[" * 5000 + "]" * 5000), "limit of 64"),
    "aliases.yaml": (_text(lambda: _ALIASES), "limit of 100,000 values"),
    "entities.gpx": (_text(lambda: _ENTITIES), "none is expanded"),
    "long.csv": (_text(lambda: "time_s,x,y,z\n0,0,0,9\n999999,5,0,9\n"), "limit of one"),
    "long.yaml": (_text(lambda: "version: 1\nduration_s: 1e12"), "duration_s"),
    "fleet.csv": (_text(lambda: _FLEET), "limit of 2,000 UAVs"),
    "tabs.csv": (_text(lambda: "\t\t\t\n" * 80_000), "is empty"),
}


def load(path, cap_bytes=None):
    """Processor seconds, megabytes and whether it was refused, in a process of its own."""

    def cap():
        if cap_bytes:
            resource.setrlimit(resource.RLIMIT_AS, (cap_bytes, cap_bytes))

    command = [sys.executable, "-c", _LOAD, str(path)]
    done = subprocess.run(command, capture_output=True, check=True, preexec_fn=cap)
    return tuple(map(float, done.stdout.split()))


def growth(form, rows):
    flight = random_flight(np.random.default_rng(0), 1, rows)
    flight["node0"] *= (0.04, 0.01, 0.01, 0.001)  # some twenty rows a second
    with tempfile.TemporaryDirectory() as folder:
        for name, raw in WRITERS[form](flight).items():
            Path(folder, name).write_bytes(raw.encode() if isinstance(raw, str) else raw)
        seconds, megabytes, refused = load(folder)
    assert not refused, form
    return seconds, megabytes


def main(rows=100_000):
    with tempfile.TemporaryDirectory() as folder:
        for name, (write, _) in OVERSIZED.items():
            write(Path(folder, name))
            seconds, megabytes, refused = load(Path(folder, name), CAP_BYTES)
            print(
                f"{name}: {'refused' if refused else 'read'}, {seconds:.2f} s, {megabytes:.0f} MB"
            )
    print(f"\n| format | {rows:,} rows | ten times the rows: time | memory |\n|{' --- |' * 4}")
    for form in FORMS:
        (s, mb), (more_s, more_mb) = growth(form, rows), growth(form, 10 * rows)
        ratios = f"{more_s / s:.1f} × | {more_mb / max(mb, 1):.1f} ×"
        print(f"| {form} | {s:.1f} s, {mb:.0f} MB | {ratios} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
