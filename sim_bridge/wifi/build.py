"""Compiles `channel.cc` against the installed ns-3, once, into the user's cache.

`python -m sim_bridge.wifi.build` does it ahead of the first flight.
"""

import fcntl
import hashlib
import os
import shlex
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from uav_router.errors import InputError

NS3_VERSION = "3.44"
REQUIREMENT = f"ns3=={NS3_VERSION}.post0"

_SOURCE = Path(__file__).with_name("channel.cc")
_MODULES = "aodv olsr wifi internet traffic-control propagation mobility network core"
# The definitions are those of the wheel's own build, whose inline code must match.
_FLAGS = "-std=c++20 -O1 -shared -fPIC -w -DNS3_LOG_ENABLE -DNS3_ASSERT_ENABLE"


def cache_folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(home, "uav_router")


def missing() -> str | None:
    """One line that says what to install, or None if the Wi-Fi channel can be played."""
    ns3 = _ns3_folder()
    if not _compiler() and not (ns3 and _library_path(ns3).exists()):
        return "the Wi-Fi channel needs a C++ compiler: install g++ (sudo apt install g++)"
    if ns3 is None:
        return f"the Wi-Fi channel needs ns-3 {NS3_VERSION}: pip install --no-deps {REQUIREMENT}"
    return None


def library() -> Path:
    """The compiled channel. Of several processes that ask at once, one builds and the rest wait."""
    advice, ns3 = missing(), _ns3_folder()
    if advice or ns3 is None:
        raise InputError(advice)
    path = _library_path(ns3)
    if path.exists():
        return path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                _compile(ns3, path)
    except OSError as error:
        raise InputError(
            f"{path.parent}: {error.strerror}: set XDG_CACHE_HOME to a folder that can be written"
        ) from None
    return path


def _compile(ns3: Path, path: Path) -> None:
    print("compiling the Wi-Fi channel against ns-3; this happens once", file=sys.stderr)
    draft, log = path.with_suffix(".draft"), path.with_suffix(".log")
    libraries = next(ns3.glob("lib*/libns3*-core.so")).parent
    command = [*_compiler(), *_FLAGS.split(), f"-I{ns3 / 'include'}", str(_SOURCE)]
    command += "-o", str(draft), f"-L{libraries}", "-Xlinker", "-rpath", "-Xlinker", str(libraries)
    command += [f"-lns{NS3_VERSION}-{module}" for module in _MODULES.split()]
    with log.open("w") as output:
        if subprocess.run(command, stdout=output, stderr=output).returncode:
            raise InputError(f"the Wi-Fi channel does not compile; it needs g++ 11 or later: {log}")
    draft.rename(path)


def _compiler() -> list[str]:
    """`CXX` if it is set, as in make."""
    chosen = shlex.split(os.environ.get("CXX", ""))
    commands = [chosen] if chosen else [["g++"], ["c++"], ["clang++"]]
    return next((command for command in commands if shutil.which(command[0])), [])


def _ns3_folder() -> Path | None:
    try:
        wheel = metadata.distribution("ns3")
    except metadata.PackageNotFoundError:
        return None
    folder = Path(str(wheel.locate_file("ns3")))
    return folder if any(folder.glob(f"lib*/libns{NS3_VERSION}-core.so")) else None


def _library_path(ns3: Path) -> Path:
    source = b"".join(path.read_bytes() for path in (_SOURCE, *sorted(_SOURCE.parent.glob("*.h"))))
    digest = hashlib.sha256(source + os.fsencode(ns3) + _FLAGS.encode())
    return cache_folder() / f"wifi-{digest.hexdigest()[:16]}.so"


if __name__ == "__main__":
    try:
        library()
    except InputError as error:
        sys.exit(str(error))
