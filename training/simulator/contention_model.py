"""Frame loss and shared airtime, for the episodes of a batch that have them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sim_bridge.world.air import Air, Counts
from sim_bridge.world.scenario import Scenario
from training.simulator.records import Records
from uav_router.policy.view import Peer, View


class ContentionModel:
    def __init__(self, scenarios: Sequence[Scenario], episodes: Records) -> None:
        self._episodes = episodes
        self._airs = {
            index: Air(scenario, np.random.default_rng(episodes["random_key"][index]))
            for index, scenario in enumerate(scenarios)
            if scenario.radio.frame_loss or scenario.radio.assignment == "shared"
        }

    def __bool__(self) -> bool:
        return bool(self._airs)

    def arriving(self, capacity: Counts, view: View, counts: NDArray[np.int32]) -> Counts:
        """The most that each link delivers, given the `counts` for each row's candidates."""
        arriving = capacity.copy() if self._airs else capacity
        for index, air in self._airs.items():
            first, ground = self._episodes["first_row"][index], self._episodes["uavs"][index]
            rows, nodes = slice(first, first + ground), slice(ground + 1)
            links = capacity[index, nodes, nodes]
            wanted = np.zeros_like(links)
            senders, places = planned = counts[rows].nonzero()
            receivers = view.peers[first + senders, places, Peer.ID].astype(int)
            wanted[senders, receivers] = counts[rows][planned]
            air.begin_slot(links)
            aired = air.grant(np.minimum(wanted, links))
            if air.frame_loss:
                for sender, receiver in np.argwhere(aired).tolist():
                    survivors = air.survivors(sender, receiver, aired[sender, receiver])
                    aired[sender, receiver] = np.count_nonzero(survivors)
            arriving[index, nodes, nodes] = aired
        return arriving
