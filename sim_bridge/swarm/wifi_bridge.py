"""A swarm on the Wi-Fi channel, as ROS sees it.

Routers answer a frame within microseconds of emulated time, so their nodes share the process and
the clock of ns-3. A slow machine slows emulated time and changes nothing else. Routers settle as
fast as the machine allows, also in a flight that is paced.
"""

import os
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any

from rclpy.parameter import Parameter

from sim_bridge.report.tracer import Tracer
from sim_bridge.swarm.bridge import (
    DISCOVERY_TIMEOUT_S,
    NO_POSITIONS,
    BridgeNode,
    conclude,
    interruption,
)
from sim_bridge.swarm.decisions import DecisionLog
from sim_bridge.swarm.ipc_channel import Orphaned
from sim_bridge.swarm.live import LiveFlight
from sim_bridge.swarm.page import live_page
from sim_bridge.swarm.plan import Plan
from sim_bridge.swarm.scene import Scene
from sim_bridge.swarm.summary import Progress
from sim_bridge.wifi.channel import IP_AND_UDP_BYTES
from sim_bridge.wifi.flight import Fleet, Flight
from sim_bridge.wifi.names import PEERS
from sim_bridge.wifi.peers import Peers
from sim_bridge.wifi.routers import Routers, entropy
from sim_bridge.world.flight import Reals
from uav_router.errors import InputError
from uav_router.garbage import keep_what_exists
from uav_router.interrupts import stop_requests
from uav_router.keyfile import read_keys
from uav_router.live.watcher import Watcher
from uav_router.ros.node import RouterNode
from uav_router.ros.runtime import running_ros

_POSITION_WAIT_S = 0.25


class WifiBridge:
    def __init__(self, plan: Plan, executor: Any) -> None:
        self._plan = plan
        self._executor = executor
        self._node = BridgeNode(plan)
        executor.add_node(self._node)
        self._scene = Scene(plan, self._node)
        live = plan.live
        self._live = LiveFlight(live, plan.scenario, self._node, executor) if live else None
        self._routers: list[RouterNode] = []
        self._flight: Flight | None = None
        self._watcher: Watcher | None = None

    def run(self, stack: ExitStack) -> None:
        plan = self._plan
        fleet: Fleet = Peers(plan.router, plan.hello_s) if plan.router in PEERS else self._start()
        if plan.http_port:
            self._watcher = stack.enter_context(live_page(plan, self._routers[-1].agent))
        tracer = self._tracer() if plan.report else None
        if self._live:
            self._live.await_everyone(self._check_owner)
        with closing(Flight(plan.scenario, plan.seed, fleet, tracer, self._live)) as flight:
            self._flight = flight
            keep_what_exists()
            routers = [each.router for each in self._routers]
            log = DecisionLog(plan.folder, routers, flight.start_s) if plan.decisions else None
            print(f"the routers settle for {flight.start_s:g} emulated seconds", file=sys.stderr)
            for _ in range(plan.scenario.settle_slots):
                self._play(flight)
            stops = stack.enter_context(stop_requests(plan.deferred_signals))
            factor = self._carry_traffic(flight, stops)
            result = flight.result() | {"real_time_factor": factor} | interruption(stops)
        if log:
            log.close()
        conclude(plan, result, tracer.write if tracer else None)

    def _start(self) -> Routers:
        plan = self._plan
        for node in range(plan.ground + 1):
            values = plan.router_parameters(node)
            router = RouterNode(
                namespace=f"/{plan.namespace}/{plan.name(node)}",
                parameter_overrides=[Parameter(name, value=each) for name, each in values.items()],
                clock=lambda: self._flight.channel.now if self._flight else 0.0,
                entropy=entropy(plan.seed, node),
            )
            self._executor.add_node(router)
            self._routers.append(router)
        return Routers([each.agent.monitor for each in self._routers], plan.policy, self._place)

    def _tracer(self) -> Tracer:
        if not self._routers:
            return Tracer(self._plan.scenario)
        keys = read_keys(self._plan.key_file)
        return Tracer(self._plan.scenario, keys, lambda packet: packet[IP_AND_UDP_BYTES:])

    def _carry_traffic(self, flight: Flight, stops: list[int]) -> float:
        """Returns the real-time factor."""
        scenario, started = flight.scenario, time.monotonic()
        wait: Callable[[float], None] = self._live.listen if self._live else time.sleep
        with closing(Progress(scenario.total_slots, scenario.slot_s)) as progress:
            for slot in range(scenario.total_slots):
                if self._plan.paced:
                    wait(max(0.0, started + slot * scenario.slot_s - time.monotonic()))
                self._play(flight)
                progress.advance(flight.scoreboard.generated, flight.scoreboard.on_time)
                if stops:
                    break
        return (slot + 1) * scenario.slot_s / (time.monotonic() - started)

    def _play(self, flight: Flight) -> None:
        self._check_owner()
        now, is_watched = flight.channel.now, self._scene.is_watched
        carried_before = flight.carried.copy()
        moment = flight.play_slot()
        if self._watcher:
            self._watcher.poll(flight.channel.now)
        if not (self._routers and flight.scenario.positions.known):  # or `_place` serves ROS
            self._executor.spin_once(timeout_sec=0)
        self._scene.tick(now, moment.position_m[:-1])
        if is_watched:
            linked, sent = moment.linked(flight.range_m), flight.carried - carried_before
            self._scene.draw(now, moment.position_m[:-1], linked, moment.failed, sent)

    def _place(self, now: float, position_m: Reals, velocity_mps: Reals) -> None:
        """Positions are best-effort, so they are published until every router has its own."""
        stamp_ns, feeds = round(now * 1e9), [each.position for each in self._routers[:-1]]
        give_up = time.monotonic() + DISCOVERY_TIMEOUT_S
        while time.monotonic() < give_up:
            self._node.publish_positions(stamp_ns, position_m[:-1], velocity_mps[:-1])
            again = time.monotonic() + _POSITION_WAIT_S
            while time.monotonic() < again:
                self._executor.spin_once(timeout_sec=0.01)
                if all(feed.stamp_ns == stamp_ns for feed in feeds):
                    return
        raise InputError(NO_POSITIONS)

    def _check_owner(self) -> None:
        if os.getppid() != self._plan.owner:
            raise Orphaned


def run_wifi_bridge(plan: Plan) -> None:
    with running_ros() as executor, ExitStack() as stack:
        WifiBridge(plan, executor).run(stack)
