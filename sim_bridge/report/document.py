"""Packs a page, its scripts and its data into one file that needs no network.

The data travels as gzip in base64, so no name in it can be read as markup, and the scripts write
it only as text. The page's policy lets nothing run or load but what was packed here.
"""

import base64
import gzip
import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from string import Template
from typing import Any

from uav_router.errors import InputError

DATA_VERSION = 1

_PARTS = Path(__file__).with_name("page")
_ON_EVERY_PAGE = ("elements.js", "charts.js", "air.js")


def writable(report: str | Path) -> Path:
    """The report's absolute path. A flight is long, so this is asked before it."""
    path = Path(os.path.expanduser(report)).absolute()
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"report is '{report}'; it must be a file whose name ends in .html")
    try:
        existed = os.path.lexists(path)
        path.open("a").close()
        if not existed:
            path.unlink()
    except OSError as error:
        raise _refusal(path, error) from None
    return path


def write_page(path: Path, body: str, scripts: Sequence[str], data: dict[str, Any]) -> None:
    own = [name for name in scripts if name not in _ON_EVERY_PAGE]
    script = "\n".join(map(_part, (*_ON_EVERY_PAGE, *own)))
    text = json.dumps({"version": DATA_VERSION, **data}, separators=(",", ":"))
    packed = gzip.compress(text.encode(), 6, mtime=0)
    page = Template(_part("frame.html")).substitute(
        style=_part("style.css"),
        body=_part(body),
        data=base64.b64encode(packed).decode(),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise _refusal(path, error) from None


def _part(name: str) -> str:
    return (_PARTS / name).read_text(encoding="utf-8")


def _refusal(path: Path, error: OSError) -> InputError:
    return InputError(f"report is {path}, which cannot be written: {error.strerror}")
