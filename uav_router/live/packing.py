"""Packs a page and its scripts into one document that loads nothing else.

The scripts write every name as text, and the page's policy lets nothing run but them.
"""

import base64
import hashlib
import re
from collections.abc import Sequence
from pathlib import Path
from string import Template

PARTS = Path(__file__).with_name("page")
SWARM_SCRIPTS = ("layout.js", "map_of_nodes.js", "rows.js", "aircraft.js", "swarm.js")
_ON_EVERY_PAGE = ("elements.js", "charts.js", "drawing.js", "viewport.js")
_INCLUDE = re.compile(r"<!-- include (\S+) -->")


def pack(
    title: str,
    body: str,
    scripts: Sequence[str],
    *,
    data: str = "",
    connects: str = "'none'",
    folders: Sequence[Path] = (),
) -> str:
    """`body` and `scripts` name files, in `folders` or among the shared parts."""

    def part(name: str) -> str:
        path = next(each / name for each in (*folders, PARTS) if (each / name).exists())
        return path.read_text(encoding="utf-8")

    script = "\n".join(map(part, dict.fromkeys((*_ON_EVERY_PAGE, *scripts))))
    return Template(part("frame.html")).substitute(
        title=title,
        connects=connects,
        style=part("style.css"),
        body=_INCLUDE.sub(lambda found: part(found[1]), part(body)),
        data=data,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
