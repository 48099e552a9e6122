"""A bound on the packets that any policy can deliver on time, even one that knows the future.

The time-expanded network has, for each UAV and slot, an entry and an exit joined by an arc of the
buffer's size. Exits lead to the next slot's entries, by waiting or over a link, and to the ground.
Each task supplies what it could deliver alone by its deadline, and the bound is the maximum flow
of all tasks together. That last flow ignores deadlines, so the bound is loose under overload.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import maximum_flow

from sim_bridge.world.scenario import Scenario
from sim_bridge.world.world import World
from training.simulator.simulator import Rules

Ints = NDArray[np.integer]


def ceiling(scenario: Scenario, seed: int, rules: Rules = "field") -> float | None:
    """The share of this episode's packets. Field rules can use only links that work both ways."""
    world = World(scenario, seed)
    flight = world.advance(scenario.total_slots)
    generated = flight.task_packets.sum()
    if generated == 0:
        return None
    capacity = flight.capacity
    if rules == "field":
        capacity = capacity * (capacity.transpose(0, 2, 1) > 0)
    deliverable = deliverable_packets(
        capacity, world.buffers, flight.task_packets, flight.task_deadline_slots
    )
    return float(deliverable / generated)


def deliverable_packets(capacity: Ints, buffers: Ints, packets: Ints, deadline_slots: Ints) -> int:
    """The arrays are those of a `Stretch`."""
    supply = np.zeros_like(packets)
    for slot, uav in zip(*packets.nonzero(), strict=True):
        window = capacity[slot : slot + deadline_slots[slot, uav]]
        supply[slot, uav] = _alone(window, buffers, uav, min(packets[slot, uav], buffers[uav]))
    return _maximum_flow(capacity, buffers, supply)


def _alone(window: Ints, buffers: Ints, uav: int, packets: int) -> int:
    """Most tasks get through in a few slots, and then no longer window can deliver more."""
    flow = 0
    for slots in sorted({min(6, len(window)), min(16, len(window)), len(window)}):
        supply = np.zeros((slots, len(buffers)), np.int32)
        supply[0, uav] = packets
        flow = _maximum_flow(window[:slots], buffers, supply)
        if flow == packets:
            break
    return flow


def _maximum_flow(capacity: Ints, buffers: Ints, supply: Ints) -> int:
    slots, uavs = supply.shape
    places = slots * uavs  # entries come first, then exits, then the source and the ground
    source, ground = 2 * places, 2 * places + 1
    onward = capacity[:-1, :uavs, :uavs] + np.diag(buffers)
    slot, sender, receiver = links = onward.nonzero()
    entries = np.arange(places)
    arcs = [
        (np.full(places, source), entries, supply.ravel()),
        (entries, places + entries, np.tile(buffers, slots)),
        (places + slot * uavs + sender, (slot + 1) * uavs + receiver, onward[links]),
        (places + entries, np.full(places, ground), capacity[:, :uavs, uavs].ravel()),
    ]
    tails, heads, sizes = (np.concatenate(column) for column in zip(*arcs, strict=True))
    used = sizes > 0
    graph = csr_matrix((sizes[used], (tails[used], heads[used])), (ground + 1,) * 2, np.int32)
    return int(maximum_flow(graph, source, ground).flow_value)
