"""The reward of `ippo-dm` in the simulator: what its packets went on to cost.

Delivery itself is too noisy a reward, as thousands of decisions share each lost packet. Instead a
backward pass over the episode prices one more packet at each UAV in each slot, in lost
packets. A decision earns the fall in price of the packets that it moved, less what the actor's
mean split would have earned. The prices already reach to the episode's end, so nothing is
discounted. Only training sees them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit

from training.learning.config import Prices
from training.learning.storage import Indices
from training.simulator.records import Array
from training.simulator.simulator import Episode, Simulator
from uav_router.policy.split import feasible_packets, packet_counts
from uav_router.policy.view import Floats, Own, Peer, View

_PER_CENT = 100


class Flows(NamedTuple):
    """What happened in a slot, [UAVs] or [UAVs, N]; or in every slot, with that axis first."""

    backlog: Array
    expired: Array
    candidates: Array  # their rows; -1 for the ground station
    feasible: Array
    moved: Array


class HindsightReward:
    def __init__(self, episodes: Sequence[Episode], prices: Prices) -> None:
        self._scenarios = [episode.scenario for episode in episodes]
        self._prices = prices
        self._flows: list[Flows] = []
        self._decisions: list[tuple[Array, Array, Array]] = []

    def step(
        self, simulator: Simulator, rows: Indices, view: View, shares: Floats, usual: Floats
    ) -> None:
        """Step the simulator and take notes. `usual` is the mean split, ready to execute."""
        # The root weighs a short queue less than a long one, but more than its packets would.
        link = np.maximum(view.peers[..., Peer.RATE].max(1), 1)
        unit = np.sqrt(np.minimum(view.own[:, Own.TO_SPLIT], link) * link)
        extra = (packet_counts(shares, view) - packet_counts(usual, view)) / unit[:, None]
        self._decisions.append((np.full_like(rows, simulator.slot), rows, extra))

        peers, first = (
            simulator.view.peers,
            simulator.episodes["first_row"][simulator.episode_of_row],
        )
        candidates = np.where(peers[..., Peer.DIRECT], -1, peers[..., Peer.ID] + first[:, None])
        before = (
            simulator.uavs["backlog"].copy(),
            simulator.uavs["expired"].copy(),
            candidates.astype(np.int32),
            feasible_packets(simulator.view),
        )
        simulator.step(rows, view, shares)
        self._flows.append(Flows(*before, simulator.moved.copy()))

    def settle(self, simulator: Simulator) -> Floats:
        """Every decision's reward, in the order in which they were made."""
        prices, flows = self._prices, Flows(*map(np.stack, zip(*self._flows, strict=True)))
        expired = prices.expiry * flows.expired
        expiring = expired / np.maximum(expired + flows.backlog, 1e-9)
        holding = prices.waiting + prices.crowding * self._risk_of_waiting(simulator, flows)
        risk = 1 - (1 - np.minimum(holding, 1)) * (1 - expiring)
        price = price_packets(flows, risk, prices.transmission, prices.optimism)

        slot, row, extra = map(np.concatenate, zip(*self._decisions, strict=True))
        there = price[slot[:, None] + 1, flows.candidates[slot, row]] + prices.transmission
        saved = price[slot + 1, row][:, None] - there
        return (_PER_CENT * (extra * saved).sum(1)).astype(np.float32)

    def _risk_of_waiting(self, simulator: Simulator, flows: Flows) -> Array:
        """The chance, in each slot, that a UAV makes a task for which it has no room."""
        facts = [
            (
                s.traffic.task_probability,
                np.mean(s.traffic.task_mb) * 1e6 / s.packet_bytes,
                s.traffic_slots,
            )
            for s in self._scenarios
        ]
        probability, task_packets, traffic_slots = np.array(facts)[simulator.episode_of_row].T
        room_in_tasks = (simulator.uavs["buffer"] - flows.backlog) / task_packets
        sensing = np.arange(len(flows.backlog))[:, None] < traffic_slots
        return probability * sensing * np.clip(1.5 - room_in_tasks, 0, 1)


@njit(cache=True)
def price_packets(flows: Flows, risk: Array, transmission: float, optimism: float) -> Array:
    """The price of one more packet at each UAV and at the ground, [slots + 1, UAVs + 1].

    It goes as that slot's packets went or, with the weight `optimism`, over the cheapest link with
    capacity to spare. The first alone would miss that it displaces others. In each slot it is
    lost with the chance `risk`.
    """
    backlog, _, candidates, feasible, moved = flows
    slots, rows, width = candidates.shape
    price = np.ones((slots + 1, rows + 1))
    price[:, -1] = 0
    for slot in range(slots - 1, -1, -1):
        later = price[slot + 1]
        for row in range(rows):
            held = backlog[slot, row]
            if candidates[slot, row, 0] < 0 and held < feasible[slot, row, 0]:
                price[slot, row] = transmission + risk[slot, row]
                continue
            kept, total, best = held, 0.0, later[row]
            for place in range(width):
                there = later[candidates[slot, row, place]] + transmission
                total += moved[slot, row, place] * there
                kept -= moved[slot, row, place]
                if moved[slot, row, place] < feasible[slot, row, place]:
                    best = min(best, there)
            usual = later[row]
            if held:
                usual = (total + kept * later[row]) / held
            elif feasible[slot, row, 0]:
                usual = later[candidates[slot, row, 0]] + transmission
            onward = usual + optimism * (best - usual)
            price[slot, row] = onward + risk[slot, row] * (1 - onward)
    return price
