"""Users' text in a CSV file."""

import re

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?")


def as_text(cell: str) -> str:
    """A spreadsheet must not run it."""
    return "'" * (cell.startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(cell)) + cell
