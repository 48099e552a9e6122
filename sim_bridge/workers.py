"""Processes that fly episodes side by side. Results come in order, whatever their number."""

import ctypes
import multiprocessing
import os
import pickle
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")

_PR_SET_PDEATHSIG = 1


class Workers:
    def __init__(self, processes: int | None = None) -> None:
        """By default there is one for each core, which the ranks on this machine divide."""
        cores = len(os.sched_getaffinity(0)) // int(os.environ.get("LOCAL_WORLD_SIZE", 1))
        self._processes = processes or max(cores, 1)
        self._pool: ProcessPoolExecutor | None = None

    def map(self, work: Callable[[Job], Result], jobs: Sequence[Job]) -> Iterator[Result]:
        if min(self._processes, len(jobs)) <= 1:
            return map(work, jobs)
        if self._pool is None:
            # Any other way of starting them would run a user's script again.
            context = multiprocessing.get_context("fork")
            self._pool = ProcessPoolExecutor(self._processes, context, _end_with_parent)
        # Left to multiprocessing, torch would send its tensors as shared memory.
        return self._pool.map(_run, [pickle.dumps(work)] * len(jobs), jobs)

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)
            self._pool = None


def _end_with_parent() -> None:
    """Even if that is killed. Ctrl-C is the parent's to handle."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def _run(work: bytes, job: object) -> Any:
    return pickle.loads(work)(job)
