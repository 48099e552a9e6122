"""Processes that fly episodes side by side. No result depends on their number."""

import ctypes
import multiprocessing
import os
import pickle
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from uav_router.errors import InputError

Job = TypeVar("Job")
Result = TypeVar("Result")

_PR_SET_PDEATHSIG = 1


class Workers:
    def __init__(self, processes: int | None = None) -> None:
        """By default there is one for each core, which the ranks on this machine divide."""
        cores = len(os.sched_getaffinity(0)) // int(os.environ.get("LOCAL_WORLD_SIZE", 1))
        self._processes = processes or max(cores, 1)
        self._pool: ProcessPoolExecutor | None = None
        self._children: set[BaseProcess] = set()

    def map(self, work: Callable[[Job], Result], jobs: Sequence[Job]) -> Iterator[Result]:
        if min(self._processes, len(jobs)) <= 1:
            return map(work, jobs)
        return (_result(each) for each in self._submitted(work, jobs))

    def as_they_end(
        self, work: Callable[[Job], Result], jobs: Sequence[Job]
    ) -> Iterator[tuple[Job, Result]]:
        if min(self._processes, len(jobs)) <= 1:
            return ((job, work(job)) for job in jobs)
        by_future = dict(zip(self._submitted(work, jobs), jobs, strict=True))
        return ((by_future[each], _result(each)) for each in as_completed(by_future))

    def close(self) -> None:
        """Work that is under way ends too, or Python would wait for it as it exits."""
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)
            for child in self._children:
                child.terminate()
            self._pool = None

    def _submitted(self, work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Future]:
        others, is_new = set(multiprocessing.active_children()), self._pool is None
        if self._pool is None:
            # Any other way of starting them would run a user's script again.
            context = multiprocessing.get_context("fork")
            self._pool = ProcessPoolExecutor(self._processes, context, _end_with_parent)
        # Left to multiprocessing, torch would send its tensors as shared memory.
        packed = pickle.dumps(work)
        futures = [self._pool.submit(_run, packed, job) for job in jobs]
        if is_new:
            self._children = set(multiprocessing.active_children()) - others
        return futures


def _result(future: Future) -> Any:
    try:
        return future.result()
    except BrokenProcessPool:
        raise InputError("a flight's process has died, as by a crash or a lack of memory") from None


def _end_with_parent() -> None:
    """Even if that is killed. Ctrl-C is the parent's to handle."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def _run(work: bytes, job: object) -> Any:
    return pickle.loads(work)(job)
