"""Runs the system's own programs, or prints what would be run."""

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable
from typing import NamedTuple

from uav_router.errors import InputError
from uav_router.printable import printable

_SEARCH_PATH = os.pathsep.join((os.environ.get("PATH", ""), "/usr/sbin", "/sbin"))
_PACKAGES = {"ip": "iproute2", "iw": "iw", "nft": "nftables"}


class Step(NamedTuple):
    words: tuple[str, ...]
    without: str = ""  # if the step may fail: what follows from that
    stdin: str = ""

    def __str__(self) -> str:
        feed = shlex.join(("printf", r"%s\n", *self.stdin.splitlines())) + " | "
        return feed * bool(self.stdin) + shlex.join(self.words)


def check_programs() -> None:
    for program, package in _PACKAGES.items():
        if not shutil.which(program, path=_SEARCH_PATH):
            raise InputError(f"{program} is missing: sudo apt install {package}")


def run(steps: Iterable[Step]) -> None:
    for step in steps:
        try:
            call(*step.words, stdin=step.stdin)
        except InputError as error:
            if not step.without:
                raise
            print(printable(f"uav-router: {error}, so {step.without}"), file=sys.stderr)


def call(*words: str, stdin: str = "") -> str:
    environment = os.environ | {"PATH": _SEARCH_PATH, "LC_ALL": "C"}
    try:
        done = subprocess.run(
            words,
            input=stdin,
            capture_output=True,
            text=True,
            errors="replace",
            env=environment,
            timeout=60,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"'{shlex.join(words)}' failed ({error})") from None
    if done.returncode:
        said = (done.stderr or done.stdout).strip().partition("\n")[0]
        raise InputError(f"'{shlex.join(words)}' failed ({said})")
    return done.stdout
