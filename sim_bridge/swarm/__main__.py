"""The start of each process in `Plan.processes`: the run's folder, then `bridge` or a number."""

import os
import shutil
import signal
import sys
from pathlib import Path

from sim_bridge.swarm.ipc_channel import Orphaned
from sim_bridge.swarm.plan import Plan
from uav_router.errors import InputError


def main(folder: str, part: str) -> int:
    plan = Plan.read(Path(folder))
    try:
        if plan.scenario.radio.is_wifi:
            from sim_bridge.swarm.wifi_bridge import run_wifi_bridge

            run_wifi_bridge(plan)
        elif part == "bridge":
            from sim_bridge.swarm.bridge import run_bridge

            run_bridge(plan)
        else:
            from sim_bridge.swarm.host import run_host

            run_host(plan, int(part))
    except InputError as error:
        print(f"uav-swarm: {error}", file=sys.stderr)
        return 2
    except Orphaned:
        if os.getppid() != plan.owner:
            shutil.rmtree(plan.folder, ignore_errors=True)
        return 1
    return 0


if __name__ == "__main__":
    try:
        status = main(*sys.argv[1:3])
    except KeyboardInterrupt:
        status = 0
    # A launcher signals the others when the first process ends, also while they are exiting.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.exit(status)
