"""Measure the router, and print the table of docs/performance.md. Needs root and a quiet machine.

example:
  sudo .venv/bin/python -m benchmarks one_router diamond
"""

import os
import shutil
from importlib import import_module

from benchmarks.measuring import PartsParser, print_rows

PARTS = ("versus_babeld", "diamond", "one_router", "whole_swarm", "wifi")
PROGRAMS = ("babeld", "ip", "iperf3", "nft", "ping", "tc")


def main() -> None:
    parser = PartsParser("", __doc__, PARTS)
    parts = parser.read().parts or PARTS
    if set(parts) != {"whole_swarm"} and (os.geteuid() or not all(map(shutil.which, PROGRAMS))):
        parser.error(f"all parts but whole_swarm need root, and {', '.join(PROGRAMS)}")
    print_rows(row for part in parts for row in import_module(f"benchmarks.{part}").rows())


if __name__ == "__main__":
    main()
