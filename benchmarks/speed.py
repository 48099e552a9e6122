"""What the router and the emulator cost, beside the last release, babeld and a bare loop.

It needs a quiet machine, and root for the parts that run routers in namespaces.

example:
  sudo .venv/bin/python -m benchmarks.speed steady idle ping
"""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks import one_router, whole_swarm
from benchmarks.measuring import RELEASE, PartsParser, Row, check_out, print_rows, require_lab
from uav_router import WHY_UNCOMPILED

Part = Callable[[Path], Iterator[Row]]  # it is given the release's tree

IN_NAMESPACES: dict[str, Part] = {
    "steady": one_router.steady_relay,
    "idle": one_router.idle,
    "relay": one_router.relay,
    "ping": one_router.ping,
    "tcp": one_router.tcp,
    "decision": one_router.decision,
    "start": one_router.without_ros,
}
PARTS: dict[str, Part] = IN_NAMESPACES | {
    "fast": whole_swarm.fast,
    "hundred": whole_swarm.hundred_on_wifi,
    "tenfold": whole_swarm.tenfold,
    "routes": whole_swarm.routes,
    "clone": whole_swarm.fresh_clone,
}


def main() -> None:
    parser = PartsParser("speed", __doc__, PARTS)
    parts = parser.read().parts or PARTS
    if IN_NAMESPACES.keys() & parts:
        require_lab(parser)
    if WHY_UNCOMPILED:
        parser.error(f"the core runs from its source, as {WHY_UNCOMPILED}: run 'make core'")
    with tempfile.TemporaryDirectory() as folder:
        release = check_out(RELEASE, folder)
        print_rows(row for part in parts for row in PARTS[part](release))


if __name__ == "__main__":
    main()
