"""Plays a batch of episodes from event to event, one slot in each call."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from training.simulator.contention import admission, forwarding, mac, planning
from training.simulator.contention.compiling import compiled, kept, source_digest
from training.simulator.contention.records import NOBODY, State, episode_of
from training.simulator.contention.viewing import write_view
from training.simulator.records import Array


class Courses(NamedTuple):
    """Each has a first axis of episodes. Slots count from the first in which routers settle."""

    position_m: Array  # [slots, nodes, 3]
    told: Array  # [slots, nodes, 6]: the position and velocity that each router believes
    outages: Array  # [outages, 4]: first slot, end slot, and two nodes, or one and `NOBODY`


class Decisions(NamedTuple):
    """Each has a first axis of UAVs."""

    packets: Array  # for each candidate
    holds: Array
    delay_slots: Array


Advance = Callable[[State, Courses, Decisions, int, int, int, Array, Array], None]


@cache
def advancer() -> Advance:
    digest = source_digest()

    def advance(
        batch: State,
        courses: Courses,
        decisions: Decisions,
        first_slot: int,
        from_slot: int,
        to_slot: int,
        own: Array,
        peers: Array,
    ) -> None:
        """Play from `from_slot`, which has been decided, and write the view of `to_slot`."""
        for index in range(len(batch.episode) if digest else 0):
            state = episode_of(batch, index)
            for slot in range(from_slot, min(to_slot, state.episode.slots)):
                if slot >= first_slot:
                    _play_slot(state, decisions, slot)
                if slot + 1 < state.episode.slots:
                    _move(state, courses, index, slot + 1, slot + 1 - first_slot)
                _begin_slot(state, slot + 1, own, peers)

    return kept(advance)


@compiled
def _move(state: State, courses: Courses, index: int, slot: int, place: int) -> None:
    episode, position_m = state.episode, courses.position_m[index, place]
    for node in range(episode.nodes):
        told, own = courses.told[index, place, node], state.nodes[node]
        for axis in range(3):
            own.position_m[axis], own.velocity_mps[axis] = told[axis], told[3 + axis]
        for other in range(node):
            squared = 0.0
            for axis in range(3):
                squared += (position_m[node, axis] - position_m[other, axis]) ** 2
            power_mw = episode.at_1m_mw * max(squared, 1.0) ** (-episode.exponent / 2)
            state.mean_mw[node, other] = state.mean_mw[other, node] = power_mw
    for number in range(episode.outages):
        outage = courses.outages[index, number]
        if outage[0] <= max(slot, 0) < outage[1]:
            for other in range(episode.nodes):
                if outage[3] < 0 or outage[3] == other:
                    state.mean_mw[outage[2], other] = state.mean_mw[other, outage[2]] = 0


@compiled
def _begin_slot(state: State, slot: int, own: Array, peers: Array) -> None:
    episode = state.episode
    now, is_over = slot * episode.slot_s, slot >= episode.slots
    for node in range(episode.nodes):
        backlog = 0 if is_over else forwarding.begin_slot(state, node, slot, now)
        if node < episode.nodes - 1 and slot >= 0:
            row = episode.first_row + node
            write_view(state, node, backlog, now, own[row], peers[row])


@compiled
def _play_slot(state: State, decisions: Decisions, slot: int) -> None:
    episode, due, nodes = state.episode, state.due, state.episode.nodes
    now, end = slot * episode.slot_s, (slot + 1) * episode.slot_s
    for node in range(nodes - 1):
        own, row = state.nodes[node], episode.first_row + node
        own.is_holding, own.delay_slots = decisions.holds[row], decisions.delay_slots[row]
        planning.set_quotas(state, node, decisions.packets[row])
        forwarding.transmit(state, node, now, True)
    while True:
        has_offer = episode.next_offer < episode.offers
        first, first_at = NOBODY, state.offers[episode.next_offer].at if has_offer else math.inf
        for timer in range(2 * nodes):
            if due[timer] < first_at:
                first, first_at = timer, due[timer]
        if first_at >= end:
            return
        now = max(now, first_at)
        if first == NOBODY:
            admission.originate(state, episode.next_offer, now)
            forwarding.transmit(state, state.offers[episode.next_offer].source, now, False)
            episode.next_offer += 1
        elif first >= nodes:
            forwarding.on_timer(state, first - nodes, now)
        elif mac.act(state, first, now):
            _hand_over(state, first, now)


@compiled
def _hand_over(state: State, sender: int, now: float) -> None:
    frame = mac.frame_of(state, sender)
    for node in range(state.episode.nodes):
        if state.stations[node].has_received:
            state.stations[node].has_received = False
            forwarding.receive(state, node, sender, frame, now)
