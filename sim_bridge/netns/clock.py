"""The time of a swarm in namespaces: the wall clock, or a fraction of its pace.

libfaketime slows the clocks and the waits of a program that loads it. It does not slow the kernel.
"""

import time
from pathlib import Path

from uav_router.errors import InputError

_LIBRARY = "faketime/libfaketimeMT.so.1"


class Clock:
    def __init__(self, slowdown: float = 1.0) -> None:
        self.slowdown = slowdown
        self.environment: dict[str, str] = {}  # for a program that is to live on this clock
        if slowdown != 1:
            self.environment = {"LD_PRELOAD": str(_library()), "FAKETIME": f"+0 x{1 / slowdown!r}"}

    def now(self) -> float:
        return time.monotonic() / self.slowdown


def _library() -> Path:
    for pattern in (f"lib/*/{_LIBRARY}", f"lib*/{_LIBRARY}", f"local/lib/{_LIBRARY}"):
        if found := next(Path("/usr").glob(pattern), None):
            return found
    raise InputError("--slowdown needs libfaketime: install the package faketime")
