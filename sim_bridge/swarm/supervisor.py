"""Starts a plan's processes without ROS launch, and leaves none of them behind."""

import json
import os
import signal
import subprocess
import sys
import time
from typing import IO, Any

from sim_bridge.swarm.plan import Plan
from uav_router.errors import InputError

_EXIT_WAIT_S = 5.0


def run_swarm(plan: Plan, log: IO[str] | None = None) -> dict[str, Any]:
    """Run the swarm to its end, and return the result. `log` takes what it prints."""
    children: dict[str, subprocess.Popen] = {}
    former = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        for name, command, environment in plan.processes():
            # In a session of their own, Ctrl-C reaches them only through the clean-up below.
            children[name] = subprocess.Popen(
                command,
                env=os.environ | environment,
                stdin=subprocess.DEVNULL,
                stdout=log or sys.__stderr__,
                stderr=log,
                start_new_session=True,
            )
        try:
            while not (ended := [n for n, child in children.items() if child.poll() is not None]):
                time.sleep(0.05)
        except KeyboardInterrupt:
            if not (plan.deferred_signals and _lands(plan, children["bridge"])):
                raise
        if plan.result_file.exists():
            return json.loads(plan.result_file.read_text())
        status = children[ended[0]].returncode
        raise InputError(f"the swarm stopped early: {ended[0]} ended with status {status}")
    finally:
        _stop(list(children.values()))
        signal.signal(signal.SIGTERM, former)


def _lands(plan: Plan, bridge: subprocess.Popen) -> bool:
    """Let the bridge write its files. A second Ctrl-C ends the wait."""
    bridge.terminate()
    bridge.wait()
    return plan.result_file.exists()


def _stop(children: list[subprocess.Popen]) -> None:
    try:
        for child in children:
            child.terminate()
        for child in children:
            child.wait(_EXIT_WAIT_S)
    except (subprocess.TimeoutExpired, KeyboardInterrupt):
        for child in children:
            child.kill()
            child.wait()
