"""One node as the bridge holds it: its radios, its socket for tasks, and its processes."""

import os
import select
import subprocess
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from sim_bridge.netns.clock import Clock
from sim_bridge.netns.folders import Folders
from sim_bridge.netns.namespaces import entered, ros_namespace
from sim_bridge.netns.ports import open_socket
from sim_bridge.netns.routers import Babeld, Deployed, has_backup, radios_of
from sim_bridge.netns.tap import BACKUP, RADIOS, Tap
from sim_bridge.swarm.plan import Plan
from uav_router.control.client import ask_status
from uav_router.errors import InputError

_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_NICENESS = -10


class Station:
    def __init__(
        self, plan: Plan, node: int, namespace: str, routers: Babeld | Deployed, stack: ExitStack
    ) -> None:
        """`stack` must outlast the namespace, whose removal is what ends the processes."""
        self.name = plan.name(node)
        self.namespace = namespace
        self._plan, self._node, self._routers = plan, node, routers
        self._stack = stack
        self._log = plan.folder / f"{self.name}.log"
        self._processes: list[subprocess.Popen] = []
        self._autopilot: Any = None
        self._environment = os.environ | _ONE_THREAD
        with entered(namespace):
            radios = [*range(len(radios_of(plan))), *[BACKUP] * has_backup(plan, node)]
            self.taps = {k: stack.enter_context(closing(Tap(RADIOS[k]))) for k in radios}
            routers.configure(plan, node)
            self.socket = stack.enter_context(open_socket())

    def start(self, buffer_packets: int, clock: Clock, folders: Folders) -> None:
        plan = self._plan
        self._environment |= clock.environment
        command = self._routers.command(plan, self._node, buffer_packets, folders)
        self._run(command, subprocess.DEVNULL)
        is_told = self._routers.needs_positions and plan.scenario.positions.known
        if is_told and self._node != plan.ground:
            module = (sys.executable, "-m", "sim_bridge.netns.autopilot")
            self._autopilot = self._run([*module, ros_namespace(self.name)], subprocess.PIPE)
            os.set_blocking(self._autopilot.stdin.fileno(), False)

    def place(self, state: Sequence[float]) -> None:
        """Position and velocity. Like a real autopilot's, one that nobody reads is skipped."""
        if self._autopilot:
            with suppress(OSError):
                self._autopilot.stdin.write(f"{' '.join(map(str, state))}\n".encode())

    def is_placed(self) -> bool:
        """Whether the router gets its position, if it needs one."""
        if not self._autopilot:
            return True
        poll = select.poll()
        poll.register(self._autopilot.stdout, select.POLLIN)
        return bool(poll.poll(0))

    def raise_priority(self) -> None:
        """A UAV has a computer of its own, so its processes go before the machine's other work."""
        for process in self._processes:
            for thread in _threads(process):
                with suppress(OSError):
                    os.setpriority(os.PRIO_PROCESS, int(thread.name), _NICENESS)
            with suppress(OSError):  # where Linux groups processes by session, only this counts
                Path(f"/proc/{process.pid}/autogroup").write_text(str(_NICENESS))

    def starved_s(self) -> dict[str, float]:
        """How long each of the router's threads has waited for a processor, on the wall clock."""
        waited_s: dict[str, float] = {}
        for thread in _threads(self._processes[0]):
            with suppress(OSError):  # it has ended
                waited_s[thread.name] = int((thread / "schedstat").read_text().split()[1]) / 1e9
        return waited_s

    def counts(self) -> Counter[str]:
        """Our router's decisions and packets; none if it has ended."""
        with entered(self.namespace), suppress(InputError):
            status = ask_status(self._node + 1)
            own = status["drops"].get("link_control", 0)
            dropped, delivered = status["packets"]["dropped"] - own, status["packets"]["delivered"]
            return Counter(decisions=status["decisions"], delivered=delivered, dropped=dropped)
        return Counter()

    def failure(self) -> str:
        for process in self._processes:
            if process.poll() is not None:
                last_words = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
                return f"{self.name} ended with status {process.returncode}: {last_words}"
        return ""

    def _run(self, command: list[str], pipes: int) -> subprocess.Popen:
        with entered(self.namespace), self._log.open("a") as log:
            # In a session of its own, Ctrl-C reaches it only through the clean-up.
            process = subprocess.Popen(
                command,
                bufsize=0,
                env=self._environment,
                stdin=pipes,
                stdout=pipes,
                stderr=log,
                start_new_session=True,
            )
            self._processes.append(self._stack.enter_context(process))
            self._stack.callback(process.kill)
        return process


def _threads(process: subprocess.Popen) -> list[Path]:
    try:
        return list(Path(f"/proc/{process.pid}/task").iterdir())
    except OSError:  # it has ended
        return []
