"""Makes a swarm's network namespaces, finds them for `exec`, and removes them.

A swarm writes a record before it makes anything, and locks it for as long as it lives. The
record's random name is part of each namespace's. Only what an unlocked record lists is cleared.
"""

import ctypes
import fcntl
import json
import os
import secrets
import shutil
import signal
import subprocess
import time
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, NoReturn

from uav_router.errors import InputError

RECORDS = Path("/run/uav-swarm")

_MOUNTS = Path("/run/netns")
_CLONE_NEWNET = 0x40000000
_EXIT_WAIT_S = 3.0
_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
_LIBC = ctypes.CDLL(None, use_errno=True)


class Record(NamedTuple):
    swarm: str
    folder: str
    namespaces: dict[str, str]  # by the name of the node
    own_names: Mapping[str, str] = {}  # the node that each of a mission's names stands for

    @classmethod
    def read(cls, path: Path) -> "Record | None":
        try:
            return cls(**json.loads(path.read_text()))
        except (OSError, TypeError, ValueError):
            return None


def ros_namespace(node: str) -> str:
    """The same in every swarm, since no ROS node can see out of its network namespace."""
    return f"/swarm/{node}"


@contextmanager
def made(
    swarm: str, nodes: Sequence[str], folder: Path, own_names: Mapping[str, str] | None = None
) -> Iterator[list[str]]:
    """Yield a namespace for each node. They go at the end, with every process in them."""
    path = RECORDS / f"uav-swarm-{secrets.token_hex(4)}"
    record = Record(
        swarm, str(folder), {node: f"{path.name}-{node}" for node in nodes}, own_names or {}
    )
    with _alone():
        _clear_leftovers()
        claim = path.open("x")
        fcntl.flock(claim, fcntl.LOCK_EX)
        json.dump(record._asdict(), claim)
        claim.flush()
    with claim:
        try:
            ip(f"netns add {name}" for name in record.namespaces.values())
            yield list(record.namespaces.values())
        finally:
            # A second Ctrl-C waits until the first has been dealt with.
            former = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
            try:
                _remove(record)
                path.unlink()
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, former)


def ip(lines: Iterable[str]) -> None:
    """Run commands of iproute2, in the namespace that this thread is in."""
    script = "".join(f"{line}\n" for line in lines)
    done = subprocess.run(
        ["ip", "-batch", "-"], input=script, text=True, capture_output=True, start_new_session=True
    )
    if done.returncode:
        raise InputError(
            f"ip failed ({done.stderr.strip()}): namespaces need CAP_SYS_ADMIN and CAP_NET_ADMIN"
        )


@contextmanager
def entered(namespace: str) -> Iterator[None]:
    """The sockets, devices and processes that this thread makes meanwhile stay in there."""
    with open("/proc/thread-self/ns/net") as home, open(_MOUNTS / namespace) as target:
        try:
            _switch(target.fileno())
            yield
        finally:
            _switch(home.fileno())


def become(name: str, words: Sequence[str]) -> NoReturn:
    """Replace this process by a program on the node `name`."""
    node, namespace = _find(name)
    os.environ["ROS_NAMESPACE"] = ros_namespace(node)
    from uav_router.ros.runtime import confine_discovery, use_loopback_udp

    # By shared memory, ROS nodes would reach those of other UAVs without any radio.
    if not use_loopback_udp():
        confine_discovery()
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and exec would keep that
    os.execvp("ip", ["ip", "netns", "exec", namespace, *words])


def _find(name: str) -> tuple[str, str]:
    """The node, and its network namespace."""
    with _alone():
        flying = {record.swarm: record for path, record in _records() if _is_held(path)}
    names, (swarm, _, node) = ", ".join(sorted(flying)), name.strip("/").partition("/")
    if not node or any(name in each.own_names for each in flying.values()):
        swarm, node = "", name if node else swarm
    if not flying:
        raise InputError("no swarm flies in namespaces: start one with 'uav-swarm run --netns'")
    if not swarm and len(flying) > 1:
        raise InputError(f"several swarms fly ({names}): name one, as in {max(flying)}/{node}")
    if swarm and swarm not in flying:
        raise InputError(f"NAME is {name!r}, but the swarms that fly are: {names}")
    _, _, namespaces, own_names = flying[swarm or names]
    node = own_names.get(unicodedata.normalize("NFC", node), node)
    if node not in namespaces:
        first, *others = namespaces
        choices = f"{first} to {others[-2]}" if len(others) > 1 else first
        named = [each for each, its in own_names.items() if each != its]
        own = f"; or one of the mission's: {', '.join(named)}" * bool(named)
        raise InputError(f"NAME is {name!r}; it must be {choices}, or {others[-1]}{own}")
    return node, namespaces[node]


def _switch(descriptor: int) -> None:
    if _LIBC.setns(descriptor, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


@contextmanager
def _alone() -> Iterator[None]:
    """No other swarm writes a record, or judges one, meanwhile."""
    RECORDS.mkdir(mode=0o700, exist_ok=True)
    descriptor = os.open(RECORDS, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _records() -> Iterator[tuple[Path, Record]]:
    for path in sorted(RECORDS.iterdir()):
        if record := Record.read(path):
            yield path, record


def _is_held(path: Path) -> bool:
    try:
        with path.open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:  # its swarm has just ended
        pass
    return False


def _clear_leftovers() -> None:
    for path, record in _records():
        if not _is_held(path):
            _remove(record)
            shutil.rmtree(record.folder, ignore_errors=True)
            path.unlink(missing_ok=True)


def _remove(record: Record) -> None:
    names = [name for name in record.namespaces.values() if (_MOUNTS / name).exists()]
    identities = {_identity(_MOUNTS / name) for name in names}
    for number in (signal.SIGTERM, signal.SIGKILL):
        for process in _inhabitants(identities):
            with suppress(ProcessLookupError):
                os.kill(process, number)
        give_up = time.monotonic() + _EXIT_WAIT_S
        while _inhabitants(identities) and time.monotonic() < give_up:
            time.sleep(0.05)
    ip(f"netns delete {name}" for name in names)


def _identity(path: Path) -> tuple[int, int]:
    about = path.stat()
    return about.st_dev, about.st_ino


def _inhabitants(identities: set[tuple[int, int]]) -> list[int]:
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # it has ended
            if _identity(process / "ns/net") in identities and int(process.name) != os.getpid():
                found.append(int(process.name))
    return found
