"""What the benchmarks share: a row of the table, and a process's use of the machine."""

import argparse
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Collection, Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
SWARM = (sys.executable, "-m", "sim_bridge.cli", "run", "--json")
RELEASE = "ad1de7a"
_PROGRAMS = ("babeld", "ip", "iperf3", "nft", "ping", "tc")
_CHANNEL = ("sim_bridge/wifi/channel.cc", "sim_bridge/wifi/notices.h")


class Row(NamedTuple):
    measure: str
    result: str
    target: str
    met: bool


class PartsParser(argparse.ArgumentParser):
    """The command line of a benchmark whose parts can be run by name."""

    def __init__(self, module: str, description: str | None, parts: Collection[str]) -> None:
        super().__init__(
            f"python -m benchmarks.{module}".rstrip("."),
            description=description,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        self._parts = parts
        self.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; default: all")

    def read(self) -> argparse.Namespace:
        arguments = self.parse_args()
        if unknown := set(arguments.parts) - set(self._parts):
            self.error(f"no part is called {unknown.pop()}: choose from {', '.join(self._parts)}")
        return arguments


def require_lab(parser: PartsParser) -> None:
    if os.geteuid() or not all(map(shutil.which, _PROGRAMS)):
        parser.error(f"routers in namespaces need root, and {', '.join(_PROGRAMS)}")


def print_rows(rows: Iterable[Row]) -> None:
    cells = ([*row[:-1], "yes" if row.met else "**no**"] for row in rows)
    print_table(chain([Row._fields], cells))


def print_table(lines: Iterable[Sequence[str]]) -> None:
    """In Markdown, each line as soon as it is measured. The first is the heading."""
    for number, cells in enumerate(lines):
        print(f"| {' | '.join(cells)} |", flush=True)
        if not number:
            print("| --- " * len(cells) + "|")
    print()


def check_out(commit: str, folder: str) -> Path:
    """That commit's tree, from this repository's history, on today's Wi-Fi channel."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-xC", folder], input=archive, check=True)
    for name in _CHANNEL:
        shutil.copy(ROOT / name, Path(folder, name))
    return Path(folder)


def cpu_s(pid: int) -> float:
    """Of all its threads, the kernel's work for them included."""
    return time.clock_gettime(~pid << 3 | 2)  # the clock that clock_getcpuclockid(3) names


def resident_mb(pid: int) -> float:
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6
