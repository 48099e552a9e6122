"""One flight of real routers on either channel, without ROS. It prints the result as JSON.

python benchmarks/plain_flight.py SCENARIO POLICY SEED

It runs on whichever tree PYTHONPATH names, so it uses only what the last release has too.
"""

import json
import sys
from typing import Any

import numpy as np

from sim_bridge.scenarios import load_scenario
from sim_bridge.swarm import ipc_channel
from sim_bridge.swarm.ipc_channel import BROADCAST, Frames
from sim_bridge.swarm.medium import Medium
from sim_bridge.swarm.packet_stats import PacketStats
from sim_bridge.wifi.flight import run_flight
from sim_bridge.wifi.names import PEERS
from sim_bridge.wifi.peers import Peers
from sim_bridge.wifi.routers import entropy, plain_routers
from sim_bridge.world.scenario import Scenario
from sim_bridge.world.world import World
from uav_router.policy.catalog import load_policy
from uav_router.protocol.events import Arrived, Delivered
from uav_router.protocol.position import Datum, Fix
from uav_router.protocol.router import Router
from uav_router.protocol.security.keys import NoKey
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.packet import Service

WARM_UP_SLOTS, POSITION_SLOTS, FLIGHT_SLOTS = 20, 4, 0.2


class SlottedFlight:
    """The turns of `uav-swarm run` on the paper's channel, in one process."""

    def __init__(self, scenario: Scenario, policy: str, seed: int) -> None:
        self.scenario, self.world = scenario, World(scenario, seed)
        self.medium = Medium(scenario, np.random.default_rng(seed))
        self.stats = PacketStats(scenario.slot_s)
        self.routers, self.acknowledgements, self.now = [], [], 0.0
        chosen = load_policy(policy)
        for node, buffer in enumerate([*self.world.buffers.tolist(), 4000]):
            settings = RouterSettings(
                id=node + 1,
                role="ground" if node in scenario.stations else "uav",
                ground_id=scenario.uavs + 1,
                slot_s=scenario.slot_s,
                beacon_interval_s=scenario.slot_s,
                candidates=scenario.candidates,
                buffer_packets=buffer,
                payload_bytes=scenario.packet_bytes,
                max_task_bytes=2**31,
            )
            self.routers.append(Router(settings, chosen, [NoKey()], entropy(seed, node)))
            self.routers[-1].attach("radio", 2**16 - 1, slotted=True)
        self.routers[-1].set_position(Fix(Datum.LOCAL, tuple(scenario.ground_position_m)))

    def fly(self) -> dict[str, Any]:
        stretch = self.world.advance(self.scenario.total_slots)
        for slot in range(-WARM_UP_SLOTS, self.scenario.total_slots):
            self.play(slot, stretch, max(slot, 0))
        result = self.stats.result()
        sent = sum(router.counters.transmissions for router in self.routers)
        return {key: result[key] for key in ("on_time", "tasks_on_time", "tasks", "delay_s")} | {
            "transmissions": sent
        }

    def play(self, slot: int, stretch: Any, row: int) -> None:
        slot_s = self.scenario.slot_s
        self.hear(self.acknowledgements)
        now = self.now = (slot + WARM_UP_SLOTS) * slot_s
        if slot % POSITION_SLOTS == 0:
            states = stretch.position_m[row].tolist(), stretch.velocity_mps[row].tolist()
            for router, position, velocity in zip(self.routers, *states, strict=False):
                router.set_position(Fix(Datum.LOCAL, tuple(position), tuple(velocity), now))
        for node in np.flatnonzero(stretch.task_packets[row] * (slot >= 0)).tolist():
            packets = int(stretch.task_packets[row, node])
            slots = int(stretch.task_deadline_slots[row, node])
            data = bytes(packets * self.scenario.packet_bytes)
            number = self.routers[node].endpoint.send_message(data, slots * slot_s, now)
            self.stats.born((node + 1, number), slot, packets, slots)
        self.medium.begin_slot(stretch.capacity[row])
        self.hear(self.carry([router.poll(now) for router in self.routers]))
        self.acknowledgements = self.carry([each.acknowledge(self.now) for each in self.routers])
        for router in self.routers:
            for event in router.take_events():
                self.record(router, event, slot)

    def carry(self, bursts: list) -> list[Frames]:
        return self.medium.carry(
            Frames(
                node,
                BROADCAST if k.address is None else k.address,
                k.frame_bytes,
                k.control,
                0.0,
                k.data,
            )
            for node, each in enumerate(bursts)
            for k in each
        )

    def hear(self, arrived: list[Frames]) -> None:
        self.now += FLIGHT_SLOTS * self.scenario.slot_s
        for frames in arrived:
            sender, frame_bytes, data = frames.sender, frames.frame_bytes, frames.data
            is_shared = frames.receiver == BROADCAST  # the release makes a copy for each hearer
            own = [(frames.receiver, frames.rate_pps)]
            for node, rate_pps in ipc_channel.hearers_of(frames) if is_shared else own:
                self.routers[node].receive("radio", sender, data, self.now, frame_bytes, rate_pps)

    def record(self, router: Router, event: object, slot: int) -> None:
        if isinstance(event, Arrived) and event.batch.stream.service == Service.MESSAGE:
            stream, batch = event.batch.stream, event.batch
            span = (stream.source, stream.number, batch.index, len(batch), True)
            self.stats.record({"arrived": [span]}, slot)
        elif isinstance(event, Delivered):
            self.stats.record({"whole": [(event.stream.source, event.stream.number)]}, slot)
            router.endpoint.confirm(event.stream, "", self.now)


def fly(scenario: Scenario, policy: str, seed: int) -> dict[str, Any]:
    if scenario.radio.is_wifi:
        fleet = Peers(policy) if policy in PEERS else plain_routers(scenario, seed, policy)
        return run_flight(scenario, seed, fleet)
    return SlottedFlight(scenario, policy, seed).fly()


if __name__ == "__main__":
    print(json.dumps(fly(load_scenario(sys.argv[1]), sys.argv[2], int(sys.argv[3]))))
