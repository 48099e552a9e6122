"""Flies a comparison, one flight on each core. babeld lives on the wall clock, and flies alone."""

import os
import sys
import tempfile
from collections.abc import Generator, Sequence
from contextlib import closing
from functools import partial

from tqdm import tqdm

from sim_bridge.compare.flight_table import FlightTable, Job, Result
from sim_bridge.netns import command as netns
from sim_bridge.swarm.plan import planned
from sim_bridge.swarm.supervisor import run_swarm
from sim_bridge.wifi.names import BABELD, OURS
from sim_bridge.workers import Workers
from uav_router.errors import InputError
from uav_router.printable import printable


def fly_all(jobs: Sequence[Job], table: FlightTable | None) -> dict[Job, Result]:
    """One that fails does not keep the others from the table."""
    results = {job: result for job in jobs if table and (result := table.result(job))}
    left, failures = [job for job in jobs if job not in results], []
    if results:
        print(f"{len(results)} of {len(jobs)} flights are in the table already", file=sys.stderr)
    with (
        tqdm(total=len(jobs), initial=len(results), unit="flight", disable=None) as bar,
        closing(_flown(left)) as flights,
    ):
        for number, (job, flown) in enumerate(flights, len(results) + 1):
            if isinstance(flown, str):
                failures.append(f"{_title(job)}: {flown}")
                if not table:
                    break
                bar.write(printable(failures[-1]), sys.stderr)
            else:
                results[job] = flown
                if table:
                    table.add(job, flown)
            bar.update()
            if bar.disable:
                print(printable(f"flight {number} of {len(jobs)}: {_title(job)}"), file=sys.stderr)
    if failures:
        raise InputError(
            failures[0] + f", and {len(failures) - 1} more failed" * bool(failures[1:])
        )
    return results


def _flown(jobs: list[Job]) -> Generator[tuple[Job, Result | str], None, None]:
    emulated = [job for job in jobs if job.router != BABELD]
    cores = max(len(os.sched_getaffinity(0)) // max(len(emulated), 1), 1)
    with closing(Workers()) as workers:
        yield from workers.as_they_end(partial(_fly, cores=cores), emulated)
    for job in (job for job in jobs if job.router == BABELD):
        yield job, netns.run_flight(job.scenario, job.router, job.policy, job.seed, job.hello_s)


def _fly(job: Job, cores: int) -> Result | str:
    """Its result, or why it has none. What its processes print would tear the progress bar."""
    scenario, _, router, policy, hello_s, seed = job
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        try:
            with planned(
                scenario, policy, seed, paced=False, router=router, hello_s=hello_s, cores=cores
            ) as plan:
                return run_swarm(plan, log)
        except InputError as error:
            log.seek(0)
            said = log.read().strip().rpartition("\n")[2].removeprefix("uav-swarm: ")
            return f"{error} ({said})" if said else str(error)


def _title(job: Job) -> str:
    name = job.policy if job.router == OURS else job.router
    hello = f" (hello {job.hello_s:g} s)" if job.hello_s else ""
    return f"{name}{hello}, seed {job.seed}" + f", at {job.value}" * bool(job.value)
