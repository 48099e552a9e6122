"""A batch of episodes that advance one slot at a time.

One call to a policy serves them all, and each one's result is its own. Equal ones share a world.
A batch lasts as long as its longest episode; by then the others have no deadline left to meet.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sim_bridge.world.scenario import Scenario
from sim_bridge.world.world import Stretch, World
from training.simulator import field_rules, paper_rules, records
from training.simulator.contention_model import ContentionModel
from training.simulator.outcome import Outcome
from uav_router.errors import InputError
from uav_router.policy.base import Admission
from uav_router.policy.split import apportion, packet_counts
from uav_router.policy.view import UNREACHABLE_COST, Floats, Own, Peer, View

Rules = Literal["field", "paper"]

# Links made at once for each episode: enough to spread the cost of a call, few enough for cache.
_STRETCH_LINKS = 80_000


@dataclass(frozen=True)
class Episode:
    scenario: Scenario
    seed: int
    unlocated: float = 0.0  # the share of UAVs that have no position fix


class Simulator:
    """Read `view`, then call `step`, until `done`. The view is overwritten in place."""

    def __init__(self, episodes: Sequence[Episode], rules: Rules, admission: Admission) -> None:
        scenarios = [episode.scenario for episode in episodes]
        if len({scenario.slot_s for scenario in scenarios}) != 1:
            raise ValueError("the episodes of a batch must have slots of one length")
        if rules == "field" and any(scenario.hopping for scenario in scenarios):
            raise InputError(
                "radio.assignment is hop, and no beacon can foretell such links: "
                "use paper rules (--rules paper) or 'fixed'"
            )
        self.rules = rules
        self._admission_settings = (
            admission.whole_tasks,
            float(admission.reserve),
            float(admission.shed),
            float(admission.partial_below_slots),
            float(admission.fill),
        )
        self.slot = 0
        self.total_slots = max(scenario.total_slots for scenario in scenarios)
        worlds = {episode: World(episode.scenario, episode.seed) for episode in set(episodes)}
        self._worlds = [worlds[episode] for episode in episodes]

        self.episodes = np.zeros(len(episodes), records.EPISODE)
        sizes = self.episodes["uavs"] = np.array([scenario.uavs for scenario in scenarios])
        self.episodes["first_row"] = np.cumsum(sizes) - sizes
        self.episodes["candidates"] = [scenario.candidates for scenario in scenarios]
        self.episodes["beacon_loss"] = [scenario.beacon_loss for scenario in scenarios]
        rngs = [np.random.default_rng(episode.seed) for episode in episodes]
        self.episodes["random_key"] = [rng.integers(2**63) for rng in rngs]
        self._unlocated = np.concatenate(
            [
                rng.random(e.scenario.uavs) < e.unlocated
                for rng, e in zip(rngs, episodes, strict=True)
            ]
        )
        self._contention_model = ContentionModel(scenarios, self.episodes)
        if rules == "paper" and self._contention_model:
            raise InputError(
                "radio.frame_loss and a shared channel need acknowledgements: use --rules field"
            )
        self.episode_of_row = np.repeat(np.arange(len(episodes)), sizes)

        rows, self._nodes = sizes.sum(), sizes.max() + 1
        width = self.episodes["candidates"].max() + (rules == "field")  # with a row for the ground
        self.uavs = np.zeros(rows, records.UAV)
        self.uavs["buffer"] = np.concatenate([world.buffers for world in self._worlds])
        self.view = View(
            np.zeros((rows, len(Own)), np.float32),
            np.zeros((rows, width, len(Peer)), np.float32),
            scenarios[0].slot_s,
        )
        self.view.own[:, Own.BUFFER] = self.uavs["buffer"]
        self.view.own[:, Own.COST] = UNREACHABLE_COST
        self.view.own[:, Own.MESSAGE_SHARE] = 1
        self.view.own[:, Own.DESTINATION] = sizes[self.episode_of_row]
        self.moved = np.zeros((rows, width), np.int32)  # to each candidate, in the last slot
        self._queues = np.zeros((rows, 0), records.RUN)
        # What each source keeps outside its buffer until there is room, in the form of a queue.
        self._outboxes, self._waiting = np.zeros(rows, records.UAV), self._queues
        self._tasks = np.zeros(0, records.TASK)
        self._arrivals = np.zeros((len(episodes), 2, 2 * self.total_slots + 1), np.int64)
        self._heard = np.zeros((rows, self._nodes), records.HEARD)
        self._beacons = np.zeros((field_rules.RING_SLOTS, rows, len(Peer)), np.float32)

        self._stretch_slots = min(max(_STRETCH_LINKS // self._nodes**2, 4), self.total_slots)
        shape = (self._stretch_slots, len(episodes), self._nodes, self._nodes)
        self._capacity = np.zeros(shape, np.int32)
        self._enter_slot()
        if rules == "field":
            for slot in range(-field_rules.WARM_UP_SLOTS, 0):
                self._exchange_beacons(slot, np.full(rows, -1, np.int32))
        self._observe()

    @property
    def done(self) -> bool:
        return self.slot == self.total_slots

    @property
    def capacity(self) -> NDArray[np.int32]:
        """This slot's true links, [episodes, nodes, nodes]. No policy may read them."""
        return self._capacity[self.slot % self._stretch_slots]

    def deciding(self) -> tuple[NDArray[np.intp], View]:
        """The rows that have a choice in this slot, and a copy of their view."""
        rows = self.view.has_choice().nonzero()[0]
        return rows, self.view.select(rows)

    def step(self, rows: NDArray[np.intp], view: View, shares: Floats) -> None:
        """Execute the shares of the rows that `deciding` gave, and move on to the next slot."""
        if not np.isfinite(shares).all():
            raise InputError(f"the policy's shares in slot {self.slot} are not finite: retrain it")
        state = (self.episodes, self.uavs, self._queues, self._tasks)
        plan = (self.view.own, self.view.peers, self.moved, self._transfers, self._arrivals)
        self.moved.fill(0)
        if self.rules == "field":
            self.moved[rows] = packet_counts(shares, view)
            arriving = self._contention_model.arriving(self.capacity, self.view, self.moved)
            field_rules.forward(*state, self._heard, self.slot, self.capacity, arriving, *plan)
        else:
            self.moved[rows] = apportion(shares, view)
            paper_rules.forward(*state, self.slot, *plan)
        self.slot += 1
        if not self.done:
            self._enter_slot()
            self._observe()

    def outcomes(self) -> list[Outcome]:
        """Each episode's counts so far."""
        held = self.uavs["backlog"] + self._outboxes["backlog"]
        queued = np.add.reduceat(held, self.episodes["first_row"], dtype=np.int64)
        outcomes = []
        for index, episode in enumerate(self.episodes):
            tasks = self._tasks[self._tasks["episode"] == index]
            whole = tasks[tasks["on_time"] + tasks["late"] == tasks["packets"]]
            past_deadline = whole["arrival_slot"] - whole["last_slot"] + self.total_slots
            sources, delays = tasks["row"] - episode["first_row"], self._arrivals[index, 1]
            made, on_time = (
                np.bincount(sources, tasks[name], episode["uavs"]).astype(int).tolist()
                for name in ("packets", "on_time")
            )
            outcomes.append(
                Outcome(
                    generated=int(tasks["packets"].sum()),
                    arrived_on_time=int(tasks["on_time"].sum()),
                    late=int(tasks["late"].sum()),
                    refused=int(episode["refused"]),
                    expired=int(episode["expired"]),
                    shed=int(episode["shed"]),
                    dropped=int(episode["dropped"]),
                    queued=int(queued[index]),
                    transmissions=int(episode["transmissions"]),
                    tasks=len(tasks),
                    whole_tasks=int((whole["late"] == 0).sum()),
                    generated_by=made,
                    on_time_by=on_time,
                    delays_ms={
                        round(1000 * k * self.view.slot_s): int(delays[k])
                        for k in np.flatnonzero(delays)
                    },
                    packet_arrivals=self._arrivals[index, 0].copy(),
                    task_arrivals=np.bincount(past_deadline, minlength=self._arrivals.shape[2]),
                )
            )
        return outcomes

    def _enter_slot(self) -> None:
        place = self.slot % self._stretch_slots
        if place == 0:
            self._make_stretch(min(self._stretch_slots, self.total_slots - self.slot))
        self.view.own[:, Own.DISTANCE_M] = self._distance_m[place]
        self.view.own[:, Own.CLOSING_MPS] = self._closing_mps[place]

    def _make_stretch(self, slots: int) -> None:
        made = {world: world.advance(slots) for world in set(self._worlds)}
        stretches = [made[world] for world in self._worlds]
        for index, stretch in enumerate(stretches):
            nodes = stretch.capacity.shape[1]
            self._capacity[:slots, index, :nodes, :nodes] = stretch.capacity
        grounds = np.array([world.scenario.ground_position_m for world in self._worlds])
        to_ground = grounds[self.episode_of_row] - _joined(stretches, "position_m")
        to_ground[:, self._unlocated] = np.nan
        self._distance_m = np.sqrt(np.einsum("sri,sri->sr", to_ground, to_ground))
        closing = np.einsum("sri,sri->sr", to_ground, _joined(stretches, "velocity_mps"))
        self._closing_mps = closing / np.maximum(self._distance_m, 1e-6)
        self._add_tasks(
            _joined(stretches, "task_packets"), _joined(stretches, "task_deadline_slots")
        )

    def _add_tasks(self, packets: NDArray[np.int32], deadline_slots: NDArray[np.int32]) -> None:
        born = places, rows = packets.nonzero()
        tasks = np.zeros(len(rows), records.TASK)
        tasks["episode"] = self.episode_of_row[rows]
        tasks["row"] = rows
        tasks["packets"] = packets[born]
        tasks["first_slot"] = self.slot + places
        tasks["last_slot"] = self.slot + places + deadline_slots[born] - 1
        self._new_task = np.full(packets.shape, -1, np.int32)
        self._new_task[born] = len(self._tasks) + np.arange(len(tasks))
        self._tasks = np.concatenate((self._tasks, tasks))

        # Compiled code checks no bounds, so every queue has room for a run of every living task.
        alive = self._tasks
        if self.rules == "field":
            alive = alive[alive["last_slot"] >= self.slot - 1]
        runs = np.bincount(alive["episode"], minlength=1).max() + 1
        if runs > self._queues.shape[1]:
            self._queues = _widened(self._queues, self.uavs, runs * 3 // 2)
            self._waiting = _widened(self._waiting, self._outboxes, runs * 3 // 2)
            pieces = self._queues.shape[1] + 2 * self.moved.shape[1] + 2
            self._transfers = np.empty(self._nodes * pieces, records.TRANSFER)

    def _observe(self) -> None:
        new_task = self._new_task[self.slot % self._stretch_slots]
        if self.rules == "field":
            self._exchange_beacons(self.slot, new_task)
            return
        state = (self.episodes, self.uavs, self._queues, self._tasks, self.slot, self.view.slot_s)
        paper_rules.observe(*state, self.capacity, new_task, self.view.own, self.view.peers)

    def _exchange_beacons(self, slot: int, new_task: NDArray[np.int32]) -> None:
        own = self.view.own
        state = (self.episodes, self.uavs, self._queues, self._tasks, slot, self.view.slot_s)
        field_rules.update_queues(
            *state, self._outboxes, self._waiting, new_task, *self._admission_settings, own
        )
        table = (self._heard, self._beacons, slot, self.view.slot_s)
        field_rules.choose_candidates(self.episodes, *table, own, self.view.peers)
        last_cost = own[:, Own.COST].copy()
        field_rules.advertise(own, self.view.peers)
        field_rules.hold_if_cut_off(self.uavs, last_cost, own)
        field_rules.send_beacons(self.episodes, self.uavs, *table, self.capacity, own)


def _widened(queues: NDArray, uavs: NDArray, runs: int) -> NDArray:
    wider, used = np.zeros((len(uavs), runs), records.RUN), uavs["runs"].max()
    wider[:, :used] = queues[:, :used]
    return wider


def _joined(stretches: Sequence[Stretch], name: str) -> NDArray:
    """One array of every episode's stretch, with all their UAVs along the second axis."""
    return np.concatenate([getattr(stretch, name) for stretch in stretches], axis=1)
