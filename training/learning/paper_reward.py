"""The paper's reward, with the corrections that docs/method.md lists."""

import numpy as np

from training.learning.storage import Indices
from training.learning.users_reward import Reward
from training.simulator.simulator import Simulator
from uav_router.policy.observation import priority
from uav_router.policy.split import feasible_packets
from uav_router.policy.view import Floats, Own, Peer, View

_PATH_SCALE_M = 500
_NO_PROGRESS_PENALTY = np.array([0.5, 0.3, 0.05])
_KEEP_PENALTY = 0.1
_SLOPE_PER_PACKET, _CENTRE = 3.5 / 1000, -0.35
_QUEUE_RANGE, _WEIGHT_RANGE = (1, 1000), (0.8, 0.2)


def paper_reward(view: View, shares: Floats) -> Floats:
    """r = Σₙ aₙ (w r_st + (1 − w) r_tol), for each UAV.

    r_st is the metres gained / 500, or a penalty by priority where nothing is gained. r_tol is
    tanh(k₁ (c − aₙ q) / 1000 + k₂), or a fixed penalty for keeping. w falls as the queue q grows.
    """
    queue = view.own[:, Own.TO_SPLIT, None]
    weight = np.interp(queue, _QUEUE_RANGE, _WEIGHT_RANGE)
    penalty = _NO_PROGRESS_PENALTY[priority(view).astype(int) - 1, None]
    gained_m = view.own[:, Own.DISTANCE_M, None] - view.peers[..., Peer.DISTANCE_M]
    path = np.where(gained_m > 0, gained_m / _PATH_SCALE_M, -penalty)
    headroom = feasible_packets(view) - shares[:, 1:] * queue
    tolerance = np.tanh(_SLOPE_PER_PACKET * headroom + _CENTRE)
    keeping = -weight * penalty - (1 - weight) * _KEEP_PENALTY
    sending = weight * path + (1 - weight) * tolerance
    return (shares * np.concatenate((keeping, sending), axis=1)).sum(1).astype(np.float32)


class ImmediateReward:
    """Paid at once, through the same two calls as `HindsightReward`."""

    def __init__(self, reward: Reward) -> None:
        self._reward = reward
        self._rewards: list[Floats] = []

    def step(
        self, simulator: Simulator, rows: Indices, view: View, shares: Floats, usual: Floats
    ) -> None:
        self._rewards.append(self._reward(view, shares))
        simulator.step(rows, view, shares)

    def settle(self, simulator: Simulator) -> Floats:
        return np.concatenate(self._rewards)
