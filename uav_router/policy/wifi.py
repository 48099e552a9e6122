"""What a model sees and does where its links share one channel.

While the air has room and no link is about to break, nothing beats the `airtime` rule, and a
model follows it. Otherwise the channel is *contended*, and the model chooses: the next hop, which
may be the destination itself, and how much to hold back so that others get the air.

Every feature is a ratio, a count or a time beside a deadline, so the radio's range and speed drop
out. A model file lists these names, and is refused if they change.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from uav_router.policy.observation import Layout, Observation
from uav_router.policy.rules import RULES, SPILL
from uav_router.policy.split import feasible_packets, resample, with_rest_kept
from uav_router.policy.view import Floats, Own, Peer, View

CANDIDATES = 4
SENT_GAIN = 0.25  # of each slot, in `Own.SENT`

_BUSY = 0.5
_OTHERS_BUSY = 0.1
_BREAKS_SOON_S = 2.0
_LEAST_KEPT = 0.25  # a smaller share holds nothing back
_ALL_KEPT = 0.7  # from here on, it holds back all that it may
_GROWTH = 1.3
_STARVED = 0.05  # packets a slot, smoothed: one packet lifts it above this for six slots


def is_contended(busy: float, others_busy: float, is_congested: bool, lasts_s: float) -> bool:
    """`lasts_s` is the lifetime of the route in use."""
    is_crowded = others_busy > _OTHERS_BUSY and (busy > _BUSY or is_congested)
    return is_crowded or lasts_s < _BREAKS_SOON_S


_OWN = (
    "busy",
    "others_busy",
    "congested",
    "tanh(queue_delay / 2 slots)",
    "message_share",
    "log1p(to_split) / 3",
    "log1p(sent) / 2",
    "tanh(slots to drain at sent / slots left)",
    "tanh(time_left / 30 slots)",
    "tanh(mean_time_left / 10 slots)",
    "log(airtime / fair_airtime), up to 3",
    "hops / 2, up to 3",
    "log1p(rival_backlog) / 3",
    "tanh(log(airtime / rival_airtime)), or 0",
    "tanh(log((backlog x airtime) / (rival_backlog x rival_airtime)) / 2), or 0",
    "own_share",
    "usual_busy",
)
_PEERS = (
    "present",
    "is first",
    "log(airtime / first's)",
    "log(link_airtime / fair_airtime), up to 3",
    "link_airtime / airtime",
    "is the destination",
    "hops / 2, up to 3",
    "log1p(backlog) / 3",
    "tanh(2 wait / time_left)",
    "exp(-link_lasts / 3 s)",
    "exp(-path_lasts / 3 s)",
    "tanh(2 (its busy - own))",
    "share of what was sent lately",
    "tanh(age_slots / 2)",
)
FIRST, DEARER = 1, 2  # of the peer features


def _observe(view: View) -> Observation:
    own = np.ascontiguousarray(view.own.T)[..., None]
    peer = np.ascontiguousarray(view.peers[:, :CANDIDATES].transpose(2, 0, 1))
    slot_s, present = view.slot_s, peer[Peer.PRESENT]
    fair_s = np.maximum(own[Own.FAIR_AIRTIME_S], 1e-9)
    path_s = peer[Peer.AIRTIME_S].clip(1e-9, 1e3)
    best_s, link_s = path_s[:, :1], peer[Peer.LINK_AIRTIME_S].clip(1e-9, 1e3)
    left_s, packets = np.maximum(own[Own.TIME_LEFT_S], slot_s), own[Own.TO_SPLIT]
    rivals, dearer = own[Own.RIVAL_BACKLOG], np.log(best_s / (own[Own.RIVAL_AIRTIME_S] + 1e-9))
    has_rivals = rivals > 0
    mine = (
        own[Own.BUSY],
        own[Own.OTHERS_BUSY],
        own[Own.CONGESTED],
        np.tanh(own[Own.QUEUE_DELAY_S] / (2 * slot_s)),
        own[Own.MESSAGE_SHARE],
        np.log1p(packets) / 3,
        np.log1p(own[Own.SENT]) / 2,
        np.tanh(packets / (own[Own.SENT] + 1) * slot_s / left_s),
        np.tanh(left_s / (30 * slot_s)),
        np.tanh(own[Own.MEAN_TIME_LEFT_S] / (10 * slot_s)),
        np.minimum(np.log(best_s / fair_s), 3),
        np.minimum(own[Own.COST] / 2, 3),
        np.log1p(rivals) / 3,
        np.tanh(dearer) * has_rivals,
        np.tanh((dearer + np.log((packets + 1) / (rivals + 1))) / 2) * has_rivals,
        own[Own.OWN_SHARE],
        own[Own.USUAL_BUSY],
    )
    is_first = np.zeros_like(present)
    is_first[:, 0] = 1
    theirs = (
        present,
        is_first,
        np.log(path_s / best_s),
        np.minimum(np.log(link_s / fair_s), 3),
        np.minimum(link_s / path_s, 1),
        peer[Peer.COST] == 0,
        np.minimum(peer[Peer.COST] / 2, 3),
        np.log1p(peer[Peer.BACKLOG]) / 3,
        np.tanh(2 * peer[Peer.WAIT_S] / left_s),
        np.exp(peer[Peer.LINK_LASTS_S] / -3),
        np.exp(peer[Peer.PATH_LASTS_S] / -3),
        np.tanh(2 * (peer[Peer.BUSY] - own[Own.BUSY])),
        peer[Peer.SENT] / (peer[Peer.SENT].sum(1, keepdims=True) + 0.5),
        np.tanh(peer[Peer.AGE_SLOTS] / 2),
    )
    return Observation(
        np.concatenate(mine, axis=1, dtype=np.float32),
        (np.array(theirs, np.float32) * present).transpose(1, 2, 0).copy(),
    )


LAYOUT = Layout(_OWN, _PEERS, _observe)


def split(
    view: View, decide: Callable[[NDArray[np.intp], Observation], NDArray], rng: np.random.Generator
) -> Floats:
    """`decide` gives the actions of the contended rows. The others follow the `airtime` rule."""
    rows = view.own[:, Own.CONTENDED].nonzero()[0]
    if 0 < len(rows) == len(view.own):
        return shares(decide(rows, _observe(view)), view)
    result = RULES["airtime"].shares(view, rng)
    if len(rows):
        contended = view.select(rows)
        result[rows] = shares(decide(rows, _observe(contended)), contended)
    return result


def shares(action: NDArray, view: View) -> Floats:
    """What is executed, from a split over keeping and the first `CANDIDATES`.

    The kept share is of what the UAV has been sending, not of its queue, which may be any length.
    It always sends a few packets a second, so no source starves. Resampling leaves one next hop
    for each slot's worth of packets, since a second one on the same channel adds no capacity.
    """
    packets, kept = np.maximum(view.own[:, Own.TO_SPLIT], 1), action[:, 0]
    usual = np.maximum(_GROWTH * view.own[:, Own.SENT], np.maximum(packets / 8, 2))
    allowed = np.maximum(
        usual * (_ALL_KEPT - kept) / (_ALL_KEPT - _LEAST_KEPT), view.own[:, Own.SENT] < _STARVED
    )
    sent = np.where(kept > _LEAST_KEPT, np.minimum(allowed.round(), packets), packets)
    weights = np.zeros((len(action), 1 + view.peers.shape[1]), np.float32)
    weights[:, 1 : action.shape[1]] = action[:, 1:]
    weights[:, 1] += 1e-6  # where all is kept, the one packet takes the first next hop
    chosen = resample(weights, sent, view.peers[:, 0, Peer.RATE].clip(min=1))[:, 1:]
    wanted = _spilled(chosen * sent[:, None], view)
    return with_rest_kept((wanted / packets[:, None]).astype(np.float32))


def _spilled(wanted: Floats, view: View) -> Floats:
    """Move the packets that a next hop cannot take to those nearly as good.

    Not while the radio's own queue is the limit. If it is not, the links may well be separate ones.
    """
    room, airtime_s = feasible_packets(view), view.peers[..., Peer.AIRTIME_S]
    over = np.maximum(wanted - room, 0) * (view.own[:, Own.CONGESTED, None] == 0)
    excess = over.sum(1, keepdims=True)
    if not excess.any():
        return wanted
    spare = np.maximum(room - wanted, 0) * (airtime_s <= SPILL * airtime_s[:, :1])
    moved = (excess - spare.cumsum(1) + spare).clip(0, spare)
    return wanted + moved - over * moved.sum(1, keepdims=True) / np.maximum(excess, 1e-9)
