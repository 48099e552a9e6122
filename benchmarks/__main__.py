"""Measure what the router carries on separate links, and on Wi-Fi. Needs root and a quiet machine.

example:
  sudo .venv/bin/python -m benchmarks diamond
"""

from importlib import import_module

from benchmarks.measuring import PartsParser, print_rows, require_lab

PARTS = ("versus_babeld", "diamond", "wifi")


def main() -> None:
    parser = PartsParser("", __doc__, PARTS)
    parts = parser.read().parts or PARTS
    require_lab(parser)
    print_rows(row for part in parts for row in import_module(f"benchmarks.{part}").rows())


if __name__ == "__main__":
    main()
