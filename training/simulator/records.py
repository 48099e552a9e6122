"""The simulator's state, as record arrays that compiled code and NumPy both read.

The UAVs of all episodes are rows of one table. Within an episode a node has a local number,
and the ground station's is the number of UAVs.
"""

from typing import Any

import numpy as np
from numba import njit

# Compiled code reads fields as attributes, which no static type describes.
Records = Any
Array = Any


def _record(**fields: type) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


EPISODE = _record(
    first_row=np.int64,
    uavs=np.int64,
    candidates=np.int64,
    beacon_loss=np.float64,
    random_key=np.uint64,
    transmissions=np.int64,
    refused=np.int64,  # at the source
    expired=np.int64,
    shed=np.int64,  # to make room for a new task
    dropped=np.int64,  # by a link or a relay's buffer, under paper rules
)

UAV = _record(
    buffer=np.int32,
    backlog=np.int32,
    runs=np.int32,
    room=np.int32,  # for packets from neighbours, in the rest of this slot
    expired=np.int32,  # from its buffer, in this slot
    offered=np.int32,  # packets that have joined its queue since it was last described
    detoured=np.float32,  # of those in its queue, about so many came sideways, and must go down
    rising_slots=np.int32,  # for which its cost has kept rising
)

# Packets of one task at one place. `last_slot` is the last in which they arrive on time.
RUN = _record(task=np.int32, last_slot=np.int32, packets=np.int32)
TRANSFER = _record(to=np.int32, task=np.int32, last_slot=np.int32, packets=np.int32)

TASK = _record(
    episode=np.int32,
    row=np.int32,  # of its source
    packets=np.int32,
    first_slot=np.int32,
    last_slot=np.int32,
    on_time=np.int32,
    late=np.int32,
    arrival_slot=np.int32,  # of the latest packet so far
)

# The last beacon from a neighbour. A rate of 0 means that the link is not to be used.
HEARD = _record(slot=np.int32, rate=np.int32)


@njit(cache=True, inline="always")
def draw(key: int, slot: int, first: int, second: int) -> float:
    """A uniform number in [0, 1) that depends on its arguments alone: SplitMix64's mixer.

    So the same beacons are lost whatever the policy does, and whatever else is in the batch.
    """
    bits: Any = np.uint64(key) + np.uint64(((slot << 14) + first << 14) + second) * np.uint64(
        0x9E3779B97F4A7C15
    )
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
