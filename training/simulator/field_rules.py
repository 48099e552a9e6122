"""The deployed router's forwarding rules: knowledge from beacons, and nothing lost on a link.

A beacon is stored once, as the `View.peers` row that it will become, in a ring of the last few
slots. Each listener remembers only when it last heard the sender, and the link's rate then.
"""

import numpy as np
from numba import njit

from training.simulator.paper_rules import shuffle_senders
from training.simulator.queues import admit, describe, expire, land, take
from training.simulator.records import Array, Records, draw
from uav_router.policy.advert import COST_RISE, CUT_OFF_SLOTS, MAX_DELAY_SLOTS, NEW_VALUE_WEIGHT
from uav_router.policy.view import LONGEST_LIFETIME_S, UNREACHABLE_COST, Own, Peer

BEACON_LIFE_SLOTS = 3
RING_SLOTS = BEACON_LIFE_SLOTS + 1
WARM_UP_SLOTS = 20

_COLUMNS = len(Peer)


@njit(cache=True)
def update_queues(
    episodes: Records,
    uavs: Records,
    queues: Records,
    tasks: Records,
    slot: int,
    slot_s: float,
    new_task: Array,
    whole_tasks: bool,
    reserve: float,
    shed: float,
    partial_below_slots: float,
    own: Array,
) -> None:
    """Drop expired packets, queue new tasks as `Admission` says, and describe each queue."""
    for episode in episodes:
        for row in range(episode.first_row, episode.first_row + episode.uavs):
            uav, queue = uavs[row], queues[row]
            uav.refused, uav.expired = 0, expire(uav, queue, slot)
            if new_task[row] >= 0:
                delay_slots = own[row, Own.DELAY_SLOTS.value]
                if tasks[new_task[row]].packets > uav.buffer - uav.backlog:
                    episode.shed += expire(uav, queue, slot + int(shed * delay_slots))
                whole_only = whole_tasks and delay_slots >= partial_below_slots
                uav.refused = admit(uav, queue, tasks, new_task[row], whole_only)
            episode.refused += uav.refused
            episode.expired += uav.expired
            uav.room = max(int((1 - reserve) * uav.buffer) - uav.backlog, 0)
            describe(uav, queue, slot, slot_s, own[row])


@njit(cache=True, inline="always")
def _rank(cost: float, distance_m: float) -> int:
    """An integer that orders by cost, then distance: the bits of a positive float rise with it."""
    high = np.int64(np.float32(cost).view(np.int32))
    return (high << 32) | np.float32(distance_m).view(np.uint32)  # type: ignore[return-value]


@njit(cache=True)
def choose_candidates(
    episodes: Records, heard: Records, beacons: Array, slot: int, own: Array, peers: Array
) -> None:
    """Fill in what beacons tell: the ground link, and the N neighbours of lowest cost."""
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
            own[row, Own.TO_SPLIT.value] = max(own[row, Own.BACKLOG.value] - ground_rate, 0)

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

            count = min(count, episode.candidates)
            for place in range(count):
                link = heard[row, best[place]]
                ring, sender = link.slot % RING_SLOTS, first + best[place]
                for column in range(_COLUMNS):
                    peers[row, place, column] = beacons[ring, sender, column]
                peers[row, place, Peer.RATE.value] = link.rate
                peers[row, place, Peer.AGE_SLOTS.value] = slot - 1 - link.slot
            for place in range(count, peers.shape[1]):
                for column in range(_COLUMNS):
                    peers[row, place, column] = 0


@njit(cache=True, error_model="numpy")
def advertise(own: Array, peers: Array) -> None:
    """`uav_router.policy.advert.advertise`, in place and compiled. A test holds the two equal."""
    weight, one = np.float32(NEW_VALUE_WEIGHT), np.float32(1)
    for row in range(len(own)):
        outflow = own[row, Own.GROUND_RATE.value]
        waiting = own[row, Own.BACKLOG.value]
        hops = one
        if outflow == 0:
            hops = np.float32(UNREACHABLE_COST)
            for place in range(peers.shape[1]):
                if peers[row, place, Peer.RATE.value] > 0:
                    hops = min(hops, peers[row, place, Peer.COST.value] + one)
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
    """Send to the ground, then `counts` to the candidates. What is not acknowledged stays.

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
            for place in range(-1, counts.shape[1]):
                if place < 0:
                    other, sent = ground, min(uav.backlog, int(own[row, Own.GROUND_RATE.value]))
                else:
                    other, sent = int(peers[row, place, Peer.ID.value]), counts[row, place]
                if sent == 0:
                    continue
                answered = min(sent, arriving[index, node, other])
                if capacity[index, node, other] == 0 or capacity[index, other, node] == 0:
                    answered = heard[row, other].rate = 0
                if place >= 0:
                    answered = counts[row, place] = min(answered, uavs[first + other].room)
                    uavs[first + other].room -= answered
                moving = take(uav, queues[row], stayed, answered, other, transfers, moving)
                stayed += sent - answered
                episode.transmissions += sent
        rows = slice(first, first + ground)
        land(transfers[:moving], uavs[rows], queues[rows], tasks, slot, arrivals[index])
