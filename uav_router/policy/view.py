"""Everything that a policy may know, for a batch of UAVs.

The router fills a view from beacons and its own queue, and the simulator from its model of them.
Rates are in packets a slot. A distance or speed is NaN when a position is unknown.
"""

from enum import IntEnum
from typing import Final, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float32]

UNREACHABLE_COST: Final = 12.0
LONGEST_LIFETIME_S: Final = 60.0  # a longer or an unknown one reads as this
LOYALTY: Final = 0.8  # the next hop in use counts as this much cheaper, so that routes do not flap
# Times the route's airtime: on its channel, a dearer path only takes its air.
WORTH_USING: Final = 2.0
SMOOTHING: Final = 0.25  # the weight of the last slot, in the columns that are smoothed
DELAY_SMOOTHING: Final = 0.7
MAX_DELAY_SLOTS: Final = 100.0
# A share in float32 times a queue can land this far above the whole number that it stands for.
ROUNDING_SLACK: Final = 0.01

# The most time left in the high and the medium sub-queue, with a margin for rounding.
SUBQUEUE_LIMITS_S = (0.5 + 1e-4, 1.0 + 1e-4)


class Own(IntEnum):
    """The columns of `View.own`."""

    TO_SPLIT = 0  # packets to split: those held, and those expected in the rest of this slot
    BACKLOG = 1  # packets held, before anything leaves in this slot
    BUFFER = 2
    COST = 3  # hops to the destination
    DELAY_SLOTS = 4  # the advertised estimate of the time to get there
    DISTANCE_M = 5
    CLOSING_MPS = 6  # speed toward it
    GROUND_RATE = 7  # of the links to the destination itself that are worth using
    TIME_LEFT_S = 8  # of the most urgent packet held; 0 if there is none
    MEAN_TIME_LEFT_S = 9
    URGENT = 10  # packets in the most urgent sub-queue that is not empty
    AIRTIME_S = 11  # of a full frame along the best path; infinite without a route
    MESSAGE_SHARE = 12  # of the packets held, those of files and topic messages
    SENT = 13  # packets that have left in a slot, smoothed
    # From here to `USUAL_BUSY`: of the best next hop's channel, and 0 unless links share it.
    SHARED = 14  # 1: links to several neighbours may share one channel
    CONTENDED = 15  # 1: neighbours are sending on it too
    BUSY = 16  # the share of the air in use around it
    OTHERS_BUSY = 17  # the part of that which neighbours take
    CONGESTED = 18  # 1 if the radio's own queue has lately been too long
    QUEUE_DELAY_S = 19  # in that queue
    RIVAL_BACKLOG = 20  # packets that neighbours hold for the same destination
    RIVAL_AIRTIME_S = 21  # the mean airtime that those have ahead of them
    FAIR_AIRTIME_S = 22  # what a link of middling quality costs
    OWN_SHARE = 23  # of the packets held, those that began here
    USUAL_BUSY = 24  # `BUSY` over the last few seconds
    DEMAND = 25  # packets that were offered in a slot, smoothed, even if they were dropped
    DESTINATION = 26  # numbered as `Peer.ID` is
    # From here on: of shared air, and 0 where links have their own.
    RELAYED = 27  # of `TO_SPLIT`, the packets that came from other routers
    WANTED = 28  # packets a slot that would come through here, if no source held any back
    FULLNESS = 29  # of the fullest air along the path, if all that is wanted there were sent
    # Slots for each packet of its own, if sources shared the air along the path fairly. 0 until
    # queues have stood there.
    FAIR_SLOTS = 30
    STANDING_S = 31  # the longest wait in a queue on that air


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
    AIRTIME_S = 11  # along the path through it; times `LOYALTY` for the one in use on shared air
    APART = 12  # 1 if the link to it takes no air from the link to the best next hop
    LINK_AIRTIME_S = 13  # of a full frame on the link to it
    LINK_LASTS_S = 14  # until that link breaks, at present velocities
    PATH_LASTS_S = 15  # until the first link breaks on its own route
    BUSY = 16  # the share of the air in use around it
    SENT = 17  # packets that were sent to it in a slot, smoothed
    WAIT_S = 18  # what a packet would wait in its queue and those further on
    DIRECT = 19  # 1 if it is the destination
    LATENCY_S = 20  # of the path through it, queues aside; 0 until that is measured
    RADIO = 21  # which of this router's interfaces the link is on, from 0
    RADIO_BUSY = 22  # the share of that interface's air that is in use here
    RADIO_CONGESTED = 23  # 1 if that interface's own queue has lately been too long
    # From here on: of shared air, and 0 where links have their own.
    RADIO_SHARE = 24  # of the packets that the last few answers let go, those on that interface
    FULLNESS = 25  # of that interface's air, here
    NEXT_FULLNESS = 26  # of that air, at the candidate
    PATH_FULLNESS = 27  # of the fullest air along the candidate's own path
    STANDING_S = 28  # the longest wait in a queue on that air, at either end
    RELAYED = 29  # packets of other sources that wait there, and would go before those held here
    ONWARD_AIRTIME_S = 30  # of a full frame along the candidate's own path


class View:
    """Used rows of `peers` come first, the cheapest path first. A row is one link."""

    def __init__(self, own: Floats, peers: Floats, slot_s: float) -> None:
        self.own: Final = own  # [UAVs, len(Own)]
        self.peers: Final = peers  # [UAVs, N, len(Peer)]
        self.slot_s: Final = slot_s

    def __reduce__(self) -> tuple:
        return View, (self.own, self.peers, self.slot_s)

    def has_choice(self) -> NDArray[np.bool_]:
        """Which UAVs have both packets to split and a candidate."""
        return self.own[:, Own.TO_SPLIT] * self.peers[:, 0, Peer.PRESENT] > 0

    def select(self, rows: NDArray[np.intp]) -> "View":
        return View(self.own.take(rows, 0), self.peers.take(rows, 0), self.slot_s)

    def only(self, wanted: NDArray[np.bool_]) -> tuple["View", NDArray[np.intp]]:
        """A copy with just these candidates, moved to the front, and where each row was."""
        places = (~wanted).argsort(1, kind="stable")
        rows = np.arange(len(places))[:, None]
        peers = np.where(wanted[rows, places, None], self.peers[rows, places], np.float32(0))
        return View(self.own.copy(), peers, self.slot_s), places
