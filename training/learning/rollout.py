"""Flies an actor that is still in torch: to explore, or to be scored as it would be exported."""

from collections.abc import Sequence

import numpy as np
import torch

from training.learning.config import Config
from training.learning.hindsight import HindsightReward
from training.learning.networks import Recurrent
from training.learning.paper_reward import PaperReward
from training.learning.storage import RolloutStorage
from training.simulator.outcome import Outcome
from training.simulator.simulator import Episode, Simulator
from uav_router.errors import InputError
from uav_router.policy.observation import LAYOUTS, Observation
from uav_router.policy.view import Floats, View


class Actor:
    """The `Policy` of a torch network, for views in which every UAV has a choice."""

    name = "in training"
    weighs_air = False
    needs_beacons = False  # it only ever flies under its own rules

    def __init__(self, network: Recurrent, config: Config) -> None:
        manifest = config.manifest(candidates=0)
        self.network = network
        self.admission = manifest.admission
        self.execution = manifest.execution
        self._observe = LAYOUTS[config.model].observe

    def initial_state(self, uavs: int) -> Floats:
        return np.zeros((uavs, self.network.width), np.float32)

    def think(self, view: View, state: Floats) -> tuple[Observation, Floats, Floats]:
        """The observation, the sparse split and the next state."""
        seen, device = self._observe(view), self.network.from_state.weight.device
        with torch.no_grad():
            inputs = (torch.from_numpy(array).to(device) for array in (seen.own, seen.peers, state))
            split, state = (output.cpu().numpy() for output in self.network(*inputs))
        if not np.isfinite(split).all():
            raise InputError("the actor's output is not finite: lower ppo.learning_rate")
        return seen, split, state

    def split(self, view: View, state: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        seen, split, state = self.think(view, state)
        action = self.execution.draw(split, seen, rng) if self.execution.sample else split
        return self.execution.shares(action, seen, view), state


def collect(
    actor: Actor, episodes: Sequence[Episode], config: Config, rng: np.random.Generator
) -> tuple[RolloutStorage, list[Outcome]]:
    """Fly the episodes with actions drawn from the Dirichlet."""
    simulator = Simulator(episodes, config.rules, actor.admission)
    states = actor.initial_state(len(simulator.uavs))
    steps = []
    reward = PaperReward() if config.model == "paper" else HindsightReward(episodes, config.prices)
    while not simulator.done:
        rows, view = simulator.deciding()
        state = states[rows]
        seen, split, states[rows] = actor.think(view, state)
        action = actor.execution.draw(split, seen, rng)
        shares = actor.execution.shares(action, seen, view)
        log_action = np.log(np.where(action > 0, action, 1)).astype(np.float32)
        slots = np.full_like(rows, simulator.slot)
        steps.append((rows, slots, seen.own, seen.peers, state, split, log_action))
        reward.step(simulator, rows, view, shares, actor.execution.shares(split, seen, view))
    columns = [*map(np.concatenate, zip(*steps, strict=True)), reward.settle(simulator)]
    by_uav = np.argsort(columns[0], kind="stable")
    return RolloutStorage(*(column[by_uav] for column in columns)), simulator.outcomes()
