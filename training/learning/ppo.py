"""The updates of one actor and one critic that all UAVs share: imitation, and PPO."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import torch
from torch import Tensor, nn

from training.learning import dirichlet, networks
from training.learning.config import Config
from training.learning.imitation import Lessons, divergence, joined
from training.learning.ranks import Ranks
from training.learning.storage import RolloutStorage, estimate_advantages, pack
from uav_router.errors import InputError

LESSONS_A_STEP = 192  # from each source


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


def slowed(share: float, kl: float, target_kl: float) -> float:
    """The share of the learning rate for the next update, after one that moved so far.

    Adam's steps keep their size while the growing weights make each step move the policy further.
    """
    if not target_kl:
        return 1.0
    return min(1.0, share * float(np.clip((target_kl / max(kl, 1e-12)) ** 0.1, 0.7, 1.1)))


class Learner(nn.Module):
    def __init__(self, config: Config, ranks: Ranks) -> None:
        super().__init__()
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(config.seed)
            self.actor = networks.build(config.model)
            self.critic = networks.build(config.model, critic=True)
        self.to(ranks.device)
        self._config, self._ppo, self._ranks = config, config.ppo, ranks
        decay = config.ppo.weight_decay
        self.optimiser = torch.optim.AdamW(self.parameters(), weight_decay=decay, fused=True)

    def imitate(
        self, sources: Sequence[Lessons], steps: int, progress: float, rng: np.random.Generator
    ) -> dict[str, float]:
        """Every source weighs the same, however many lessons it has."""
        rate, losses = self._config.imitation.learning_rate * (1 - progress), []
        for _ in range(steps):
            lessons = joined([each.sample(LESSONS_A_STEP, rng) for each in sources])
            loss = divergence(self.actor, lessons, self._ranks.device)
            loss.backward()
            losses.append(loss.item())
            self._step(rate, "imitation")
        return {"divergence": float(np.mean(losses))}

    def update(
        self,
        rollouts: Sequence[RolloutStorage],
        anchor: Lessons | None,
        learning_rate: float,
        rng: np.random.Generator,
    ) -> dict[str, float]:
        """PPO on one batch. Returns metrics to log."""
        ppo, metrics = self._ppo, defaultdict(list)
        parts = [(self._appraise(each), *each.sequences(ppo.unroll)) for each in rollouts]
        total = sum(len(each.row) for each in rollouts)
        for steps, _, _ in parts:
            unexplained = (steps.target - steps.value).var(correction=0)
            variance = steps.target.var(correction=0).clamp(min=1e-12)
            metrics["explained_variance"].append(1 - float(unexplained / variance))
        for _ in range(ppo.rounds):
            orders = [np.array_split(rng.permutation(len(k)), ppo.minibatches) for _, k, _ in parts]
            for minibatch in range(ppo.minibatches):
                for (steps, starts, lengths), order in zip(parts, orders, strict=True):
                    if len(chosen := order[minibatch]):
                        places, sizes = pack(starts[chosen], lengths[chosen])
                        loss, seen = self._loss(steps.select(self._tensor(places)), sizes)
                        (loss * len(steps.value) / total).backward()
                        for name, value in seen.items():
                            metrics[name].append(value.item())
                if anchor:
                    lessons = anchor.sample(LESSONS_A_STEP, rng)
                    drift = divergence(self.actor, lessons, self._ranks.device)
                    (ppo.anchor * drift).backward()
                    metrics["divergence"].append(drift.item())
                self._step(learning_rate, "ppo")
        return {name: float(np.mean(values)) for name, values in metrics.items()}

    def _loss(self, steps: _Steps, sizes: list[int]) -> tuple[Tensor, dict[str, Tensor]]:
        ppo = self._ppo
        given = steps.own, steps.peers, steps.actor_state, sizes
        with self._precision():
            if isinstance(self.actor, networks.PaperNetwork):
                margins = self.actor.unroll_margins(*given)
            else:
                margins, _ = self.actor.unroll(*given)
            value, _ = self.critic.unroll(steps.own, steps.peers, steps.critic_state, sizes)
        alpha, mask = self._alpha(margins.relu()), dirichlet.choices(steps.peers)
        log_ratio = dirichlet.log_density(alpha, mask, steps.log_action) - steps.log_density
        ratio = log_ratio.clamp(max=5).exp()  # one stale step must not overflow the whole batch
        clipped_ratio = ratio.clamp(1 - ppo.policy_clip, 1 + ppo.policy_clip)
        gain = torch.minimum(ratio * steps.advantage, clipped_ratio * steps.advantage).mean()
        entropy = dirichlet.entropy(alpha, mask).mean()
        # No other term has a gradient for a logit that has left the sparsemax.
        shortfall = ((-margins).relu() * mask).sum(1).mean()
        actor_loss = ppo.logit_pull * shortfall - gain - ppo.entropy_weight * entropy

        clipped_value = steps.value + (value - steps.value).clamp(-ppo.value_clip, ppo.value_clip)
        errors = torch.maximum((value - steps.target) ** 2, (clipped_value - steps.target) ** 2)

        return errors.mean() + actor_loss, {
            "kl": (ratio - 1 - log_ratio).mean(),
            "clip_fraction": (ratio != clipped_ratio).float().mean(),
            "entropy": entropy,
            "choices_in_use": (margins > 0).sum(1).float().mean(),
            "value_loss": errors.mean(),
        }

    @torch.no_grad()
    def _appraise(self, storage: RolloutStorage) -> _Steps:
        own, peers = self._tensor(storage.own), self._tensor(storage.peers)
        packed, sizes = pack(*storage.sequences(len(own)))
        order = self._tensor(packed)
        blank = own.new_zeros(sizes[0], self.critic.width)
        with self._precision():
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

    def _step(self, learning_rate: float, section: str) -> None:
        self._ranks.average_gradients(list(self.parameters()))
        for name, network in (("actor", self.actor), ("critic", self.critic)):
            # Checked after averaging, so that every rank stops at the same step.
            norm = nn.utils.clip_grad_norm_(network.parameters(), self._ppo.max_gradient_norm)
            if not norm.isfinite():
                raise InputError(
                    f"the {name}'s loss or its gradient is not finite: lower "
                    f"{section}.learning_rate from {getattr(self._config, section).learning_rate:g}"
                )
        self.optimiser.param_groups[0]["lr"] = learning_rate
        self.optimiser.step()
        self.optimiser.zero_grad()

    def _alpha(self, split: Tensor) -> Tensor:
        return self._config.action.scale * split + self._config.action.floor

    def _precision(self) -> torch.autocast:
        return torch.autocast(self._ranks.device.type, torch.bfloat16, self._ppo.bfloat16)

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self._ranks.device)
