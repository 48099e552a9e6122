"""What every PPO learner here has: an actor, a critic, their optimiser and the clipped gain."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from training.learning import dirichlet
from training.learning.config import Config
from training.learning.ranks import Ranks
from training.simulator.outcome import Outcome
from training.simulator.simulator import Episode
from uav_router.errors import InputError
from uav_router.policy.base import Policy


class UpdateResult(NamedTuple):
    metrics: dict[str, float]  # to log
    reward: float
    earners: int  # the UAVs, or the swarms, that earned it
    steps: int
    outcomes: list[Outcome]


class PpoBase(nn.Module, ABC):
    policy: Policy  # the actor, as it would be exported

    def __init__(
        self, config: Config, ranks: Ranks, build: Callable[[], tuple[nn.Module, nn.Module]]
    ) -> None:
        super().__init__()
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(config.seed)
            self.actor, self.critic = build()
        self.to(ranks.device)
        self._config, self._ppo, self._ranks = config, config.ppo, ranks
        self.optimiser = torch.optim.AdamW(
            self.parameters(),
            self._ppo.learning_rate,
            weight_decay=self._ppo.weight_decay,
            fused=True,
        )

    @abstractmethod
    def learn(
        self, episodes: Sequence[Episode], progress: float, rng: np.random.Generator
    ) -> UpdateResult:
        """Fly one batch and learn from it, `progress` of the way through the run."""

    def _anneal(self, progress: float) -> None:
        ppo = self._ppo
        self.optimiser.param_groups[0]["lr"] = ppo.learning_rate * (1 - ppo.anneal * progress)

    def _gain(
        self, alpha: Tensor, mask: Tensor, log_ratio: Tensor, advantage: Tensor
    ) -> tuple[Tensor, dict[str, Tensor]]:
        """With the bonus for entropy, and metrics to log."""
        ppo = self._ppo
        ratio = log_ratio.clamp(max=5).exp()  # one stale step must not overflow the whole batch
        clipped_ratio = ratio.clamp(1 - ppo.policy_clip, 1 + ppo.policy_clip)
        gain = torch.minimum(ratio * advantage, clipped_ratio * advantage).mean()
        entropy = dirichlet.entropy(alpha, mask).mean()
        return gain + ppo.entropy_weight * entropy, {
            "kl": (ratio - 1 - log_ratio).mean(),
            "clip_fraction": (ratio != clipped_ratio).float().mean(),
            "entropy": entropy,
        }

    def _step(self) -> None:
        self._ranks.average_gradients(list(self.parameters()))
        for name, network in (("actor", self.actor), ("critic", self.critic)):
            # Checked after averaging, so that every rank stops at the same step.
            norm = nn.utils.clip_grad_norm_(network.parameters(), self._ppo.max_gradient_norm)
            if not norm.isfinite():
                raise InputError(
                    f"the {name}'s loss or its gradient is not finite: lower ppo.learning_rate "
                    f"from {self._ppo.learning_rate:g}"
                )
        self.optimiser.step()

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self._ranks.device)
