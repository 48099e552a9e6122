"""Views for tests: one written out by hand, or many at random."""

import numpy as np

from uav_router.policy.view import Own, Peer, View


def view_of(*peers, width=4, **own):
    """One UAV. Each peer is a dictionary; keys are the lower-case names of the columns."""
    view = View(
        np.zeros((1, len(Own)), np.float32), np.zeros((1, width, len(Peer)), np.float32), 0.05
    )
    usual = {"buffer": 4000, "cost": 2, "distance_m": 600, "time_left_s": 2, "mean_time_left_s": 2}
    usual["airtime_s"] = 0.05 * own.get("cost", 2)
    for name, value in ({"backlog": own.get("to_split", 0)} | usual | own).items():
        view.own[0, Own[name.upper()]] = value
    for place, peer in enumerate(peers):
        link = {"present": 1, "id": place, "rate": 500, "free": 4000, "apart": 1}
        link |= {"link_airtime_s": 0.05, "airtime_s": 0.05 * (peer.get("cost", 0) + 1)}
        link |= {"link_lasts_s": 60, "path_lasts_s": 60}
        for name, value in (link | peer).items():
            view.peers[0, place, Peer[name.upper()]] = value
    return view


def random_view(rng, uavs, width):
    """Of the paper's channel, with full and missing candidates and unknown positions."""

    def amounts(most, *shape):
        return np.floor(most ** rng.random((uavs, *shape))) * (rng.random((uavs, *shape)) < 0.85)

    own = np.zeros((uavs, len(Own)), np.float32)
    own[:, Own.BUFFER] = 5000
    own[:, Own.BACKLOG] = own[:, Own.URGENT] = 1 + amounts(4999)
    own[:, Own.GROUND_RATE] = amounts(1000) * (rng.random(uavs) < 0.3)
    own[:, Own.TO_SPLIT] = own[:, Own.BACKLOG]
    own[:, Own.TIME_LEFT_S] = own[:, Own.MEAN_TIME_LEFT_S] = rng.uniform(0, 3, uavs)
    peers = np.zeros((uavs, width, len(Peer)), np.float32)
    peers[..., Peer.PRESENT] = 1
    peers[..., Peer.ID] = rng.random((uavs, 40)).argsort(1)[:, :width]
    peers[..., Peer.RATE] = 1 + amounts(1000, width)
    peers[..., Peer.FREE], peers[..., Peer.BACKLOG] = amounts(5000, width), amounts(5000, width)
    peers[..., Peer.AGE_SLOTS] = rng.integers(0, 3, (uavs, width))
    for table, columns in ((own, Own), (peers, Peer)):
        shape = table.shape[:-1]
        located = np.where(rng.random(shape) < 0.1, np.nan, 1)
        table[..., columns.COST] = 12 ** rng.random(shape)
        table[..., columns.DELAY_SLOTS] = 100 ** rng.random(shape)
        table[..., columns.DISTANCE_M] = rng.uniform(0, 1400, shape) * located
        table[..., columns.CLOSING_MPS] = rng.uniform(-50, 50, shape) * located
        table[..., columns.AIRTIME_S] = 0.05 * (table[..., columns.COST] + (columns is Peer))
    peers[..., Peer.APART], peers[..., Peer.LINK_AIRTIME_S] = 1, 0.05
    peers[:, 0, Peer.DIRECT] = own[:, Own.GROUND_RATE] > 0
    peers[np.arange(width) >= rng.integers(1, width + 2, (uavs, 1))] = 0
    return View(own, peers, 0.05)
