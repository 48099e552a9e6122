"""How the rule `airtime` splits where queues have stood on shared air.

A source sends about its fair share, and less while queues stand on its path. A next hop with a
backlog gets less, since each packet sent to it takes air that it needs. Each radio uses one next
hop, and the packets move in small steps to the radio on which they add least to the crowd.
"""

import numpy as np
from numpy.typing import NDArray

from uav_router.policy.features import EMPTY_AIR
from uav_router.policy.split import feasible_packets
from uav_router.policy.view import WORTH_USING, Floats, Own, Peer, View

Mask = NDArray[np.bool_]

_STEP = 0.1  # of the packets, in one slot
# Last hops prefer the first radio and other hops the rest, so that senders who cannot hear each
# other tend to be on different channels.
_OUT_OF_TURN = 0.4
_FREE_PACE, _LEAST_PACE = 1.2, 0.5  # times the fair rate. Sending more is how more air is found.
_HALVING_WAIT_S, _HALVING_STANDING_S = 0.12, 0.9  # on the path, and on the air around it
# A message counts only whole, so it is better done early than alongside all others.
_DUE_PACE, _DUE_S = 3.0, 5.0
_MOST_RELAYED, _TRICKLE = 0.5, 0.04  # of what the link carries in a slot


def shares_under_load(view: View, useful: Mask) -> Floats:
    """The candidates' part of the split."""
    own, peers = view.own, view.peers
    queue, rate = np.maximum(own[:, Own.TO_SPLIT, None], 1), peers[..., Peer.RATE]
    weights = _weights(view, _leaders(view, useful))
    pace = _pace(view, (weights * peers[..., Peer.WAIT_S]).sum(1))
    allowed = own[:, Own.RELAYED] + pace / np.maximum(own[:, Own.FAIR_SLOTS], 1e-9)
    packets = np.minimum(allowed[:, None], queue)
    welcome = np.maximum(rate - peers[..., Peer.RELAYED] / _MOST_RELAYED, _TRICKLE * rate)
    room = np.minimum(feasible_packets(view), welcome) * (weights > 0)
    sent = np.minimum(weights * packets, room)
    spare, left = room - sent, packets - sent.sum(1, keepdims=True)
    sent += spare * np.clip(left / np.maximum(spare.sum(1, keepdims=True), 1e-9), 0, 1)
    return sent / queue


def _leaders(view: View, useful: Mask) -> Mask:
    """The best on each radio, if it leads on."""
    peers, route_s = view.peers, view.own[:, Own.AIRTIME_S, None]
    leads_on = peers[..., Peer.ONWARD_AIRTIME_S] < route_s
    leads_on &= peers[..., Peer.AIRTIME_S] <= WORTH_USING * route_s
    useful = useful & (leads_on | (useful.cumsum(1) == 1))
    radio = peers[..., Peer.RADIO]
    is_behind = (radio[:, :, None] == radio[:, None]) & np.tri(radio.shape[1], k=-1, dtype=bool)
    return useful & ~(is_behind & useful[:, None]).any(2)


def _weights(view: View, leaders: Mask) -> Floats:
    peers = view.peers
    fullness = np.maximum(peers[..., Peer.FULLNESS], peers[..., Peer.NEXT_FULLNESS])
    price = np.log(
        peers[..., Peer.LINK_AIRTIME_S] * (EMPTY_AIR + fullness) ** 2
        + peers[..., Peer.ONWARD_AIRTIME_S] * (EMPTY_AIR + peers[..., Peer.PATH_FULLNESS]) ** 2
        + 1e-12
    )
    is_last_hop = view.own[:, Own.COST, None] <= 1
    price += _OUT_OF_TURN * (is_last_hop != (peers[..., Peer.RADIO] == 0))
    mean = (price * leaders).sum(1, keepdims=True) / np.maximum(leaders.sum(1, keepdims=True), 1)
    weights = np.maximum(peers[..., Peer.RADIO_SHARE] + _STEP * np.clip(mean - price, -1, 1), 0)
    weights = (weights + 1e-6 * (leaders.cumsum(1) == 1)) * leaders
    return weights / np.maximum(weights.sum(1, keepdims=True), 1e-12)


def _pace(view: View, wait_s: Floats) -> Floats:
    own = view.own
    slowing = 1 + wait_s / _HALVING_WAIT_S + own[:, Own.STANDING_S] / _HALVING_STANDING_S
    due = own[:, Own.MESSAGE_SHARE] * (own[:, Own.MEAN_TIME_LEFT_S] < _DUE_S)
    return np.maximum(_FREE_PACE / slowing, _LEAST_PACE) * (1 + (_DUE_PACE - 1) * due)
