"""Teaches the actor what another policy would do in the states that it reaches itself (DAgger)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from training.learning.made_up import made_up_view
from training.learning.networks import Network
from training.learning.storage import padded
from training.simulator.evaluate import run_batch
from training.simulator.outcome import Outcome
from training.simulator.simulator import Episode
from uav_router.policy.base import Answer, Policy
from uav_router.policy.observation import RATIOS
from uav_router.policy.view import Floats, Own, Peer, View


class Lessons(NamedTuple):
    own: Floats
    peers: Floats
    split: Floats  # the teacher's
    weight: Floats  # the queue, in links: a small share of a long one is many packets

    @staticmethod
    def of(view: View, teacher: Policy, rng: np.random.Generator) -> "Lessons":
        """A teacher with memory answers as if it had just begun."""
        seen = RATIOS.observe(view)
        split = teacher.split(view, teacher.initial_state(len(view.own)), rng).shares
        links = view.own[:, Own.TO_SPLIT] / view.peers[..., Peer.RATE].max(1)
        # On limited air, what counts is the error beside the little that may be sent.
        links = np.where(view.own[:, Own.FAIR_SLOTS] > 0, 3 / (1.01 - split[:, 0]), links)
        return Lessons(seen.own, seen.peers, split, links.clip(1, 30))

    @staticmethod
    def made_up(count: int, teacher: Policy, rng: np.random.Generator) -> "Lessons":
        return Lessons.of(made_up_view(count, rng), teacher, rng)

    def sample(self, count: int, rng: np.random.Generator) -> "Lessons":
        rows = rng.integers(len(self.own), size=count)
        return Lessons(*(column[rows] for column in self))


def joined(parts: Sequence[Lessons]) -> Lessons:
    own, peers, split, weight = zip(*parts, strict=True)
    width = max(each.shape[1] for each in peers)
    columns = np.concatenate(own), padded(peers, width), padded(split, 1 + width)
    return Lessons(*columns, np.concatenate(weight))


def divergence(network: Network, lessons: Lessons, device: torch.device) -> Tensor:
    """Kullback and Leibler's, of the actor's split from the teacher's."""
    own, peers, wanted, weight = (torch.from_numpy(each).to(device) for each in lessons)
    log_ratio = (wanted + 1e-9).log() - (network(own, peers) + 1e-9).log()
    return (weight * (wanted * log_ratio).sum(1)).mean()


class _Watched:
    """A policy, and the views that it was asked about."""

    def __init__(self, policy: Policy) -> None:
        self.name, self.admission, self.needs_beacons = policy.name, policy.admission, True
        self.initial_state = policy.initial_state
        self.views: list[View] = []
        self._policy = policy

    def split(self, view: View, state: Floats, rng: np.random.Generator) -> Answer:
        self.views.append(view)
        return self._policy.split(view, state, rng)


def visit(
    episodes: Sequence[Episode], flier: Policy, teacher: Policy
) -> tuple[Lessons | None, list[Outcome]]:
    """Fly one batch, and have the teacher answer for every state that came up."""
    watched = _Watched(flier)
    outcomes, views = run_batch(episodes, watched, "field"), watched.views
    if not views:
        return None, outcomes
    peers = padded([each.peers for each in views], max(each.peers.shape[1] for each in views))
    view = View(np.concatenate([each.own for each in views]), peers, views[0].slot_s)
    return Lessons.of(view, teacher, np.random.default_rng(episodes[0].seed)), outcomes
