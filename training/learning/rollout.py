"""Flies an actor that is still in torch: to explore, or to be scored as it would be exported."""

import copy
from collections.abc import Sequence

import numpy as np
import torch

from training.learning.config import Config
from training.learning.credit import Credit
from training.learning.hindsight import HindsightReward
from training.learning.networks import Network
from training.learning.paper_reward import ImmediateReward, paper_reward
from training.learning.storage import RolloutStorage
from training.learning.users_reward import users_reward
from training.simulator import on_wifi
from training.simulator.outcome import Outcome
from training.simulator.simulator import Episode, Simulator
from uav_router.errors import InputError
from uav_router.policy.base import Answer
from uav_router.policy.decision import Decision
from uav_router.policy.view import Floats, View

Rollout = tuple[RolloutStorage | None, list[Outcome]]  # None if nobody had a choice


class Actor:
    """The `Policy` of a copy of a network. If it explores, it draws and keeps its `steps`."""

    name = "in training"
    needs_beacons = False  # it only ever flies under its own rules

    def __init__(self, network: Network, config: Config, explores: bool = False) -> None:
        manifest = config.manifest(candidates=0)
        self.network = copy.deepcopy(network).cpu()
        self.admission = manifest.admission
        self.execution = manifest.execution
        self.steps: list[tuple] = []  # the columns of `RolloutStorage` from `own` to `log_action`
        self.layout = manifest.layout
        self._explores = explores
        self._bfloat16 = config.ppo.bfloat16

    def initial_state(self, uavs: int) -> Floats:
        return np.zeros((uavs, self.network.width), np.float32)

    def split(self, view: View, state: Floats, rng: np.random.Generator) -> Answer:
        seen, execution = self.layout.observe(view), self.execution
        halved = torch.autocast("cpu", torch.bfloat16, self._bfloat16 and self._explores)
        with torch.inference_mode(), halved:
            own, peers, before = map(torch.from_numpy, (seen.own, seen.peers, state))
            split, after = (k.numpy() for k in self.network.unroll(own, peers, before, [len(own)]))
        if not np.isfinite(split).all():
            raise InputError("the actor's output is not finite: lower the learning_rate")
        action = execution.draw(split, seen, rng) if execution.sample or self._explores else split
        if self._explores:
            log_action = np.log(np.where(action > 0, action, 1)).astype(np.float32)
            self.steps.append((seen.own, seen.peers, state, split, log_action))
        usual = execution.shares(split, seen, view)
        return Answer(
            usual, usual if action is split else execution.shares(action, seen, view), after
        )


def collect(episodes: Sequence[Episode], actor: Actor, config: Config) -> Rollout:
    """Fly one batch with an actor that explores."""
    actor.steps, places = [], list[tuple]()
    fly = _on_wifi if episodes[0].scenario.radio.is_wifi else _simulated
    reward, outcomes = fly(episodes, actor, config, places)
    steps = [(*place, *step) for place, step in zip(places, actor.steps, strict=True)]
    return RolloutStorage.of(steps, reward) if steps else None, outcomes


def _simulated(
    episodes: Sequence[Episode], actor: Actor, config: Config, places: list[tuple]
) -> tuple[Floats, list[Outcome]]:
    simulator = Simulator(episodes, config.rules, actor.admission)
    rng = np.random.default_rng([episode.seed for episode in episodes])
    states, decisions = actor.initial_state(len(simulator.uavs)), 0
    is_immediate = config.reward or config.model == "paper"
    reward = (
        ImmediateReward(users_reward(config.reward) if config.reward else paper_reward)
        if is_immediate
        else HindsightReward(episodes, config.prices)
    )
    while not simulator.done:
        rows, view = simulator.deciding()
        usual = shares = np.zeros((0, 1 + view.peers.shape[1]), np.float32)
        if len(rows):
            usual, shares, states[rows] = actor.split(view, states[rows], rng)
            # Prices reach to the episode's end, so each decision that they pay stands alone.
            own_rows = rows if is_immediate else decisions + np.arange(len(rows))
            places.append((own_rows, np.full_like(rows, simulator.slot)))
            decisions += len(rows)
        reward.step(simulator, rows, view, shares, usual)
    return reward.settle(simulator), simulator.outcomes()


def _on_wifi(
    episodes: Sequence[Episode], actor: Actor, config: Config, places: list[tuple]
) -> tuple[Floats, list[Outcome]]:
    (episode,), credit = episodes, Credit(config.wifi)
    reward, earned = users_reward(config.reward) if config.reward else None, list[float]()

    def note(decision: Decision) -> None:
        if reward:
            earned.extend(reward(decision.view, decision.answer.shares))
        places.append((np.array([credit.decided(decision)]), np.array([decision.number])))

    outcome = on_wifi.fly(episode, actor, credit, note)
    return np.array(earned, np.float32) if reward else credit.settle(), [outcome]
