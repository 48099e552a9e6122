"""The paper's forwarding rules: exact knowledge, random candidates, and no second try."""

import numpy as np
from numba import njit

from training.simulator.queues import admit, describe, land, take
from training.simulator.records import Array, Records, draw
from uav_router.policy.view import Own, Peer


@njit(cache=True)
def observe(
    episodes: Records,
    uavs: Records,
    queues: Records,
    tasks: Records,
    slot: int,
    slot_s: float,
    capacity: Array,
    new_task: Array,
    own: Array,
    peers: Array,
) -> None:
    """Queue new tasks, draw each UAV's candidates, and fill in the view."""
    neighbours = np.empty(capacity.shape[1], np.int64)
    for index, episode in enumerate(episodes):
        first, ground = episode.first_row, episode.uavs
        for row in range(first, first + ground):
            uav = uavs[row]
            if new_task[row] >= 0:
                episode.refused += admit(uav, queues[row], tasks, new_task[row])
            uav.room = uav.buffer - uav.backlog
            describe(uav, queues[row], slot, slot_s, own[row])
            ground_rate = capacity[index, row - first, ground]
            own[row, Own.GROUND_RATE.value] = ground_rate
            own[row, Own.TO_SPLIT.value] = 0 if ground_rate else own[row, Own.URGENT.value]

        for node in range(ground):
            row = first + node
            peers[row] = 0
            if own[row, Own.TO_SPLIT.value] == 0:
                continue
            count = 0
            for other in range(ground):
                neighbours[count] = other
                count += capacity[index, node, other] > 0
            for place in range(min(count, episode.candidates)):
                pick = place + int(draw(episode.random_key, slot, node, place) * (count - place))
                other, neighbours[pick] = neighbours[pick], neighbours[place]
                peer, theirs = peers[row, place], own[first + other]
                peer[Peer.PRESENT.value] = 1
                peer[Peer.ID.value] = other
                peer[Peer.RATE.value] = capacity[index, node, other]
                peer[Peer.FREE.value] = uavs[first + other].room
                peer[Peer.BACKLOG.value] = theirs[Own.BACKLOG.value]
                peer[Peer.DISTANCE_M.value] = theirs[Own.DISTANCE_M.value]
                peer[Peer.CLOSING_MPS.value] = theirs[Own.CLOSING_MPS.value]
                peer[Peer.GROUND_RATE.value] = theirs[Own.GROUND_RATE.value]
                peer[Peer.APART.value] = 1


@njit(cache=True)
def shuffle_senders(episode: Records, slot: int, order: Array) -> None:
    """The random order in which this slot's senders compete for buffers."""
    for node in range(episode.uavs):
        pick = int(draw(episode.random_key, slot, episode.uavs + 1, node) * (node + 1))
        order[node] = order[pick]
        order[pick] = node


@njit(cache=True)
def forward(
    episodes: Records,
    uavs: Records,
    queues: Records,
    tasks: Records,
    slot: int,
    own: Array,
    peers: Array,
    counts: Array,
    transfers: Records,
    arrivals: Array,
) -> None:
    """Send `counts` to the candidates, and drop what their links or buffers cannot take."""
    order = np.empty(len(uavs), np.int64)
    for index, episode in enumerate(episodes):
        first, ground, moving = episode.first_row, episode.uavs, 0
        shuffle_senders(episode, slot, order)
        for node in order[:ground]:
            row = first + node
            uav = uavs[row]
            direct = int(min(own[row, Own.URGENT.value], own[row, Own.GROUND_RATE.value]))
            moving = take(uav, queues[row], 0, direct, ground, transfers, moving)
            episode.transmissions += direct
            for place in range(counts.shape[1]):
                planned = counts[row, place]
                if planned == 0:
                    continue
                other = int(peers[row, place, Peer.ID.value])
                aired = min(planned, int(peers[row, place, Peer.RATE.value]))
                accepted = min(aired, uavs[first + other].room)
                uavs[first + other].room -= accepted
                moving = take(uav, queues[row], 0, accepted, other, transfers, moving)
                take(uav, queues[row], 0, planned - accepted, other, transfers, moving)
                episode.transmissions += aired
                episode.dropped += planned - accepted
        rows = slice(first, first + ground)
        land(transfers[:moving], uavs[rows], queues[rows], tasks, slot, arrivals[index])
