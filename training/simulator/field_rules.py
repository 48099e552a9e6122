"""The deployed router's forwarding rules: knowledge from beacons, and nothing lost on a link.

A beacon is stored once, as the `View.peers` row that it will become, in a ring of the last few
slots. Each listener remembers only when it last heard the sender, and the link's rate then.
"""

import numpy as np
from numba import njit

from training.simulator.paper_rules import shuffle_senders
from training.simulator.queues import describe, expire, land, push, take
from training.simulator.records import Array, Records, draw
from training.simulator.sources import feed
from uav_router.policy.view import (
    DELAY_SMOOTHING,
    LONGEST_LIFETIME_S,
    MAX_DELAY_SLOTS,
    SMOOTHING,
    UNREACHABLE_COST,
    Own,
    Peer,
)

BEACON_LIFE_SLOTS = 3
RING_SLOTS = BEACON_LIFE_SLOTS + 1
WARM_UP_SLOTS = 20
# There is no route table here. UAVs that are cut off from the ground count each other's cost up to
# the cap, so one whose cost has risen by more than this in so many slots running holds its packets.
COST_RISE, CUT_OFF_SLOTS = 0.3, 4

_COLUMNS = len(Peer)


@njit(cache=True)
def update_queues(
    episodes: Records,
    uavs: Records,
    queues: Records,
    tasks: Records,
    slot: int,
    slot_s: float,
    outboxes: Records,
    waiting: Records,
    new_task: Array,
    whole_tasks: bool,
    reserve: float,
    shed: float,
    partial_below_slots: float,
    fill: float,
    own: Array,
) -> None:
    """Drop expired packets, queue new tasks as `Admission` says, and describe each queue."""
    for episode in episodes:
        for row in range(episode.first_row, episode.first_row + episode.uavs):
            uav, queue = uavs[row], queues[row]
            outbox, delay_slots = outboxes[row], own[row, Own.DELAY_SLOTS.value]
            uav.expired = expire(uav, queue, slot)
            episode.expired += expire(outbox, waiting[row], slot)
            if new_task[row] >= 0:
                task = tasks[new_task[row]]
                if task.packets > uav.buffer - uav.backlog:
                    episode.shed += expire(uav, queue, slot + int(shed * delay_slots))
                push(outbox, waiting[row], new_task[row], task.last_slot, task.packets)
            if outbox.runs:
                waits = whole_tasks and delay_slots >= partial_below_slots
                feed(row, outbox, waiting[row], uav, queue, tasks, fill if waits else np.inf)
            episode.expired += uav.expired
            uav.room = max(int((1 - reserve) * uav.buffer) - uav.backlog, 0)
            describe(uav, queue, slot, slot_s, own[row])
            own[row, Own.TO_SPLIT.value] = uav.backlog
            own[row, Own.DEMAND.value] += SMOOTHING * (uav.offered - own[row, Own.DEMAND.value])
            uav.offered = 0


@njit(cache=True, inline="always")
def _rank(cost: float, distance_m: float) -> int:
    """An integer that orders by cost, then distance: the bits of a positive float rise with it."""
    high = np.int64(np.float32(cost).view(np.int32))
    return (high << 32) | np.float32(distance_m).view(np.uint32)  # type: ignore[return-value]


@njit(cache=True)
def choose_candidates(
    episodes: Records,
    heard: Records,
    beacons: Array,
    slot: int,
    slot_s: float,
    own: Array,
    peers: Array,
) -> None:
    """Fill in what beacons tell: the ground, and the N cheapest neighbours that are no farther."""
    ranks = np.empty(heard.shape[1], np.int64)
    usable = np.empty(heard.shape[1], np.int64)
    best = np.empty(heard.shape[1], np.int64)
    oldest = slot - BEACON_LIFE_SLOTS
    for episode in episodes:
        first, ground = episode.first_row, episode.uavs
        for row in range(first, first + ground):
            link = heard[row, ground]
            ground_rate = link.rate if link.slot >= oldest else 0
            own[row, Own.GROUND_RATE.value] = ground_rate
            peers[row] = 0
            if ground_rate:
                _describe_ground(peers[row, 0], ground, link, slot, slot_s, own[row])

            count = 0
            for other in range(ground):
                usable[count] = other
                count += (heard[row, other].rate > 0) & (heard[row, other].slot >= oldest)
            for index in range(count):
                ring, sender = heard[row, usable[index]].slot % RING_SLOTS, first + usable[index]
                ranks[index] = _rank(
                    beacons[ring, sender, Peer.COST.value],
                    beacons[ring, sender, Peer.DISTANCE_M.value],
                )
            # Counting who comes before each neighbour is quicker than a sort's branches.
            for index in range(count):
                place, rank = 0, ranks[index]
                for rival in range(count):
                    place += ranks[rival] < rank + (rival < index)
                best[place] = usable[index]

            place = int(ground_rate > 0)
            for other in best[: min(count, episode.candidates)]:
                link = heard[row, other]
                beacon = beacons[link.slot % RING_SLOTS, first + other]
                lowest = peers[row, 0, Peer.COST.value] if place else beacon[Peer.COST.value]
                if beacon[Peer.COST.value] > min(lowest + 1.5, UNREACHABLE_COST - 0.5):
                    break
                for column in range(_COLUMNS):
                    peers[row, place, column] = beacon[column]
                peers[row, place, Peer.RATE.value] = link.rate
                peers[row, place, Peer.AGE_SLOTS.value] = slot - 1 - link.slot
                place += 1


@njit(cache=True, inline="always")
def _describe_ground(
    peer: Array, ground: int, link: Records, slot: int, slot_s: float, own: Array
) -> None:
    peer[Peer.PRESENT.value] = peer[Peer.DIRECT.value] = peer[Peer.APART.value] = 1
    peer[Peer.ID.value], peer[Peer.RATE.value] = ground, link.rate
    peer[Peer.FREE.value] = max(link.rate, own[Own.BUFFER.value])
    peer[Peer.AGE_SLOTS.value] = slot - 1 - link.slot
    peer[Peer.DISTANCE_M.value] = peer[Peer.CLOSING_MPS.value] = 0 * own[Own.DISTANCE_M.value]
    peer[Peer.AIRTIME_S.value] = peer[Peer.LINK_AIRTIME_S.value] = slot_s
    peer[Peer.LINK_LASTS_S.value] = peer[Peer.PATH_LASTS_S.value] = LONGEST_LIFETIME_S


@njit(cache=True, error_model="numpy")
def advertise(own: Array, peers: Array) -> None:
    """Each UAV's cost and delay. The delay is a router's, and a test holds the two equal."""
    weight, one = np.float32(DELAY_SMOOTHING), np.float32(1)
    for row in range(len(own)):
        outflow, waiting = np.float32(0), own[row, Own.BACKLOG.value]
        hops = np.float32(UNREACHABLE_COST)
        if peers[row, 0, Peer.PRESENT.value]:
            hops = min(hops, peers[row, 0, Peer.COST.value] + one)
        for place in range(peers.shape[1]):
            downhill = peers[row, place, Peer.COST.value] < hops - np.float32(0.5)
            rate = peers[row, place, Peer.RATE.value] * np.float32(downhill)
            outflow += rate
            waiting += rate * peers[row, place, Peer.DELAY_SLOTS.value]
        delay = np.float32(MAX_DELAY_SLOTS)
        if outflow > 0:
            delay = min(one + waiting / max(outflow, one), delay)
        own[row, Own.COST.value] += weight * (hops - own[row, Own.COST.value])
        own[row, Own.DELAY_SLOTS.value] += weight * (delay - own[row, Own.DELAY_SLOTS.value])


@njit(cache=True)
def hold_if_cut_off(uavs: Records, last_cost: Array, own: Array) -> None:
    """A UAV whose cost keeps rising has nothing to split."""
    for row, uav in enumerate(uavs):
        rose = own[row, Own.COST.value] > last_cost[row] + COST_RISE
        uav.rising_slots = uav.rising_slots + 1 if rose else 0
        if uav.rising_slots >= CUT_OFF_SLOTS:
            own[row, Own.TO_SPLIT.value] = 0


@njit(cache=True)
def send_beacons(
    episodes: Records,
    uavs: Records,
    heard: Records,
    beacons: Array,
    slot: int,
    slot_s: float,
    capacity: Array,
    own: Array,
) -> None:
    """Every node's beacon reaches those it has a link to, unless it is lost.

    Each link has a channel of its own, and a hop takes one slot.
    """
    for index, episode in enumerate(episodes):
        first, ground, loss = episode.first_row, episode.uavs, episode.beacon_loss
        for node in range(ground):
            row = first + node
            beacon = beacons[slot % RING_SLOTS, row]
            beacon[Peer.PRESENT.value] = 1
            beacon[Peer.ID.value] = node
            beacon[Peer.FREE.value] = uavs[row].room
            beacon[Peer.BACKLOG.value] = own[row, Own.BACKLOG.value]
            beacon[Peer.COST.value] = own[row, Own.COST.value]
            beacon[Peer.DELAY_SLOTS.value] = own[row, Own.DELAY_SLOTS.value]
            beacon[Peer.DISTANCE_M.value] = own[row, Own.DISTANCE_M.value]
            beacon[Peer.CLOSING_MPS.value] = own[row, Own.CLOSING_MPS.value]
            beacon[Peer.GROUND_RATE.value] = own[row, Own.GROUND_RATE.value]
            own[row, Own.AIRTIME_S.value] = own[row, Own.COST.value] * slot_s
            beacon[Peer.AIRTIME_S.value] = own[row, Own.AIRTIME_S.value] + slot_s
            beacon[Peer.APART.value] = 1
            beacon[Peer.LINK_AIRTIME_S.value] = slot_s
            beacon[Peer.LINK_LASTS_S.value] = beacon[Peer.PATH_LASTS_S.value] = LONGEST_LIFETIME_S
            for other in range(ground + 1):
                arrives = capacity[index, other, node] > 0
                if loss:
                    arrives &= draw(episode.random_key, slot, other, node) >= loss
                link = heard[row, other]
                link.slot += arrives * (slot - link.slot)
                link.rate += arrives * (capacity[index, node, other] - link.rate)


@njit(cache=True)
def forward(
    episodes: Records,
    uavs: Records,
    queues: Records,
    tasks: Records,
    heard: Records,
    slot: int,
    capacity: Array,
    arriving: Array,
    own: Array,
    peers: Array,
    counts: Array,
    transfers: Records,
    arrivals: Array,
) -> None:
    """Send `counts` to the candidates. What is not acknowledged stays.

    `arriving` is `capacity` less what contention and frame loss take.
    On return `counts` holds the packets that each candidate accepted.
    """
    order = np.empty(heard.shape[1], np.int64)
    for index, episode in enumerate(episodes):
        first, ground, moving = episode.first_row, episode.uavs, 0
        shuffle_senders(episode, slot, order)
        for node in order[:ground]:
            row = first + node
            uav, stayed = uavs[row], 0
            if uav.backlog == 0:
                continue
            uav.detoured = min(uav.detoured, uav.backlog)
            for place in range(counts.shape[1]):
                other, sent = int(peers[row, place, Peer.ID.value]), counts[row, place]
                is_sideways = (
                    peers[row, place, Peer.COST.value] > peers[row, 0, Peer.COST.value] + 0.5
                )
                if is_sideways:
                    sent = counts[row, place] = min(sent, max(int(uav.backlog - uav.detoured), 0))
                if sent == 0:
                    continue
                answered = min(sent, arriving[index, node, other])
                if capacity[index, node, other] == 0 or capacity[index, other, node] == 0:
                    answered = heard[row, other].rate = 0
                if other != ground:
                    answered = min(answered, uavs[first + other].room)
                    uavs[first + other].room -= answered
                counts[row, place] = answered
                if is_sideways:
                    uavs[first + other].detoured += answered
                else:
                    uav.detoured *= 1 - answered / uav.backlog
                moving = take(uav, queues[row], stayed, answered, other, transfers, moving)
                stayed += sent - answered
                episode.transmissions += sent
        rows = slice(first, first + ground)
        land(transfers[:moving], uavs[rows], queues[rows], tasks, slot, arrivals[index])
