"""Writes a page and its data to one file that needs no network.

The data travels as gzip in base64, so no name in it can be read as markup.
"""

import base64
import gzip
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from uav_router.errors import InputError
from uav_router.live.packing import pack

DATA_VERSION = 1

_PARTS = Path(__file__).with_name("page")


def writable(
    given: str | Path, what: str = "report", ends: Sequence[str] = (".html", ".htm")
) -> Path:
    """An output's absolute path. A flight is long, so this is asked before it."""
    path = Path(os.path.expanduser(given)).absolute()
    if path.suffix.lower() not in ends:
        raise InputError(f"{what} is '{given}'; it must be a file whose name ends in {ends[0]}")
    try:
        existed = os.path.lexists(path)
        path.open("a").close()
        if not existed:
            path.unlink()
    except OSError as error:
        raise _refusal(path, error, what) from None
    return path


def write_page(path: Path, body: str, scripts: Sequence[str], data: dict[str, Any]) -> None:
    text = json.dumps({"version": DATA_VERSION, **data}, separators=(",", ":"))
    packed = base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()
    page = pack("uav-swarm report", body, ("air.js", *scripts), data=packed, folders=[_PARTS])
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise _refusal(path, error) from None


def _refusal(path: Path, error: OSError, what: str = "report") -> InputError:
    return InputError(f"{what} is {path}, which cannot be written: {error.strerror}")
