"""A flight in namespaces on the paper's channel, with separate links or with shared air."""

import sys
import time
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim_bridge.netns.bridge import WallBridge
from sim_bridge.netns.medium import WallMedium
from sim_bridge.netns.packets import ETHERNET_HEADER_BYTES
from sim_bridge.netns.ports import Ports
from sim_bridge.netns.routers import framed_bytes, mesh_packet_bytes
from sim_bridge.netns.shared_medium import SharedMedium
from sim_bridge.netns.traffic import Traffic
from sim_bridge.report.tracer import Tracer
from sim_bridge.swarm.plan import Plan
from sim_bridge.world.flight import MobilityModel
from sim_bridge.world.world import World

_STRETCH_SLOTS = 20
_POSITION_INTERVAL_S = 0.2
_TICK_S = 0.005  # how often tasks and their receipts are sent
# The bridge takes the processor from any sender. Woken by every frame, it would crowd them out.
_REST_S = 0.003
_CONVERGE_SETTLINGS = 8


class PaperFlight:
    def __init__(
        self, plan: Plan, bridge: WallBridge, tracer: Tracer | None, live: MobilityModel | None
    ) -> None:
        scenario = plan.scenario
        self.started = 0.0  # when slot 0 begins, on the bridge's clock
        self._plan = plan
        self._bridge = bridge
        self._tracer = tracer
        self._world = World(scenario, plan.seed, live)
        self._stretch_slots = 1 if live else _STRETCH_SLOTS
        self._stretch = self._world.advance(self._stretch_slots)
        self.buffers = [*self._world.buffers.tolist(), scenario.buffer_packets[1]]
        self._medium = (SharedMedium if scenario.radio.assignment == "shared" else WallMedium)(
            scenario,
            framed_bytes(mesh_packet_bytes(plan)) + ETHERNET_HEADER_BYTES,
            self.buffers,
            [partial(bridge.write, node) for node in range(plan.ground + 1)],
            np.random.default_rng(plan.seed),
        )
        ports = Ports([each.socket for each in bridge.stations])
        self._traffic = Traffic(scenario, plan.seed, ports, tracer)
        self.score = self._traffic.stats
        self._next_tick = 0.0
        self._slot = 0

    @property
    def traffic_s(self) -> float:
        return self._bridge.clock.now() - self.started

    @property
    def is_over(self) -> bool:
        """Once every task has been made and is whole, nothing can change the result."""
        return self._slot >= self._plan.scenario.traffic_slots and self._traffic.are_all_whole

    def settle(self, settle_s: float) -> None:
        """The UAVs hover at their start until every route that can exist does, and has settled."""
        clock, capacity = self._bridge.clock, self._stretch.capacity[0]
        self._medium.begin_slot(capacity)
        self._bridge.await_routers(self._hover)
        connected = _connected(capacity)
        give_up = clock.now() + _CONVERGE_SETTLINGS * settle_s
        while connected - self._traffic.echoed and clock.now() < give_up:
            self._traffic.ask_echoes()
            self._hover()
        if unrouted := connected - self._traffic.echoed:
            names = ", ".join(map(self._plan.name, sorted(unrouted)))
            print(f"starting though {names} found no route to the ground", file=sys.stderr)
        settled = clock.now() + settle_s
        while clock.now() < settled:
            self._hover()
        self._medium.transmissions = 0
        self._medium.lost.clear()
        self.started = clock.now()

    def play_slot(self) -> None:
        slot, slot_s = self._slot, self._plan.scenario.slot_s
        if slot == self._stretch.first_slot + self._stretch_slots:
            self._stretch = self._world.advance(self._stretch_slots)
        stretch, row = self._stretch, slot - self._stretch.first_slot
        self._medium.begin_slot(stretch.capacity[row])
        if slot % max(1, round(_POSITION_INTERVAL_S / slot_s)) == 0:
            self._place(row)
        if self._tracer:
            failed = [] if stretch.failed is None else np.flatnonzero(stretch.failed[row]).tolist()
            self._tracer.world(slot, stretch.position_m[row], stretch.capacity[row], failed)
        self._traffic.begin_slot(slot, stretch, self.started + slot * slot_s)
        self._serve_until(self.started + (slot + 1) * slot_s)
        self._traffic.end_slot(slot)
        self._slot += 1

    def result(self) -> dict[str, Any]:
        return {
            **self._traffic.result(self._slot),
            "transmissions": self._medium.transmissions,
            "frames_lost": dict(self._medium.lost),
        }

    def _hover(self) -> None:
        self._bridge.check_routers()
        self._place(0)
        self._serve_until(self._bridge.clock.now() + _POSITION_INTERVAL_S)

    def _place(self, row: int) -> None:
        states = np.hstack([self._stretch.position_m[row], self._stretch.velocity_mps[row]])
        for station, state in zip(self._bridge.stations, states.tolist(), strict=False):
            station.place(state)

    def _serve_until(self, end: float) -> None:
        bridge, clock, medium = self._bridge, self._bridge.clock, self._medium
        while (now := clock.now()) < end:
            medium.serve(now)
            if now >= self._next_tick:
                self._next_tick = now + _TICK_S
                self._traffic.poll(now)
            time.sleep(_REST_S * clock.slowdown)
            bridge.wait(min(end, medium.next_due, self._next_tick))
            bridge.read(
                lambda node, _, frame: medium.send(node, frame, clock.now()),
                lambda node: self._traffic.hear(node, clock.now()),
            )


def _connected(capacity: NDArray[np.int32]) -> set[int]:
    """The UAVs with a path of two-way links to the ground, which is the last node."""
    two_way = (capacity > 0) & (capacity.T > 0)
    reached = two_way[-1]
    for _ in capacity:
        reached = reached | two_way[reached].any(axis=0)
    return set(np.flatnonzero(reached[:-1]).tolist())
