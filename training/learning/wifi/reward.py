"""What a whole swarm earns in each slot, and what its critic is shown.

Holding a packet back helps only others, so no reward for one router's packets could teach it.
Packets are counted in the episode's mean offer of a slot, so that every load weighs the same.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from training.learning.config import Team
from training.simulator.contention.simulator import ContentionSimulator
from uav_router.policy.view import Floats, Own, Peer

_MEMORIES = (0.6, 0.85, 0.96)
_POOLED = 8
FEATURES = _POOLED + 5 * len(_MEMORIES) + 3


class TeamReward:
    def __init__(self, simulator: ContentionSimulator, team: Team) -> None:
        self._simulator, self._team = simulator, team
        self._pooled: list[NDArray] = []
        self._totals: list[NDArray] = []

    def observe(self) -> None:
        """Call at the start of every slot."""
        simulator, own = self._simulator, self._simulator.view.own
        backlog, hops = own[:, Own.BACKLOG], own[:, Own.COST]
        routed = backlog * own[:, Own.SHARED]
        ahead = np.log(
            np.minimum(own[:, Own.AIRTIME_S], 1) / np.maximum(own[:, Own.FAIR_AIRTIME_S], 1e-3)
        )
        columns = (
            routed,
            backlog - routed,
            routed * hops / 2,
            routed * ahead,
            routed * np.tanh(own[:, Own.MEAN_TIME_LEFT_S]),
            routed * own[:, Own.MESSAGE_SHARE],
            own[:, Own.SENT] * np.tanh(own[:, Own.QUEUE_DELAY_S] * 10),
            routed * np.exp(-simulator.view.peers[:, 0, Peer.LINK_LASTS_S]),
        )
        self._pooled.append(np.add.reduceat(columns, simulator.episodes["first_row"], axis=1).T)
        self._totals.append(self._counts())

    def settle(self, discount: float) -> tuple[Floats, Floats]:
        """Rewards, [slots, episodes], and the critic's view, [slots, episodes, FEATURES]."""
        simulator, team = self._simulator, self._team
        on_time, air_s = np.diff([*self._totals, self._counts()], axis=0).transpose(1, 0, 2)
        offered, of_messages, wasted = simulator.ledger()
        usual = np.maximum(offered.sum(0) / np.maximum(_last_slot(offered), 1), 1e-3)
        air = air_s / simulator.view.slot_s
        reward = (on_time - team.whole_weight * wasted) / usual - team.air_price * air
        trends = [
            trend
            for memory in _MEMORIES
            for trend in (
                _before(_smoothed(on_time / usual, memory)),
                _before(_smoothed(air, memory)),
                _before(_smoothed(offered / usual, memory)),
                _ahead(offered / usual, memory),
                _ahead(of_messages / usual, memory),
            )
        ]
        left = discount ** np.maximum(_last_slot(offered) - np.arange(len(air))[:, None], 0)
        steady = (np.log(usual / 16), of_messages.sum(0) / np.maximum(offered.sum(0), 1))
        others = np.stack(np.broadcast_arrays(*trends, left, *steady), 2)
        pooled = np.arcsinh(np.array(self._pooled) / (8 * usual[:, None]))
        return reward.astype(np.float32), np.concatenate((pooled, others), 2, dtype=np.float32)

    def _counts(self) -> NDArray:
        episodes = self._simulator.episodes
        return np.array([episodes["on_time_packets"], episodes["air_s"]])


@njit(cache=True)
def running_sum(series: NDArray, memory: float) -> NDArray:
    """Along the first axis, with each earlier term discounted by `memory` a step."""
    sums = series.copy()
    for step in range(1, len(sums)):
        sums[step] += memory * sums[step - 1]
    return sums


def _smoothed(series: NDArray, memory: float) -> NDArray:
    return (1 - memory) * running_sum(np.ascontiguousarray(series), memory)


def _ahead(series: NDArray, memory: float) -> NDArray:
    """The traffic to come depends on no decision, so the critic may know it."""
    return _smoothed(series[::-1], memory)[::-1]


def _before(series: NDArray) -> NDArray:
    return np.concatenate((np.zeros_like(series[:1]), series[:-1]))


def _last_slot(offered: NDArray) -> NDArray:
    return len(offered) - (offered[::-1] > 0).argmax(0)
