"""Views of real links, drawn at random rather than flown.

No scenario has cables, several radios, paths of very unequal latency or rates from kbit/s to
Gbit/s, and users have. The actor learns its teacher's answer to these, and PPO is held to it.
"""

import numpy as np
from numpy.typing import NDArray

from uav_router.policy.view import LONGEST_LIFETIME_S, LOYALTY, Own, Peer, View

_WIDTH = 9
_SLOT_S = 0.05


def made_up_view(count: int, rng: np.random.Generator) -> View:
    one, many = (count, 1), (count, _WIDTH)

    def spread(low: float, high: float, shape: tuple[int, int] = one) -> NDArray:
        return np.exp(rng.uniform(np.log(low), np.log(high), shape))

    def chance(share: float, shape: tuple[int, int] = one) -> NDArray:
        return rng.random(shape) < share

    fair_s, are_unequal, is_loaded = spread(1e-4, 0.1), chance(0.6), chance(0.6)
    hops = rng.integers(1, 9, one) // rng.integers(1, 4, one) + chance(0.3)
    cost = np.maximum(hops - 1 + are_unequal * rng.choice([-1, 0, 0, 1], many), 0)
    link_s = fair_s * np.where(are_unequal, 0.7 + spread(0.02, 12, many), 1) * spread(1, 1.1, many)
    onward_s = fair_s * cost * np.where(are_unequal, spread(0.8, 2.5, many), 1)
    order = ((link_s + onward_s) * spread(1, 1 / LOYALTY, many)).argsort(1)
    cost, link_s, onward_s = (np.take_along_axis(k, order, 1) for k in (cost, link_s, onward_s))
    path_s, is_first = link_s + onward_s, np.arange(_WIDTH) == 0
    is_present = np.arange(_WIDTH) < spread(1, _WIDTH + 1).astype(int)
    is_present &= (onward_s < path_s[:, :1] + 0.9 * link_s) & (cost <= cost[:, :1] + 1)
    radio = rng.integers(0, rng.choice([1, 1, 2, 3], one), many) * ~is_first
    is_present &= is_first | (cost > 0) | (radio > 0) | (cost[:, :1] > 0)

    buffer = spread(100, 8000).round()
    rate = np.ceil(spread(2, 3000) * spread(0.2, 1, many) ** are_unequal)
    packets = np.ceil(np.minimum(rate[:, :1] * spread(0.01, 30), buffer))
    backlog = np.where(chance(0.5), packets, np.ceil(packets * spread(0.01, 1)))
    theirs = (spread(1e-3, 1, many) * buffer * chance(0.5, many) * is_loaded).round() * (cost > 0)
    room = np.maximum(0.94 * buffer - 1.06 * theirs, 0).round() * chance(0.97, many)
    latency_s = (cost + 1) * spread(1e-4, 2e-3) + spread(2e-3, 0.2, many) * chance(0.15, many)
    distance_m = np.where(chance(0.5), np.nan, spread(50, 2000))
    busy = np.take_along_axis(rng.random(many), radio, 1) * is_loaded
    congested = np.take_along_axis(chance(0.4, many), radio, 1) * is_loaded
    their_delay, left_s = cost + theirs / rate * spread(1, 5, many), spread(0.02, 60)
    lasts_s = np.minimum(spread(0.3, 1e5, many), LONGEST_LIFETIME_S)
    own = {
        Own.TO_SPLIT: packets,
        Own.BACKLOG: backlog,
        Own.BUFFER: buffer,
        Own.COST: cost[:, :1] + 1,
        Own.DELAY_SLOTS: np.minimum(1 + their_delay[:, :1] + backlog / rate[:, :1], 100),
        Own.DISTANCE_M: distance_m,
        Own.CLOSING_MPS: rng.normal(0, 12, one),
        Own.GROUND_RATE: 0.8 * (rate * is_present * (cost == 0)).sum(1, keepdims=True),
        Own.TIME_LEFT_S: left_s,
        Own.MEAN_TIME_LEFT_S: left_s * spread(1, 3),
        Own.AIRTIME_S: path_s[:, :1],
        Own.SHARED: 1,
        Own.BUSY: busy[:, :1],
        Own.OTHERS_BUSY: busy[:, :1] * rng.random(one),
        Own.CONGESTED: congested[:, :1],
        Own.FAIR_AIRTIME_S: fair_s,
        Own.DEMAND: rate[:, :1] * spread(1e-3, 3),
    }
    peers = {
        Peer.PRESENT: 1,
        Peer.ID: np.arange(_WIDTH),
        Peer.RATE: rate,
        Peer.FREE: np.where(cost == 0, np.maximum(rate, buffer), room),
        Peer.BACKLOG: theirs,
        Peer.COST: cost,
        Peer.DELAY_SLOTS: np.minimum(their_delay, 100),
        Peer.DISTANCE_M: distance_m * cost / (cost[:, :1] + 1) * spread(0.7, 1.4, many),
        Peer.CLOSING_MPS: rng.normal(0, 12, many) * (cost > 0),
        Peer.GROUND_RATE: rate * spread(0.2, 3, many) * (cost == 1),
        Peer.AGE_SLOTS: rng.poisson(0.3, many),
        Peer.AIRTIME_S: path_s * np.where(is_first, LOYALTY, 1),
        Peer.APART: radio > 0,
        Peer.LINK_AIRTIME_S: link_s,
        Peer.LINK_LASTS_S: lasts_s,
        Peer.PATH_LASTS_S: rng.permuted(lasts_s, axis=0),
        Peer.BUSY: busy * spread(0.3, 2, many),
        Peer.DIRECT: cost == 0,
        Peer.LATENCY_S: latency_s * chance(0.9, many),
        Peer.RADIO: radio,
        Peer.RADIO_BUSY: busy,
        Peer.RADIO_CONGESTED: congested,
    }
    is_limited, fullness = chance(0.4), np.take_along_axis(spread(0.03, 3, many), radio, 1)
    shares = rng.dirichlet([0.7] * 3, count) * (
        np.arange(3) <= (radio * is_present).max(1)[:, None]
    )
    fair_packets = np.minimum(rate[:, :1], packets) * spread(0.03, 3)
    standing_s = spread(1e-3, 0.3, many) * chance(0.7, many)
    of_own = {
        Own.RELAYED: packets * np.clip(rng.uniform(-1, 1.6, one), 0, 1),
        Own.WANTED: fair_packets * spread(0.1, 10),
        Own.FULLNESS: fullness[:, :1] * spread(1, 2),
        Own.FAIR_SLOTS: is_limited / fair_packets,
        Own.STANDING_S: standing_s[:, :1] * spread(1, 2),
        Own.MESSAGE_SHARE: np.clip(rng.uniform(-2, 3, one), 0, 1),
    }
    of_peers = {
        Peer.RADIO_SHARE: np.take_along_axis(shares / shares.sum(1, keepdims=True), radio, 1),
        Peer.FULLNESS: fullness,
        Peer.NEXT_FULLNESS: fullness * spread(0.5, 2, many),
        Peer.PATH_FULLNESS: spread(0.3, 3) * spread(0.7, 1.4, many) * (cost > 0),
        Peer.STANDING_S: standing_s,
        Peer.RELAYED: np.minimum(theirs, rate * spread(0.02, 2, many)).round(),
        Peer.WAIT_S: spread(2e-3, 0.5, many) * (theirs > 0),
        Peer.ONWARD_AIRTIME_S: onward_s,
    }
    blank = np.zeros((count, len(Own)), np.float32), np.zeros((*many, len(Peer)), np.float32)
    view = View(*blank, _SLOT_S)
    for array, columns in ((view.own[:, None], own | of_own), (view.peers, peers | of_peers)):
        for column, values in columns.items():
            array[..., column] = values
    return view.only(is_present | is_first)[0]
