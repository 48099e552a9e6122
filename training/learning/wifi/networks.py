"""The actor that each router runs on a contended channel, and the critic that sees the swarm."""

import torch
from torch import Tensor, nn

from training.learning.dirichlet import choices
from uav_router.policy.wifi import DEARER, FIRST, LAYOUT

_WIDTH = 32
_MASKED_LOGIT = -1e4
_KEEP_LOGIT, _LOYAL_LOGIT, _DEARER_LOGIT = 0.3, 2.0, -3.0


class WifiActor(nn.Module):
    """One encoder for every candidate, and no memory: the view holds what was sent lately.

    Its outputs start at 0, where it is the `airtime` rule. The split is a softmax, since a
    sparsemax gives a choice no gradient once it has left it. Resampling makes the split sparse.
    """

    def __init__(self) -> None:
        super().__init__()
        own, peer = len(LAYOUT.own), len(LAYOUT.peers)
        self.own = nn.Linear(own + peer, _WIDTH)
        self.peer = nn.Linear(peer, _WIDTH)
        self.fusion = nn.Linear(_WIDTH, _WIDTH)
        self.keep = nn.Linear(own + peer + _WIDTH, 1)
        self.score = nn.Linear(peer + _WIDTH, 1, bias=False)
        for weights in (*self.keep.parameters(), *self.score.parameters()):
            nn.init.zeros_(weights)

    def forward(self, own: Tensor, peers: Tensor) -> Tensor:
        """The split, [UAVs, 1 + N]."""
        situation = 2 * torch.cat((own, peers[:, 0]), 1) - 1
        context = torch.tanh(self.own(situation))
        each = torch.tanh(self.peer(2 * peers - 1) + context.unsqueeze(1))
        rule = _LOYAL_LOGIT * peers[..., FIRST] + _DEARER_LOGIT * peers[..., DEARER]
        score = rule + self.score(torch.cat((peers, each), 2)).squeeze(2)
        score = torch.where(choices(peers)[:, 1:] > 0, score, _MASKED_LOGIT)
        hidden = torch.tanh(self.fusion(context))
        kept = torch.sigmoid(
            _KEEP_LOGIT - _LOYAL_LOGIT + self.keep(torch.cat((situation, hidden), 1))
        )
        return torch.cat((kept, (1 - kept) * score.softmax(1)), 1)


class SwarmCritic(nn.Module):
    """The value of a slot to the whole swarm. It is used in training only."""

    def __init__(self, features: int) -> None:
        super().__init__()
        self.direct = nn.Linear(features, 1)
        self.deep = nn.Sequential(
            nn.Linear(features, 64), nn.Tanh(), nn.Linear(64, 32), nn.Tanh(), nn.Linear(32, 1)
        )

    def forward(self, swarm: Tensor) -> Tensor:
        return (self.direct(swarm) + self.deep(swarm))[..., 0]
