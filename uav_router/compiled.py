"""Chooses between the compiled core and its source.

setup.py compiles `SOURCES` with mypyc, into a folder that is named for their digest. So a compiled
module can never stand in for a file that has been edited since. The compiler sees no other file.
"""

import hashlib
import os
import sys
from collections.abc import Sequence
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path

ROOT = Path(__file__).parent.parent
BUILDS = Path("uav_router", "_builds")
LIBRARY = "core"
CHOICE = "UAV_ROUTER_CORE"  # `source` leaves the compiled core out, and `compiled` insists on it

_HOT = (
    *(
        "clock.py",
        "protocol/**/*.py",
    ),
    *(f"policy/{name}.py" for name in ("features", "single", "view")),
    *(f"net/{name}.py" for name in ("arp", "engine", "moderation", "radio", "tun", "udp")),
    *(f"traffic/{name}.py" for name in ("classes", "ip", "tcp_acks")),
)
# Settings and keys are read by introspection, which compiled classes do not allow.
_LEFT_OUT = ("__init__.py", "settings.py", "keys.py")
SOURCES = sorted(
    path.relative_to(ROOT)
    for pattern in _HOT
    for path in (ROOT / "uav_router").glob(pattern)
    if path.name not in _LEFT_OUT and path.stem.isidentifier()  # an editor's lock file is not
)


def build_folder() -> Path:
    """Of the source as it is now, below `ROOT`."""
    digest = hashlib.sha256()
    for path in SOURCES:
        digest.update(bytes(path) + b"\0" + (ROOT / path).read_bytes())
    return BUILDS / f"of_{digest.hexdigest()[:12]}"


class _Finder:
    def __init__(self, folder: Path) -> None:
        self._paths = {
            ".".join(path.with_suffix("").parts): folder / path.with_suffix(EXTENSION_SUFFIXES[0])
            for path in SOURCES
        }

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        return spec_from_file_location(name, self._paths[name]) if name in self._paths else None


def use_if_current() -> str:
    """Have imports take the compiled core. Returns why they cannot; empty if they can."""
    choice, folder = os.environ.get(CHOICE, ""), ROOT / build_folder()
    if choice not in ("", "source", "compiled"):
        sys.exit(f"{CHOICE} is {choice!r}; it must be source or compiled")
    if choice == "source":
        return f"{CHOICE} is source"
    if (folder / f"{LIBRARY}__mypyc{EXTENSION_SUFFIXES[0]}").exists():
        sys.meta_path.insert(0, _Finder(folder))
        return ""
    was_built = any((ROOT / BUILDS).glob(f"*/{LIBRARY}__mypyc{EXTENSION_SUFFIXES[0]}"))
    cause = "its source has changed since it was compiled" if was_built else "it was not compiled"
    if choice:
        sys.exit(f"{CHOICE} is compiled, but {cause}. {remedy()}")
    return cause


def remedy() -> str:
    if (ROOT / "Makefile").exists():
        return f"With gcc and python3-dev installed, run 'make core' in {ROOT}."
    return "With gcc and python3-dev installed, install the package again."
