"""A process of router nodes, attached to the bridge's medium and living on its clock.

A slot has two turns. In `send`, routers hear the last slot's acknowledgements, take new tasks,
decide and transmit. In `receive`, they hear those frames and acknowledge. So a packet moves one
hop a slot, however fast the machine is.

A failed UAV only loses its links, so it may come back with its queue. Packets whose time runs out
aboard it are lost as `failed`.
"""

import json
import os
import signal
import time
from collections.abc import Callable
from contextlib import closing
from typing import Any, cast

from rclpy.parameter import Parameter

from sim_bridge.swarm.bridge import WARM_UP_SLOTS
from sim_bridge.swarm.decisions import DecisionLog
from sim_bridge.swarm.frame_store import FrameReader, FrameWriter
from sim_bridge.swarm.ipc_channel import BROADCAST, Frames, IpcChannel, hearers_of
from sim_bridge.swarm.page import live_page
from sim_bridge.swarm.payloads import PayloadGenerator
from sim_bridge.swarm.plan import Plan
from sim_bridge.swarm.router_tracer import RouterTracer, is_task
from uav_router.garbage import keep_what_exists
from uav_router.interrupts import stop_requests
from uav_router.protocol.events import Arrived, Delivered, Dropped, PacketBatch, StatusPacket
from uav_router.protocol.router import Router
from uav_router.protocol.security.builder import Burst
from uav_router.protocol.wire.packet import StreamId
from uav_router.ros.node import RouterNode
from uav_router.ros.runtime import running_ros

_RADIO = "radio"
_MTU = 2**16 - 1
_FLIGHT_SLOTS = 0.2  # how long a frame is in the air
_POSITION_WAIT_S = 0.25

Note = dict[str, Any]


class Host:
    def __init__(self, plan: Plan, index: int, buffers: list[int], executor: Any) -> None:
        self._plan = plan
        self._executor = executor
        self._now = 0.0
        self._writer = FrameWriter()
        self._readers: list[FrameReader] = []  # of each process
        self._payloads = PayloadGenerator(plan.scenario, plan.seed)
        self._tasks: dict[tuple[int, int], int] = {}  # by source id and stream number
        self._nodes = {node: self._start_node(node, buffers) for node in plan.nodes_of(index)}
        self._routers = {node: each.router for node, each in self._nodes.items()}
        self._tracer = RouterTracer(self._routers)
        self._failed: list[int] = []  # in the last slot that has ended
        ground = self._nodes.get(plan.ground)
        self._watcher = live_page(plan, ground.agent) if ground and plan.http_port else None
        routers, starts_s = [*self._routers.values()], WARM_UP_SLOTS * plan.scenario.slot_s
        self._decisions = DecisionLog(plan.folder, routers, starts_s) if plan.decisions else None

    def close(self) -> None:
        if self._watcher:
            self._watcher.close()

    def answer(self, note: Note, arrived: list[Frames]) -> tuple[Note, list[Frames]]:
        if note["turn"] == "offer":
            return {"store": self._writer.path}, []
        if note["turn"] == "meet":
            self._readers = [*map(FrameReader, note["stores"])]
            return {}, []
        if note["turn"] == "position":
            return {"placed": self._await_positions(note["now"], note["stamp_ns"])}, []
        if note["turn"] == "finish":
            self._hear(arrived)
            if self._decisions:
                self._decisions.close()
            return self._final_report() | self._tracer.after_acknowledgements(), []
        if note["turn"] == "send":
            return self._send(note, arrived)
        return self._receive(note, arrived)

    def _start_node(self, node: int, buffers: list[int]) -> RouterNode:
        plan = self._plan
        values = {"payload_bytes": plan.scenario.packet_bytes, "max_task_bytes": 2**31}
        values |= plan.router_parameters(node)
        if node != plan.ground:
            values["buffer_packets"] = buffers[node]
        router_node = RouterNode(
            namespace=f"/{plan.namespace}/{plan.name(node)}",
            parameter_overrides=[Parameter(name, value=value) for name, value in values.items()],
            clock=lambda: self._now,
            # The key is new in every run, so boots that follow from the seed repeat no nonce.
            entropy=plan.seed << 16 | node,
        )
        router_node.router.attach(_RADIO, _MTU, slotted=True)
        self._executor.add_node(router_node)
        return router_node

    def _await_positions(self, now: float, stamp_ns: int) -> bool:
        """Serve ROS until every UAV has its newest position, so that load cannot delay one."""
        self._now = now
        feeds = [each.position for node, each in self._nodes.items() if node != self._plan.ground]
        give_up = time.monotonic() + _POSITION_WAIT_S
        while feeds and time.monotonic() < give_up:
            self._executor.spin_once(timeout_sec=0.01)
            feeds = [feed for feed in feeds if feed.stamp_ns != stamp_ns]
        return not feeds

    def _send(self, note: Note, acknowledgements: list[Frames]) -> tuple[Note, list[Frames]]:
        self._hear(acknowledgements)
        seen = self._tracer.after_acknowledgements()
        now = self._now = note["now"]
        if self._watcher:
            self._watcher.poll(now)
        for each in self._nodes.values():
            each.agent.monitor.poll(now)
        born = []
        for task, node, packets, lifetime_s in note["tasks"]:
            if node in self._nodes:
                router = self._nodes[node].router
                number = router.endpoint.send_message(
                    self._payloads.of(task, packets), lifetime_s, now
                )
                born.append((task, router.settings.id, number))
        sent = self._written(lambda router: router.poll(now))
        if note["trace"]:
            seen |= self._tracer.after_sending(now)
        return {"born": born, **seen, **self._events()}, sent

    def _receive(self, note: Note, arrived: list[Frames]) -> tuple[Note, list[Frames]]:
        self._tasks.update({(source, number): task for task, source, number in note["born"]})
        for source, number in note["settled"]:
            del self._tasks[source, number]
        self._failed = note["failed"]
        self._hear(arrived)
        sent = self._written(lambda router: router.acknowledge(self._now))
        return self._events(), sent

    def _written(self, bursts_of: Callable[[Router], list[Burst]]) -> list[Frames]:
        self._writer.begin_turn()
        return [
            _frames(node, burst, self._writer.write(burst.data))
            for node, router in self._routers.items()
            for burst in bursts_of(router)
        ]

    def _hear(self, arrived: list[Frames]) -> None:
        self._now += _FLIGHT_SLOTS * self._plan.scenario.slot_s
        now, routers = self._now, self._routers
        for frames in arrived:
            sender, frame_bytes, place = frames.sender, frames.frame_bytes, cast(range, frames.data)
            data = self._readers[self._plan.host_of(sender)].read(place)
            for node, rate_pps in hearers_of(frames):
                if router := routers.get(node):
                    router.receive(_RADIO, sender, data, now, frame_bytes, rate_pps)

    def _events(self) -> Note:
        arrived, whole, dropped, dropped_at = [], [], [], []
        for node, each in self._nodes.items():
            for event in each.router.take_events():
                if isinstance(event, Arrived):
                    batch, data = event.batch, b"".join(event.batch.payloads)
                    intact = self._intact(batch.stream, batch.index, len(batch), data)
                    arrived.append((*_span(batch), intact))
                elif isinstance(event, Delivered):
                    stream = event.stream
                    if self._intact(stream, 0, stream.packets, event.data):
                        whole.append((stream.source, stream.number))
                    each.router.endpoint.confirm(stream, "", self._now)
                elif isinstance(event, StatusPacket):
                    each.agent.monitor.receive(event, self._now)
                elif isinstance(event, Dropped) and is_task(event.batch):
                    reason = "failed" if node in self._failed else event.reason
                    dropped.append((*_span(event.batch), reason))
                    dropped_at.append(node)
        return {"arrived": arrived, "whole": whole, "dropped": dropped, "dropped_at": dropped_at}

    def _intact(self, stream: StreamId, index: int, packets: int, data: bytes) -> bool:
        task = self._tasks[stream.source, stream.number]
        return self._payloads.matches(task, index, packets, data)

    def _final_report(self) -> Note:
        routers = [node.router for node in self._nodes.values()]
        held = [
            (node, batch)
            for node, router in zip(self._nodes, routers, strict=True)
            for batch in router.held_batches() + router.endpoint.sender.unfed_batches()
            if is_task(batch)
        ]
        return {
            "held": [_span(batch) for node, batch in held if node not in self._failed],
            "held_at": [node for node, _ in held if node not in self._failed],
            "dropped": [(*_span(batch), "failed") for node, batch in held if node in self._failed],
            "dropped_at": [node for node, _ in held if node in self._failed],
            "transmissions": sum(router.counters.transmissions for router in routers),
            "decisions": sum(router.decider.decisions for router in routers),
            "failures": [router.decider.failure for router in routers if router.decider.failure],
        }


def run_host(plan: Plan, index: int) -> None:
    with running_ros() as executor, closing(IpcChannel(plan.owner)) as ipc:
        while not plan.ports_file.exists():
            ipc.check_owner()
            time.sleep(0.02)
        invitation = json.loads(plan.ports_file.read_text())
        host = Host(plan, index, invitation["buffers"], executor)
        keep_what_exists()
        # Woken so, it does not take the core of a bridge that has yet to wake the others.
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        ipc.dial(invitation["ports"][index], invitation["password"])
        # A launcher passes Ctrl-C to every process, and the bridge needs this one to the end.
        with closing(host), stop_requests([signal.SIGINT] * bool(plan.deferred_signals)):
            while True:
                note, arrived = ipc.receive()
                if note["turn"] == "leave":
                    return
                ipc.send(*host.answer(note, arrived))


def _frames(node: int, burst: Burst, place: range) -> Frames:
    receiver = burst.address if isinstance(burst.address, int) else BROADCAST
    return Frames(node, receiver, burst.frame_bytes, burst.control, 0.0, place)


def _span(batch: PacketBatch) -> tuple[int, int, int, int]:
    return batch.stream.source, batch.stream.number, batch.index, len(batch)
