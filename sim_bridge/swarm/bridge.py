"""The bridge: it flies the UAVs, publishes their positions, carries frames and owns the clock.

A slot ends only when every router has had its turns, so a slow machine slows emulated time and
changes nothing else.
"""

import json
import secrets
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time

from sim_bridge.report.flight import write_flight
from sim_bridge.report.journal import Journal
from sim_bridge.swarm.decisions import join_parts
from sim_bridge.swarm.ipc_channel import BROADCAST, Frames, IpcChannel
from sim_bridge.swarm.live import LiveFlight
from sim_bridge.swarm.medium import Medium
from sim_bridge.swarm.packet_stats import PacketStats
from sim_bridge.swarm.plan import Plan
from sim_bridge.swarm.scene import Scene
from sim_bridge.swarm.summary import Progress, summary
from sim_bridge.world.flight import Reals
from sim_bridge.world.world import Stretch, World
from uav_router.errors import InputError
from uav_router.garbage import keep_what_exists
from uav_router.interrupts import stop_requests
from uav_router.ros.runtime import running_ros

WARM_UP_SLOTS = 20  # routers meet, and costs settle, before the first task
DISCOVERY_TIMEOUT_S = 120.0
NO_POSITIONS = "positions do not reach the routers: check that DDS works on localhost"

_POSITION_INTERVAL_S = 0.2
_STRETCH_SLOTS = 20


class BridgeNode(Node):
    def __init__(self, plan: Plan) -> None:
        super().__init__("bridge", namespace=f"/{plan.namespace}")
        self._positions = [
            (
                self.create_publisher(Odometry, f"{name}/position", qos_profile_sensor_data),
                Odometry(child_frame_id=name),
            )
            for name in map(plan.name, range(plan.scenario.uavs))
        ]

    def publish_positions(self, stamp_ns: int, position_m: Reals, velocity_mps: Reals) -> None:
        """An emulated UAV never turns, so its own frame is aligned with the map."""
        stamp = Time(nanoseconds=stamp_ns).to_msg()
        states = zip(self._positions, position_m.tolist(), velocity_mps.tolist(), strict=True)
        for (publisher, message), position, velocity in states:
            message.header.stamp, message.header.frame_id = stamp, "map"
            point, speed = message.pose.pose.position, message.twist.twist.linear
            point.x, point.y, point.z = position
            speed.x, speed.y, speed.z = velocity
            publisher.publish(message)


class Bridge:
    def __init__(
        self, plan: Plan, node: BridgeNode, executor: Any, hosts: list[IpcChannel]
    ) -> None:
        scenario = plan.scenario
        self._plan = plan
        self._live = LiveFlight(plan.live, scenario, node, executor) if plan.live else None
        self.world = World(scenario, plan.seed, self._live)
        self.journal = Journal(scenario) if plan.report else None
        self._scene = Scene(plan, node)
        self._node = node
        self._executor = executor
        self._hosts = hosts
        self._medium = Medium(scenario, np.random.default_rng(plan.seed))
        self._stats = PacketStats(scenario.slot_s)
        self._position_every = max(1, round(_POSITION_INTERVAL_S / scenario.slot_s))
        self._acknowledgements: list[Frames] = []
        self._next_task = 0

    def run(self, stack: ExitStack) -> dict[str, Any]:
        """Once traffic has begun, signals are deferred for as long as `stack` lasts."""
        plan, scenario = self._plan, self._plan.scenario
        offers, _ = self._exchange({"turn": "offer"})
        self._exchange({"turn": "meet", "stores": [each["store"] for each in offers]})
        stretch_slots = _STRETCH_SLOTS
        wait: Callable[[float], None] = time.sleep
        if self._live:
            self._live.await_everyone(self._hosts[0].check_owner)
            stretch_slots, wait = 1, self._live.listen
        stretch = self.world.advance(stretch_slots)
        for slot in range(-WARM_UP_SLOTS, 0):
            self._play(slot, stretch, 0)
        started, stops = time.monotonic(), stack.enter_context(stop_requests(plan.deferred_signals))
        with closing(Progress(scenario.total_slots, scenario.slot_s)) as progress:
            for slot in range(scenario.total_slots):
                if plan.paced:
                    wait(max(0.0, started + slot * scenario.slot_s - time.monotonic()))
                if slot == stretch.first_slot + stretch_slots:
                    stretch = self.world.advance(stretch_slots)
                self._play(slot, stretch, slot - stretch.first_slot)
                progress.advance(self._stats.generated, self._stats.on_time)
                if stops:
                    break
        return self._finish(slot + 1, time.monotonic() - started) | interruption(stops)

    def _play(self, slot: int, stretch: Stretch, row: int) -> None:
        slot_s, stats = self._plan.scenario.slot_s, self._stats
        now = (slot + WARM_UP_SLOTS) * slot_s
        if slot % self._position_every == 0 or slot == -WARM_UP_SLOTS:
            self._place(now, stretch.position_m[row], stretch.velocity_mps[row])
        tasks = self._new_tasks(stretch, row) if slot >= 0 else {}
        orders = [(task, node, n, slots * slot_s) for task, (node, n, slots) in tasks.items()]
        journal, watched = self.journal if slot >= 0 else None, self._scene.is_watched
        note = {
            "turn": "send",
            "now": now,
            "tasks": orders,
            "trace": bool(journal) or watched,
        }
        reports, sent = self._exchange(note, self._acknowledgements)
        born = [each for report in reports for each in report["born"]]
        for task, source, number in born:
            stats.born((source, number), slot, *tasks[task][1:])
            if journal:
                journal.born((source, number), slot, *tasks[task][1:])

        failed = [] if stretch.failed is None else np.flatnonzero(stretch.failed[row]).tolist()
        settled = stats.settle(slot)
        self._medium.begin_slot(stretch.capacity[row])
        note = {"turn": "receive", "born": born, "settled": settled, "failed": failed}
        more_reports, sent = self._exchange(note, self._medium.carry(sent))
        self._acknowledgements = self._medium.carry(sent)
        for report in reports + more_reports:
            stats.record(report, slot)

        position_m, capacity = stretch.position_m[row], stretch.capacity[row]
        if journal:
            journal.world(slot, position_m, capacity, failed)
            journal.record(reports + more_reports, slot)
            journal.settle(settled)
        self._scene.tick(now, position_m)
        if watched:
            self._scene.draw(now, position_m, capacity, failed, _sent_by_link(reports))

    def _new_tasks(self, stretch: Stretch, row: int) -> dict[int, tuple[int, int, int]]:
        """The source, packets and slots to the deadline of each task, by its number."""
        packets, slots = stretch.task_packets[row], stretch.task_deadline_slots[row]
        sources = enumerate(np.flatnonzero(packets).tolist(), self._next_task)
        tasks = {task: (node, int(packets[node]), int(slots[node])) for task, node in sources}
        self._next_task += len(tasks)
        return tasks

    def _place(self, now: float, position_m: Reals, velocity_mps: Reals) -> None:
        """Positions are best-effort, so they are published until every router has its own."""
        stamp_ns = round(now * 1e9)
        note = {"turn": "position", "now": now, "stamp_ns": stamp_ns}
        give_up = time.monotonic() + DISCOVERY_TIMEOUT_S
        while time.monotonic() < give_up:
            self._node.publish_positions(stamp_ns, position_m, velocity_mps)
            self._executor.spin_once(timeout_sec=0)
            if all(report["placed"] for report in self._exchange(note)[0]):
                return
        raise InputError(NO_POSITIONS)

    def _exchange(
        self, note: dict[str, Any], arrived: Sequence[Frames] = ()
    ) -> tuple[list[dict[str, Any]], list[Frames]]:
        """Give every process its turn at once, and wait for all of them."""
        shares: list[list[Frames]] = [[] for _ in self._hosts]
        for frames in arrived:
            if frames.receiver != BROADCAST:
                shares[self._plan.host_of(frames.receiver)].append(frames)
            else:
                for share in shares:
                    share.append(frames)
        for host, share in zip(self._hosts, shares, strict=True):
            host.send(note, share)
        answers = [host.receive() for host in self._hosts]
        return [report for report, _ in answers], [each for _, sent in answers for each in sent]

    def _finish(self, slots: int, wall_s: float) -> dict[str, Any]:
        plan, scenario = self._plan, self._plan.scenario
        reports, _ = self._exchange({"turn": "finish"}, self._acknowledgements)
        for report in reports:
            self._stats.record(report, slots)
        if self.journal:
            self.journal.record(reports, slots)
        failures = [failure for report in reports for failure in report["failures"]]
        if failures:
            raise InputError(
                f"policy {plan.policy} failed on {len(failures)} routers: {failures[0]}"
            )
        return {
            "scenario": scenario.name,
            "policy": plan.policy,
            "decisions": sum(report["decisions"] for report in reports),
            "seed": plan.seed,
            "uavs": scenario.uavs,
            **self._stats.result(),
            "transmissions": sum(report["transmissions"] for report in reports),
            "frames_lost": dict(self._medium.lost),
            "real_time_factor": slots * scenario.slot_s / wall_s,
        }


def run_bridge(plan: Plan) -> None:
    with ExitStack() as stack:
        hosts = [stack.enter_context(closing(IpcChannel(plan.owner))) for _ in range(plan.hosts)]
        executor = stack.enter_context(running_ros())
        node = BridgeNode(plan)
        executor.add_node(node)
        bridge = Bridge(plan, node, executor, hosts)
        buffers = bridge.world.buffers.tolist()
        password = _invite(plan, hosts, buffers)
        for host in hosts:
            host.answer(password)
        keep_what_exists()
        result = bridge.run(stack)

        def write_report(path: Path, result: dict[str, Any]) -> None:
            if bridge.journal:
                write_flight(path, plan.scenario, buffers, bridge.journal, result)

        conclude(plan, result, write_report)
        for host in hosts:
            host.send({"turn": "leave"})


def interruption(stops: list[int]) -> dict[str, bool]:
    return {"interrupted": True} if stops else {}


def conclude(
    plan: Plan, result: dict[str, Any], write_report: Callable[[Path, dict[str, Any]], None] | None
) -> None:
    """Write the files asked for, and hand the result to whoever started the swarm."""
    try:
        if plan.report and write_report:
            write_report(plan.report, result)
            result["report"] = str(plan.report)
        if plan.decisions:
            join_parts(plan.folder, plan.decisions)
            result["decisions_file"] = str(plan.decisions)
    except InputError as error:  # the metrics are still worth having
        print(f"uav-swarm: {error}", file=sys.stderr)
    with suppress(FileNotFoundError):  # a launcher that is stopped removes the folder at once
        plan.result_file.write_text(json.dumps(result))
    if plan.announce:
        print(summary(result), flush=True)


def _sent_by_link(reports: list[dict[str, Any]]) -> Counter[tuple[int, int]]:
    sent: Counter[tuple[int, int]] = Counter()
    for report in reports:
        for _, _, sender, receiver, _, packets in report["sent"]:
            sent[sender, receiver] += packets
    return sent


def _invite(plan: Plan, hosts: list[IpcChannel], buffers: list[int]) -> str:
    """Tell the routers' processes where to call, and return the password for it."""
    password = secrets.token_hex(16)
    ports = [host.port for host in hosts]
    draft = plan.ports_file.with_suffix(".draft")
    draft.write_text(json.dumps({"ports": ports, "password": password, "buffers": buffers}))
    draft.rename(plan.ports_file)
    return password
