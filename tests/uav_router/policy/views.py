"""Views for tests: one written out by hand, or many at random."""

import numpy as np

from uav_router.policy.view import Own, Peer, View


def view_of(*peers, width=4, **own):
    """One UAV. Each peer is a dictionary; keys are the lower-case names of the columns."""
    view = View(
        np.zeros((1, len(Own)), np.float32), np.zeros((1, width, len(Peer)), np.float32), 0.05
    )
    usual = {"buffer": 4000, "cost": 2, "distance_m": 600, "time_left_s": 2, "mean_time_left_s": 2}
    for name, value in ({"backlog": own.get("to_split", 0)} | usual | own).items():
        view.own[0, Own[name.upper()]] = value
    for place, peer in enumerate(peers):
        for name, value in ({"present": 1, "id": place, "rate": 500, "free": 4000} | peer).items():
            view.peers[0, place, Peer[name.upper()]] = value
    return view


def random_view(rng, uavs, width):
    """With empty queues, full and missing candidates, and unknown positions among the rows."""

    def amounts(most, *shape):
        return np.floor(most ** rng.random((uavs, *shape))) * (rng.random((uavs, *shape)) < 0.85)

    own = np.zeros((uavs, len(Own)), np.float32)
    own[:, Own.BUFFER] = 5000
    own[:, Own.BACKLOG] = own[:, Own.URGENT] = amounts(5000)
    own[:, Own.GROUND_RATE] = amounts(1000) * (rng.random(uavs) < 0.3)
    own[:, Own.TO_SPLIT] = np.maximum(own[:, Own.BACKLOG] - own[:, Own.GROUND_RATE], 0)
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
    peers[np.arange(width) >= rng.integers(0, width + 2, (uavs, 1))] = 0
    return View(own, peers, 0.05)
