"""Flies the Wi-Fi actor while it is still in torch: to explore, or to be scored as exported."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from training.learning.config import Config
from training.learning.wifi.networks import WifiActor
from training.learning.wifi.reward import TeamReward
from training.simulator.contention.simulator import ContentionSimulator
from training.simulator.outcome import Outcome
from training.simulator.simulator import Episode
from uav_router.errors import InputError
from uav_router.policy import wifi
from uav_router.policy.base import Admission
from uav_router.policy.observation import Observation
from uav_router.policy.view import Floats, View


class Steps(NamedTuple):
    """The decisions that were drawn, each with the slot and the episode in which it was."""

    slot: NDArray[np.intp]
    episode: NDArray[np.intp]
    own: Floats
    peers: Floats
    split: Floats
    log_action: Floats


class Rollout(NamedTuple):
    steps: Steps
    reward: Floats
    swarm: Floats
    outcomes: list[Outcome]


class WifiPolicy:
    name = "in training"
    weighs_air = needs_beacons = True
    admission = Admission()

    def __init__(self, network: WifiActor) -> None:
        self.network = network

    def initial_state(self, uavs: int) -> Floats:
        return np.zeros((uavs, 0), np.float32)

    def think(self, seen: Observation) -> Floats:
        device = self.network.keep.weight.device
        with torch.no_grad():
            inputs = (torch.from_numpy(array).to(device) for array in (seen.own, seen.peers))
            split = self.network(*inputs).cpu().numpy()
        if not np.isfinite(split).all():
            raise InputError("the actor's output is not finite: lower ppo.learning_rate")
        return split

    def split(self, view: View, state: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return wifi.split(view, lambda rows, seen: self.think(seen), rng), state


def collect(
    policy: WifiPolicy,
    episodes: Sequence[Episode],
    config: Config,
    scale: float,
    rng: np.random.Generator,
) -> Rollout:
    """A draw stands for several slots: what one slot holds back, the next would only send."""
    simulator = ContentionSimulator(episodes, weighs_air=True)
    reward, uavs = TeamReward(simulator, config.team), len(simulator.episode_of_row)
    actions, drawn_at = np.zeros((uavs, 1 + wifi.CANDIDATES)), np.full(uavs, -(2**31))
    steps: list[tuple[NDArray, ...]] = []

    def draw(places: NDArray[np.intp], seen: Observation) -> NDArray:
        chosen, masks = rows[places], seen.peers[..., 0] > 0
        due = (simulator.slot - drawn_at[chosen] >= config.team.repeat_slots).nonzero()[0]
        own, peers, fresh = seen.own[due], seen.peers[due], chosen[due]
        split = policy.think(Observation(own, peers))
        gammas = np.maximum(rng.standard_gamma(scale * split + config.action.floor), 1e-30)
        gammas[:, 1:] *= masks[due]
        actions[fresh], drawn_at[fresh] = gammas / gammas.sum(1, keepdims=True), simulator.slot
        log_action = np.log(np.where(gammas > 0, actions[fresh], 1)).astype(np.float32)
        slots = np.full_like(fresh, simulator.slot)
        steps.append((slots, simulator.episode_of_row[fresh], own, peers, split, log_action))
        return actions[chosen] * np.c_[np.ones(len(chosen)), masks]

    rows = nobody = np.zeros(0, np.intp)
    draw(nobody, wifi.LAYOUT.observe(simulator.view.select(nobody)))  # so that `steps` has columns
    while not simulator.done:
        reward.observe()
        rows, view = simulator.deciding()
        simulator.step(rows, view, wifi.split(view, draw, rng))
    columns = Steps(*map(np.concatenate, zip(*steps, strict=True)))
    return Rollout(columns, *reward.settle(config.ppo.discount), simulator.outcomes())
