"""Everything that a policy may know, for a batch of UAVs.

The router fills a view from beacons and its own queue, and the simulator from its model of them.
Rates are in packets a slot. A distance or speed is NaN when a position is unknown.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]

UNREACHABLE_COST = 12.0
LONGEST_LIFETIME_S = 60.0  # a longer or an unknown one reads as this

# The most time left in the high and the medium sub-queue, with a margin for rounding.
SUBQUEUE_LIMITS_S = (0.5 + 1e-4, 1.0 + 1e-4)


class Own(IntEnum):
    """The columns of `View.own`."""

    TO_SPLIT = 0  # packets to split: those that the ground link does not take in this slot
    BACKLOG = 1  # packets held, before anything leaves in this slot
    BUFFER = 2
    COST = 3
    DELAY_SLOTS = 4  # the advertised estimate of the time to the ground
    DISTANCE_M = 5  # to the ground station
    CLOSING_MPS = 6  # speed toward the ground station
    GROUND_RATE = 7  # 0 without a ground link
    TIME_LEFT_S = 8  # of the most urgent packet held; 0 if there is none
    MEAN_TIME_LEFT_S = 9
    URGENT = 10  # packets in the most urgent sub-queue that is not empty
    AIRTIME_S = 11  # of a full frame along the best path; infinite without a route
    MESSAGE_SHARE = 12  # of the packets held, those of files and topic messages
    SENT = 13  # packets that have left in a slot, smoothed
    # The rest are 0 on the paper's channel, and without a route.
    SHARED = 14  # 1: links to several neighbours may share one channel
    CONTENDED = 15  # 1: the policy may hold packets back, and the destination is a candidate
    BUSY = 16  # the share of the air in use around it
    OTHERS_BUSY = 17  # the part of that which neighbours take
    CONGESTED = 18  # 1 if the radio's own queue has lately been too long
    QUEUE_DELAY_S = 19  # in that queue
    RIVAL_BACKLOG = 20  # packets that neighbours hold for the same destination
    RIVAL_AIRTIME_S = 21  # the mean airtime that those have ahead of them
    FAIR_AIRTIME_S = 22  # what a link of middling quality costs
    OWN_SHARE = 23  # of the packets held, those that began here
    USUAL_BUSY = 24  # `BUSY` over the last few seconds


class Peer(IntEnum):
    """The columns of `View.peers`: a candidate, as its last beacon described it."""

    PRESENT = 0  # 1; an unused row is all zeros
    ID = 1
    RATE = 2  # of the link to it
    FREE = 3  # packets that it offers room for
    BACKLOG = 4
    COST = 5
    DELAY_SLOTS = 6
    DISTANCE_M = 7
    CLOSING_MPS = 8
    GROUND_RATE = 9
    AGE_SLOTS = 10  # beacons missed since: 0 for the one sent a slot ago
    AIRTIME_S = 11  # of a full frame along the path through it; infinite if it has no route
    APART = 12  # 1 if the link to it takes no air from the link to the best next hop
    LINK_AIRTIME_S = 13  # of a full frame on the link to it
    LINK_LASTS_S = 14  # until that link breaks, at present velocities
    PATH_LASTS_S = 15  # until the first link breaks on its own route
    BUSY = 16  # the share of the air in use around it
    SENT = 17  # packets that were sent to it in a slot, smoothed
    WAIT_S = 18  # what a packet would wait in its queue and those further on


@dataclass(frozen=True)
class View:
    """Used rows of `peers` come first. The destination is among them only if `Own.CONTENDED`."""

    own: Floats  # [UAVs, len(Own)]
    peers: Floats  # [UAVs, N, len(Peer)]
    slot_s: float

    def has_choice(self) -> NDArray[np.bool_]:
        """Which UAVs have both packets to split and a candidate."""
        return self.own[:, Own.TO_SPLIT] * self.peers[:, 0, Peer.PRESENT] > 0

    def select(self, rows: NDArray[np.intp]) -> "View":
        return View(self.own.take(rows, 0), self.peers.take(rows, 0), self.slot_s)
