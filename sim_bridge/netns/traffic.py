"""The tasks of the paper's channel, on a socket in each namespace, and what arrives of them."""

from functools import partial
from typing import Any

import numpy as np

from sim_bridge.netns.ports import Ports
from sim_bridge.report.tracer import Tracer
from sim_bridge.swarm.packet_stats import PacketStats
from sim_bridge.swarm.payloads import PayloadGenerator
from sim_bridge.wifi.transfer import Sink, Source
from sim_bridge.world.scenario import Scenario
from sim_bridge.world.world import Stretch

_ECHO = b"echo"


class Traffic:
    def __init__(self, scenario: Scenario, seed: int, ports: Ports, tracer: Tracer | None) -> None:
        self.stats = PacketStats(scenario.slot_s)
        self.echoed: set[int] = set()  # the UAVs that have reached the ground, and heard back
        self._slot_s = scenario.slot_s
        self._ground = scenario.uavs
        self._ports = ports
        self._tracer = tracer
        self._payloads = PayloadGenerator(scenario, seed)
        self._sink = Sink(self._payloads)
        self._sources = [
            Source(scenario.packet_bytes, partial(ports.send, node, self._ground))
            for node in range(scenario.uavs)
        ]
        self._next_task = self._whole = 0
        self._running: dict[int, tuple[int, int, int]] = {}  # source id, packets and last slot

    @property
    def are_all_whole(self) -> bool:
        return 0 < self._next_task == self._whole

    def ask_echoes(self) -> None:
        for node in set(range(self._ground)) - self.echoed:
            self._ports.send(node, self._ground, _ECHO)

    def begin_slot(self, slot: int, stretch: Stretch, began: float) -> None:
        row = slot - stretch.first_slot
        for node in np.flatnonzero(stretch.task_packets[row]).tolist():
            task, self._next_task = self._next_task, self._next_task + 1
            packets = stretch.task_packets.item(row, node)
            slots = stretch.task_deadline_slots.item(row, node)
            self.stats.born((node + 1, task), slot, packets, slots)
            self._running[task] = (node + 1, packets, slot + slots - 1)
            self._sink.expect(task, node, packets)
            allowed_s, data = slots * self._slot_s, self._payloads.of(task, packets)
            self._sources[node].add(task, data, began + allowed_s)
            if self._tracer:
                self._tracer.offered(task, node, slot * self._slot_s, len(data), allowed_s, False)

    def end_slot(self, slot: int) -> None:
        """A source gives a task up at its deadline. What arrives all the same has a better fate."""
        ended = [task for task, (*_, last_slot) in self._running.items() if last_slot <= slot]
        dropped = [(*self._conclude(task), "expired") for task in ended]
        events = self._sink.take_events()
        self.stats.record({**events, "dropped": dropped}, slot)
        for _, task in events["whole"]:
            self._whole += 1
            if self._tracer:  # the result judges by the slot, and so the report does
                self._tracer.arrived(task, (slot + 0.999) * self._slot_s)
        for _, task in self.stats.settle(slot):
            self._sink.forget(task)

    def hear(self, node: int, now: float) -> None:
        for packet, sender in self._ports.waiting(node):
            if packet == _ECHO and node == self._ground:
                self._ports.send(node, sender, _ECHO)
            elif packet == _ECHO:
                self.echoed.add(node)
            elif node == self._ground:
                self._sink.hear(packet)
            else:
                self._sources[node].hear(packet, now)

    def poll(self, now: float) -> None:
        for node, receipt in self._sink.take_receipts():
            self._ports.send(self._ground, node, receipt)
        for source in self._sources:
            if source.tasks:
                source.poll(now)

    def result(self, slot: int) -> dict[str, Any]:
        held = [self._conclude(task) for task in list(self._running)]
        self.stats.record({**self._sink.take_events(), "held": held}, slot)
        return self.stats.result()

    def _conclude(self, task: int) -> tuple[int, int, int, int]:
        source, packets, _ = self._running.pop(task)
        return source, task, 0, packets
