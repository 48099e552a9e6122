"""The scenario's tasks, on a socket in each namespace, and the count of what arrives."""

from typing import Any

import numpy as np

from sim_bridge.netns.ports import Ports
from sim_bridge.report.tracer import Tracer
from sim_bridge.swarm.cargo import Cargo
from sim_bridge.swarm.tally import Tally
from sim_bridge.wifi.transfer import Sink, Source
from sim_bridge.world.scenario import Scenario
from sim_bridge.world.world import Stretch

TICK_S = 0.005  # how often tasks and their receipts are sent

_ECHO = b"echo"


class Traffic:
    def __init__(self, scenario: Scenario, seed: int, ports: Ports, tracer: Tracer | None) -> None:
        self.next_due = 0.0
        self.started = 0.0  # when slot 0 begins
        self.tally = Tally(scenario.slot_s)
        self.echoed: set[int] = set()  # the UAVs that have reached the ground, and heard back
        self._slot_s = scenario.slot_s
        self._ground = scenario.uavs
        self._packet_bytes = scenario.packet_bytes
        self._ports = ports
        self._tracer = tracer
        self._cargo = Cargo(scenario, seed)
        self._sink = Sink(self._cargo)
        self._sources = [self._source(node, scenario) for node in range(scenario.uavs)]
        self._next_task = 0
        self._running: dict[int, tuple[int, int, int]] = {}  # source id, packets and last slot

    def ask_echoes(self) -> None:
        for node in set(range(self._ground)) - self.echoed:
            self._ports.send(node, self._ground, _ECHO)

    def begin_slot(self, slot: int, stretch: Stretch) -> None:
        born_s = slot * self._slot_s
        row = slot - stretch.first_slot
        for node in np.flatnonzero(stretch.task_packets[row]).tolist():
            task, self._next_task = self._next_task, self._next_task + 1
            packets = stretch.task_packets.item(row, node)
            slots = stretch.task_deadline_slots.item(row, node)
            self.tally.born((node + 1, task), slot, packets, slots)
            self._running[task] = (node + 1, packets, slot + slots - 1)
            self._sink.expect(task, node, packets)
            allowed_s, data = slots * self._slot_s, self._cargo.of(task, packets)
            self._sources[node].add(task, data, self.started + born_s + allowed_s)
            if self._tracer:
                self._tracer.offered(task, node, born_s, len(data), allowed_s, False)

    def end_slot(self, slot: int) -> None:
        """A source gives a task up at its deadline. What arrives all the same has a better fate."""
        ended = [task for task, (*_, last_slot) in self._running.items() if last_slot <= slot]
        dropped = [(*self._conclude(task), "expired") for task in ended]
        events = self._sink.take_events()
        self.tally.record({**events, "dropped": dropped}, slot)
        for _, task in events["whole"] if self._tracer else ():
            self._tracer.arrived(task, (slot + 1) * self._slot_s)
        for _, task in self.tally.settle(slot):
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
        self.next_due = now + TICK_S
        for node, receipt in self._sink.take_receipts():
            self._ports.send(self._ground, node, receipt)
        for source in self._sources:
            if source.tasks:
                source.poll(now)

    def result(self, slot: int) -> dict[str, Any]:
        held = [self._conclude(task) for task in list(self._running)]
        self.tally.record({**self._sink.take_events(), "held": held}, slot)
        return self.tally.result()

    def _conclude(self, task: int) -> tuple[int, int, int, int]:
        source, packets, _ = self._running.pop(task)
        return source, task, 0, packets

    def _source(self, node: int, scenario: Scenario) -> Source:
        ground = self._addresses[self._ground]
        return Source(scenario.packet_bytes, lambda packet: self._send(node, packet, ground))

    def _send(self, node: int, packet: bytes, address: tuple[str, int]) -> bool:
        try:
            self._sockets[node].sendto(packet, address)
        except OSError:
            return False
        return True


def _waiting(udp: socket.socket) -> Iterator[tuple[bytes, tuple[str, int]]]:
    while True:
        try:
            yield udp.recvfrom(2**16)
        except OSError:
            return
