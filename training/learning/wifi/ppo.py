"""PPO on the swarm's reward: every router's decision in a slot gets that slot's advantage."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from training.learning import dirichlet
from training.learning.config import Config
from training.learning.optimising import PpoBase, UpdateResult
from training.learning.ranks import Ranks
from training.learning.wifi.networks import SwarmCritic, WifiActor
from training.learning.wifi.reward import FEATURES, running_sum
from training.learning.wifi.rollout import Rollout, WifiPolicy, collect
from training.simulator.simulator import Episode


class TeamLearner(PpoBase):
    actor: WifiActor
    policy: WifiPolicy

    def __init__(self, config: Config, ranks: Ranks) -> None:
        super().__init__(config, ranks, lambda: (WifiActor(), SwarmCritic(FEATURES)))
        self.policy = WifiPolicy(self.actor)

    def learn(
        self, episodes: Sequence[Episode], progress: float, rng: np.random.Generator
    ) -> UpdateResult:
        """Exploration narrows as the run goes on, since the exported actor does not explore."""
        config = self._config
        scale = config.action.scale * config.team.narrowing**progress
        rollout = collect(self.policy, episodes, config, scale, rng)
        metrics = self._update(rollout, scale, progress, rng)
        steps = len(rollout.steps.slot)
        return UpdateResult(
            metrics, float(rollout.reward.sum()), len(episodes), steps, rollout.outcomes
        )

    def _update(
        self, rollout: Rollout, scale: float, progress: float, rng: np.random.Generator
    ) -> dict[str, float]:
        ppo, steps, floor = self._ppo, rollout.steps, self._config.action.floor
        self._anneal(progress)
        advantage, target, explained = self._appraise(rollout)
        advantage = advantage[steps.slot, steps.episode]
        if len(advantage):
            advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
        swarm, targets = self._tensor(rollout.swarm).flatten(0, 1), self._tensor(target).flatten()
        own, peers, split, log_action = map(self._tensor, steps[2:])
        masks, advantages = dirichlet.choices(peers), self._tensor(advantage)
        before = dirichlet.log_density(scale * split + floor, masks, log_action)
        metrics = defaultdict(list)
        for _ in range(ppo.rounds):
            for slots, chosen in zip(
                self._parts(len(swarm), rng), self._parts(len(own), rng), strict=True
            ):
                self.optimiser.zero_grad()
                loss = ((self.critic(swarm[slots]) - targets[slots]) ** 2).mean()
                seen = {"value_loss": loss}
                if len(chosen):
                    alpha, mask = (
                        scale * self.actor(own[chosen], peers[chosen]) + floor,
                        masks[chosen],
                    )
                    log_ratio = (
                        dirichlet.log_density(alpha, mask, log_action[chosen]) - before[chosen]
                    )
                    gain, about = self._gain(alpha, mask, log_ratio, advantages[chosen])
                    loss, seen = loss - gain, seen | about
                loss.backward()
                self._step()
                for name, value in seen.items():
                    metrics[name].append(value.item())
        means = {name: float(np.mean(values)) for name, values in metrics.items()}
        return means | {"explained_variance": explained}

    @torch.no_grad()
    def _appraise(self, rollout: Rollout) -> tuple[np.ndarray, np.ndarray, float]:
        """Advantages and the critic's targets, [slots, episodes]. Values are means, not sums."""
        discount = self._ppo.discount
        value = self.critic(self._tensor(rollout.swarm)).cpu().numpy()
        following = np.concatenate((value[1:], np.zeros_like(value[:1])))
        errors = (1 - discount) * rollout.reward + discount * following - value
        advantage = running_sum(errors[::-1].copy(), discount * self._ppo.gae_lambda)[::-1]
        target = advantage + value
        return advantage, target, float(1 - advantage.var() / max(target.var(), 1e-12))

    def _parts(self, count: int, rng: np.random.Generator) -> list[Tensor]:
        return list(
            map(self._tensor, np.array_split(rng.permutation(count), self._ppo.minibatches))
        )
