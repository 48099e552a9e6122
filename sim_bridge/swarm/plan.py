"""The one description of a swarm's processes, for `uav-swarm run` and for the launch file."""

import errno
import itertools
import os
import shutil
import signal
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict

from sim_bridge.overrides import router_parameters
from sim_bridge.report.document import writable
from sim_bridge.swarm.live_topics import LiveTopics
from sim_bridge.wifi.build import library
from sim_bridge.wifi.names import OURS, PEERS, PROTOCOLS
from sim_bridge.world.scenario import Scenario
from uav_router.errors import InputError
from uav_router.keyfile import new_key, write_keys
from uav_router.policy.catalog import load_policy
from uav_router.protocol.settings import RouterSettings
from uav_router.resources import shipped
from uav_router.traffic.names import node_name

# One process of routers for each core. Fast DDS looks for 32 participants on a host.
_MAX_HOSTS = 24
_MIN_NODES_PER_HOST = 6
_FIRST_NAMESPACE = "swarm"
_USUAL_HTTP_PORT = 8077


class Process(NamedTuple):
    name: str
    command: list[str]
    environment: dict[str, str]


class Plan(BaseModel):
    """Nodes are numbered from 0, the ground station last; node n has the router id n + 1."""

    model_config = ConfigDict(frozen=True)

    scenario: Scenario
    policy: str
    seed: int
    router: str = OURS
    hello_s: float | None = None  # of a peer
    paced: bool  # never faster than the wall clock
    announce: bool  # the bridge prints the summary itself
    report: Path | None = None
    decisions: Path | None = None
    live: LiveTopics | None = None
    http_port: int = 0  # of the ground station's live page
    namespace: str
    hosts: int  # processes of routers; on Wi-Fi the bridge holds the routers itself
    folder: Path  # private to the run
    owner: int  # the process that started the others, which leave when it does

    @property
    def key_file(self) -> Path:
        return self.folder / "swarm.key"

    @property
    def result_file(self) -> Path:
        return self.folder / "result.json"

    @property
    def ports_file(self) -> Path:
        return self.folder / "ports.json"

    @property
    def ground(self) -> int:
        return self.scenario.uavs

    @property
    def deferred_signals(self) -> list[int]:
        """Those at which the flight ends between two slots, so that its files are still written."""
        return [signal.SIGINT, signal.SIGTERM] if self.report or self.decisions else []

    def name(self, node: int) -> str:
        is_ground = node in self.scenario.stations
        return "ground" if node == self.ground else node_name(node + 1, is_ground=is_ground)

    def router_parameters(self, node: int) -> dict[str, Any]:
        """On Wi-Fi a router keeps its defaults; the paper's channel has it follow the slots."""
        scenario = self.scenario
        values = {
            "id": node + 1,
            "policy": self.policy,
            "key_file": str(self.key_file),
            "position_type": "Odometry",
            "shared_frame": True,
        }
        if not scenario.radio.is_wifi:
            values["slot_s"] = values["beacon_interval_s"] = scenario.slot_s
            values["candidates"] = scenario.candidates
            values["ground_id"] = self.ground + 1  # a UAV that has no path yet still forwards
        if node in scenario.stations:
            values["role"] = "ground"
        if node == self.ground and scenario.positions.known:
            values["fixed_position"] = [*map(float, scenario.ground_position_m)]
        return values | router_parameters(scenario, deployed=True)

    def shared_topic(self, name: str) -> str:
        """There is one `/clock` and one `/tf`: a flight simulator's, or the first swarm's."""
        owns = self.namespace == _FIRST_NAMESPACE and not self.live
        return f"/{name}" if owns else f"/{self.namespace}/{name}"

    def host_of(self, node: int) -> int:
        return node % self.hosts

    def nodes_of(self, host: int) -> range:
        return range(host, self.ground + 1, self.hosts)

    def processes(self) -> list[Process]:
        """The bridge comes first. The run is over when it exits."""
        start = [sys.executable, "-m", "sim_bridge.swarm", str(self.folder)]
        environment = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        # Otherwise glibc hands memory back after each burst, and takes it anew page by page.
        environment |= {"MALLOC_TRIM_THRESHOLD_": str(2**28), "MALLOC_MMAP_THRESHOLD_": str(2**25)}
        return [
            Process("bridge", [*start, "bridge"], environment),
            *(Process(f"routers{n}", [*start, str(n)], environment) for n in range(self.hosts)),
        ]

    def viewer(self) -> Process:
        """RViz, showing this swarm."""
        program = shutil.which("rviz2")
        if not program:
            raise InputError("rviz is true, but rviz2 is not on the PATH: install that ROS package")
        command = [program, "-d", str(shipped("config", "swarm.rviz")), "--ros-args"]
        command += "-p", "use_sim_time:=true"
        command += "-r", f"/{_FIRST_NAMESPACE}/markers:=/{self.namespace}/markers"
        for name in ("clock", "tf"):
            command += "-r", f"/{name}:={self.shared_topic(name)}"
        return Process("rviz", command, {})

    @classmethod
    def read(cls, folder: Path) -> "Plan":
        return cls.model_validate_json((folder / "plan.json").read_bytes())


@contextmanager
def planned(
    scenario: Scenario,
    policy: str,
    seed: int,
    *,
    paced: bool = True,
    announce: bool = False,
    report: str | Path | None = None,
    decisions: str | Path | None = None,
    live: LiveTopics | None = None,
    router: str = OURS,
    hello_s: float | None = None,
    page: bool = False,
    deployed: bool = False,
    cores: int | None = None,
) -> Iterator[Plan]:
    """Check the input, then hold a folder and a ROS namespace for as long as the swarm flies."""
    check(scenario, seed, router)
    router_parameters(scenario, deployed=deployed)
    if page and router != OURS:
        raise InputError(f"the live page is served by our router, and {router} has none")
    report_file = None if report is None else writable(report)
    decisions_file = None if decisions is None else writable(decisions, "--decisions", [".csv"])
    load_policy(policy)
    if scenario.radio.is_wifi:
        library()
    cores = cores or len(os.sched_getaffinity(0))
    hosts = max(1, min(cores, _MAX_HOSTS, scenario.uavs // _MIN_NODES_PER_HOST))
    with tempfile.TemporaryDirectory(prefix="uav-swarm-") as folder, _free_namespace() as namespace:
        plan = Plan(
            scenario=scenario,
            policy=policy,
            seed=seed,
            router=router,
            hello_s=hello_s,
            paced=paced,
            announce=announce,
            report=report_file,
            decisions=decisions_file,
            live=live,
            http_port=_free_port() if page else 0,
            namespace=namespace,
            hosts=0 if scenario.radio.is_wifi else hosts,
            folder=Path(folder),
            owner=os.getpid(),
        )
        write_keys(plan.key_file, [new_key()])
        (plan.folder / "plan.json").write_text(plan.model_dump_json())
        yield plan


def check(scenario: Scenario, seed: int, router: str) -> None:
    if seed < 0:
        raise InputError(f"seed is {seed}; it must be 0 or more")
    if scenario.second_radio and router in PROTOCOLS:
        raise InputError(
            f"router {router} flies one radio, and scenario {scenario.name} has a second_radio: "
            "choose informed, planned or babeld"
        )
    if scenario.backup and router != OURS:
        raise InputError(
            f"only our router flies the backup of scenario {scenario.name}: leave that section "
            f"out to fly {router}"
        )
    if scenario.radio.is_wifi:
        return
    if router in PEERS:
        raise InputError(
            f"router {router} flies only on Wi-Fi, and scenario {scenario.name} has the paper's "
            "channel: choose one such as wifi-survey"
        )
    if scenario.hopping:
        raise InputError(
            f"scenario {scenario.name}: radio.assignment is hop, and no beacon can foretell such "
            "links; use fixed, or 'uav-train evaluate --rules paper'"
        )
    try:
        RouterSettings(id=1, slot_s=scenario.slot_s, payload_bytes=scenario.packet_bytes)
    except InputError as error:
        cause = str(error).replace("payload_bytes", "packet_bytes")
        raise InputError(f"scenario {scenario.name}: for real routers, {cause}") from None


def _free_port() -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", _USUAL_HTTP_PORT))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def _free_namespace() -> Iterator[str]:
    """`swarm`, or `swarm2` while another swarm flies. The kernel frees a dead holder's name."""
    with socket.socket(socket.AF_UNIX) as claim:
        for number in itertools.count(1):
            name = _FIRST_NAMESPACE if number == 1 else f"{_FIRST_NAMESPACE}{number}"
            try:
                claim.bind(f"\0uav-swarm/{name}")
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
            else:
                break
        yield name
