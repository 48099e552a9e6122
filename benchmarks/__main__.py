"""Measure the router, and print the table of docs/performance.md. Needs root and a quiet machine.

example:
  sudo .venv/bin/python -m benchmarks one_router diamond
"""

import argparse
import os
import shutil
from importlib import import_module

from benchmarks.measuring import print_rows

PARTS = ("versus_babeld", "diamond", "one_router", "whole_swarm", "wifi")
PROGRAMS = ("babeld", "ip", "iperf3", "nft", "ping", "tc")


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; default: all")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}: choose from {', '.join(PARTS)}")
    if set(parts) != {"whole_swarm"} and (os.geteuid() or not all(map(shutil.which, PROGRAMS))):
        parser.error(f"all parts but whole_swarm need root, and {', '.join(PROGRAMS)}")
    print_rows(row for part in parts for row in import_module(f"benchmarks.{part}").rows())


if __name__ == "__main__":
    main()
