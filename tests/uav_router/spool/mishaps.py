"""Small disks, kills, and users who collect what has arrived."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor
from functools import wraps

import pytest

_CLONE_NEWNS = 0x20000
_WRITES = {
    *("open", "mkdir", "link", "rename", "replace", "unlink", "rmdir"),
    *("write", "writelines", "flush", "fsync", "truncate", "utime"),
}


def with_own_mounts(test):
    """Run the test in a thread with a mount namespace of its own, which ends with it."""

    def isolated(arguments):
        if ctypes.CDLL(None).unshare(_CLONE_NEWNS):
            pytest.skip("a mount namespace needs root")
        subprocess.run(["mount", "--make-rprivate", "/"], check=True)
        test(**arguments)

    @wraps(test)
    def run(**arguments):
        with ThreadPoolExecutor(1) as thread:
            thread.submit(isolated, arguments).result()

    return run


def mount_disk(folder, options="size=16m"):
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(["mount", "-t", "tmpfs", "-o", options, "small", folder], check=True)


def is_killed(step, work, writer="uav_router.spool.receiver"):
    """Run `work` in a process that gets SIGKILL before that write of a module, if it comes."""
    if child := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, -signal.SIGKILL)
        return bool(status)

    def count(frame, event, function):
        nonlocal step
        if event == "c_call" and function.__name__ in _WRITES and _is_within(frame, writer):
            step -= 1
            if step < 0:
                os.kill(os.getpid(), signal.SIGKILL)

    try:
        threading.setprofile(count), sys.setprofile(count)
        work()
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


def _is_within(frame, module):
    return any(each.f_globals["__name__"] == module for each, _ in traceback.walk_stack(frame))


def contents(folder):
    """Of every file below it, hidden or not."""
    return [(each.name, each.read_bytes()) for each in sorted(folder.rglob("*")) if each.is_file()]


def leave(folder):
    return []


def collect(folder):
    """As `rsync --remove-source-files` does, which leaves the folders."""
    found = contents(folder)
    for each in [*filter(os.path.isfile, folder.rglob("*"))]:
        each.unlink()
    return found


def delete(folder):
    found = contents(folder)
    for each in folder.glob("*"):
        shutil.rmtree(each)
    return found
