"""Starts a swarm in namespaces, flies it on either channel, and leaves nothing behind."""

import gc
import os
import signal
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from sim_bridge.netns import packets
from sim_bridge.netns.bridge import WallBridge, Watcher
from sim_bridge.netns.clock import Clock
from sim_bridge.netns.folders import Folders
from sim_bridge.netns.namespaces import made
from sim_bridge.netns.on_paper import PaperFlight
from sim_bridge.netns.on_wifi import WifiFlight
from sim_bridge.netns.ports import traffic_in
from sim_bridge.netns.routers import Babeld, Deployed, mesh_address
from sim_bridge.netns.station import Station
from sim_bridge.report.tracer import Tracer
from sim_bridge.swarm.live_topics import LiveTopics
from sim_bridge.swarm.plan import Plan, planned
from sim_bridge.swarm.summary import Progress
from sim_bridge.wifi.build import library
from sim_bridge.world.flight import MobilityModel
from sim_bridge.world.scenario import MAX_DURATION_S, Scenario
from uav_router.errors import InputError
from uav_router.interrupts import interrupting_once, stop_requests
from uav_router.keyfile import read_keys
from uav_router.printable import printable

_BRIDGE_NICENESS = -15
_LISTEN_INTERVAL_S = 0.005


def run_flight(
    scenario: Scenario,
    policy: str,
    seed: int,
    routers: Babeld | Deployed,
    clock: Clock,
    *,
    endless: bool = False,
    report: str | Path | None = None,
    live: LiveTopics | None = None,
) -> dict[str, Any]:
    """Fly to the end, or until Ctrl-C if `endless`."""
    if endless:
        scenario = scenario.changed(duration_s=MAX_DURATION_S)
    with (
        interrupting_once(_stop_signals()),
        planned(
            scenario, policy, seed, report=report, live=live, router=routers.name, deployed=True
        ) as plan,
        ExitStack() as stack,
    ):
        if scenario.radio.is_wifi:
            library()  # what it lacks is said before anything is made
        bridge = stack.enter_context(closing(WallBridge(clock)))
        flying = stack.enter_context(_live_flight(plan, bridge)) if live else None
        tracer = _tracer(plan, routers) if plan.report else None
        names = [*map(plan.name, range(plan.ground + 1))]
        params_file = routers.params_file if isinstance(routers, Deployed) else None
        folders = stack.enter_context(closing(Folders(plan, params_file)))
        own_names = dict(zip(scenario.names, names, strict=False))
        with made(plan.namespace, names, plan.folder, own_names) as namespaces:
            print(
                f"starting {scenario.uavs} UAVs and the ground in the namespaces of "
                f"{plan.namespace}; the ground is {mesh_address(plan.ground)}",
                file=sys.stderr,
            )
            if isinstance(routers, Deployed):
                where = f"files for the ground arrive in {folders.received(plan.ground)}"
                print(printable(where), file=sys.stderr)
            for node, namespace in enumerate(namespaces):
                bridge.attach(Station(plan, node, namespace, routers, stack))
            flight: PaperFlight | WifiFlight
            if scenario.radio.is_wifi:
                flight = WifiFlight(plan, bridge, routers, folders, tracer, flying)
                stack.callback(flight.close)
            else:
                flight = PaperFlight(plan, bridge, tracer, flying)
            for station, buffer_packets in zip(bridge.stations, flight.buffers, strict=True):
                station.start(buffer_packets, clock, folders)
            with _running_first():
                flight.settle(routers.settle_s)
                if tracer:
                    bridge.watcher = _watcher(plan, routers, tracer, flight)
                metrics = _play(scenario, bridge, flight, endless, bool(tracer))
            if isinstance(routers, Deployed):
                counts = sum(map(Station.counts, bridge.stations), Counter[str]())
                metrics["decisions"] = counts["decisions"]
                metrics["routers"] = {key: counts[key] for key in ("delivered", "dropped")}
            for failure in filter(None, map(Station.failure, bridge.stations)):
                print(f"during the flight, {failure}", file=sys.stderr)
    about = {"scenario": scenario.name, "router": routers.name, "policy": None, "seed": seed}
    result = about | {"uavs": scenario.uavs} | metrics
    result |= {"rehearsal": str(folders.path)} if folders.has_files() else {}
    result |= {"policy": policy} if isinstance(routers, Deployed) else {"hello_s": routers.hello_s}
    if tracer and plan.report:
        try:
            tracer.write(plan.report, result)
            result["report"] = str(plan.report)
        except InputError as error:  # the metrics are still worth having
            print(f"uav-swarm: {error}", file=sys.stderr)
    return result


def _play(
    scenario: Scenario,
    bridge: WallBridge,
    flight: PaperFlight | WifiFlight,
    endless: bool,
    is_traced: bool,
) -> dict[str, Any]:
    """A flight that has a report ends between slots at Ctrl-C, with its counts whole."""
    slots, about = 0, {}

    def play_slot() -> None:
        nonlocal slots
        flight.play_slot()
        slots += 1
        bridge.keep_time(flight.started + slots * scenario.slot_s)

    bridge.begin_timing()
    if endless:
        with stop_requests(_stop_signals()) as requests:
            print("flying until Ctrl-C", file=sys.stderr, flush=True)
            while not (requests and slots):
                play_slot()
    else:
        with (
            stop_requests(_stop_signals() * is_traced) as requests,
            closing(Progress(scenario.total_slots, scenario.slot_s)) as progress,
        ):
            while slots < scenario.total_slots and not (flight.is_over or (requests and slots)):
                play_slot()
                progress.advance(flight.score.generated, flight.score.on_time)
            about = {"interrupted": True} if requests else {}
    wall_s = (bridge.clock.now() - flight.started) * bridge.clock.slowdown
    return bridge.judged(
        flight.result() | about | {"real_time_factor": slots * scenario.slot_s / wall_s}
    )


def _tracer(plan: Plan, routers: Babeld | Deployed) -> Tracer:
    keys = read_keys(plan.key_file) if isinstance(routers, Deployed) else []
    return Tracer(plan.scenario, keys, traffic_in)


def _watcher(
    plan: Plan, routers: Babeld | Deployed, tracer: Tracer, flight: PaperFlight | WifiFlight
) -> Watcher:
    is_sealed = isinstance(routers, Deployed)

    def watch(is_heard: bool, sender: int, receiver: int, packet: bytes) -> None:
        payload = packets.udp(packet)[1] if is_sealed else traffic_in(packet)
        tell = tracer.heard if is_heard else tracer.sent
        tell(flight.traffic_s, sender, receiver, payload)

    return watch


@contextmanager
def _live_flight(plan: Plan, bridge: WallBridge) -> Iterator[MobilityModel]:
    """The simulator's topics are on the host, which no router in a namespace can hear."""
    from rclpy.node import Node

    from sim_bridge.swarm.live import LiveFlight
    from uav_router.ros.runtime import running_ros

    assert plan.live
    listen_at = 0.0

    def listen() -> None:
        """Often, since velocities are measured by when the messages come."""
        nonlocal listen_at
        if (now := bridge.clock.now()) >= listen_at:
            listen_at = now + _LISTEN_INTERVAL_S
            executor.spin_once(timeout_sec=0)

    with running_ros() as executor:
        node = Node("bridge", namespace=f"/{plan.namespace}")
        executor.add_node(node)
        flight = LiveFlight(plan.live, plan.scenario, node, executor)
        flight.await_everyone(lambda: None)
        bridge.errand = listen
        yield flight


@contextmanager
def _running_first() -> Iterator[None]:
    """A radio waits neither for the processor, nor for Python to look through its old objects.

    Where Linux groups processes by session, niceness counts only within one. So it is the fallback.
    """
    niceness = os.getpriority(os.PRIO_PROCESS, 0)
    scheduler = os.sched_getscheduler(0), os.sched_getparam(0)
    with suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, 0, _BRIDGE_NICENESS)
        os.sched_setscheduler(0, os.SCHED_RR | os.SCHED_RESET_ON_FORK, os.sched_param(1))
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        with suppress(PermissionError):
            os.setpriority(os.PRIO_PROCESS, 0, niceness)
            os.sched_setscheduler(0, *scheduler)


def _stop_signals() -> list[int]:
    """A shell starts a job in the background with SIGINT ignored, yet `kill -INT` should land it.

    SIGHUP stays ignored under nohup.
    """
    hangs_up = signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *[signal.SIGHUP] * hangs_up]
