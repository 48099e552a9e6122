"""The update: clipped policy and value losses on one actor and one critic that all UAVs share."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial

import numpy as np
import torch
from torch import Tensor

from training.learning import dirichlet, networks
from training.learning.config import Config
from training.learning.optimising import PpoBase, UpdateResult
from training.learning.ranks import Ranks
from training.learning.rollout import Actor, collect
from training.learning.storage import RolloutStorage, estimate_advantages, pack
from training.simulator.simulator import Episode


@dataclass(frozen=True)
class _Steps:
    """A rollout on the device, with what the old networks made of it."""

    own: Tensor
    peers: Tensor
    actor_state: Tensor
    critic_state: Tensor
    log_action: Tensor
    log_density: Tensor
    value: Tensor
    target: Tensor
    advantage: Tensor

    def select(self, steps: Tensor) -> "_Steps":
        return _Steps(*(getattr(self, field.name).index_select(0, steps) for field in fields(self)))


class Learner(PpoBase):
    actor: networks.Recurrent
    critic: networks.Recurrent
    policy: Actor

    def __init__(self, config: Config, ranks: Ranks) -> None:
        build = partial(networks.build, config.model)
        super().__init__(config, ranks, lambda: (build(), build(critic=True)))
        self.policy = Actor(self.actor, config)

    def learn(
        self, episodes: Sequence[Episode], progress: float, rng: np.random.Generator
    ) -> UpdateResult:
        with self.precision():
            storage, outcomes = collect(self.policy, episodes, self._config, rng)
        metrics = self.update(storage, progress, rng)
        uavs = sum(episode.scenario.uavs for episode in episodes)
        return UpdateResult(metrics, float(storage.reward.sum()), uavs, len(storage.row), outcomes)

    def update(
        self, storage: RolloutStorage, progress: float, rng: np.random.Generator
    ) -> dict[str, float]:
        """Learn from one batch, `progress` of the way through the run. Returns metrics to log."""
        ppo = self._ppo
        self._anneal(progress)
        starts, lengths = storage.sequences(ppo.unroll)
        metrics = defaultdict(list)
        if len(starts):
            steps = self._appraise(storage)
            unexplained = (steps.target - steps.value).var(correction=0)
            variance = steps.target.var(correction=0).clamp(min=1e-12)
            metrics["explained_variance"].append(1 - float(unexplained / variance))
        for _ in range(ppo.rounds):
            for chosen in np.array_split(rng.permutation(len(starts)), ppo.minibatches):
                self.optimiser.zero_grad()
                if len(chosen):
                    order, sizes = pack(starts[chosen], lengths[chosen])
                    loss, seen = self._loss(steps.select(self._tensor(order)), sizes)
                    loss.backward()
                    for name, value in seen.items():
                        metrics[name].append(value.item())
                self._step()
        return {name: float(np.mean(values)) for name, values in metrics.items()}

    def _loss(self, steps: _Steps, sizes: list[int]) -> tuple[Tensor, dict[str, Tensor]]:
        ppo = self._ppo
        with self.precision():
            split, _ = self.actor.unroll(steps.own, steps.peers, steps.actor_state, sizes)
            value, _ = self.critic.unroll(steps.own, steps.peers, steps.critic_state, sizes)
        alpha, mask = self._alpha(split), dirichlet.choices(steps.peers)
        log_ratio = dirichlet.log_density(alpha, mask, steps.log_action) - steps.log_density
        gain, about = self._gain(alpha, mask, log_ratio, steps.advantage)

        clipped_value = steps.value + (value - steps.value).clamp(-ppo.value_clip, ppo.value_clip)
        errors = torch.maximum((value - steps.target) ** 2, (clipped_value - steps.target) ** 2)

        return errors.mean() - gain, about | {"value_loss": errors.mean()}

    @torch.no_grad()
    def _appraise(self, storage: RolloutStorage) -> _Steps:
        own, peers = self._tensor(storage.own), self._tensor(storage.peers)
        packed, sizes = pack(*storage.sequences(len(own)))
        order = self._tensor(packed)
        blank = own.new_zeros(sizes[0], self.critic.width)
        with self.precision():
            values, states = self.critic.unroll(own[order], peers[order], blank, sizes)
        value, after = values[order.argsort()], states[order.argsort()]
        gaps = storage.gaps()
        before = (after * self._tensor(gaps > 0)[:, None]).roll(1, 0)

        advantage, target = estimate_advantages(
            storage.reward, value.cpu().numpy(), gaps, self._ppo.discount, self._ppo.gae_lambda
        )
        advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
        log_action = self._tensor(storage.log_action)
        alpha = self._alpha(self._tensor(storage.split))
        return _Steps(
            own,
            peers,
            self._tensor(storage.state),
            before,
            log_action,
            dirichlet.log_density(alpha, dirichlet.choices(peers), log_action),
            value,
            self._tensor(target),
            self._tensor(advantage),
        )

    def _alpha(self, split: Tensor) -> Tensor:
        return self._config.action.scale * split + self._config.action.floor

    def precision(self) -> torch.autocast:
        return torch.autocast(self._ranks.device.type, torch.bfloat16, self._ppo.bfloat16)
