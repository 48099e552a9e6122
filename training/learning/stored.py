"""The two actors that checkpoints of version 1 hold, so that those still export."""

import torch
from torch import Tensor, nn

from training.learning.dirichlet import choices, sparsemax
from training.learning.networks import Recurrent
from uav_router.policy.stored import FIELD, WIFI

_CONTESTED = 0  # of the `field` actor's own features
_RULE_SCORE, _REACH, _FIRST_LEARNED = 1, 2, 3  # of its peer features


class FieldNetwork(Recurrent):
    """It adds a residual to `backpressure`'s scores, and then splits as that rule does."""

    def __init__(self) -> None:
        own, peer, hidden = len(FIELD.own), len(FIELD.peers) - _FIRST_LEARNED, 16
        super().__init__(own + 2 * hidden, 8, critic=False)
        self.own = nn.Linear(own, hidden, bias=False)
        self.peer = nn.Linear(peer, hidden)
        self.context = nn.Linear(self.width + own + 2 * hidden, 8, bias=False)
        self.fusion = nn.Linear(hidden, 8)
        self.output = nn.Linear(own + peer + 8, 1, bias=False)

    def encode(self, own: Tensor, peers: Tensor) -> tuple[Tensor, Tensor]:
        each = torch.relu(self.peer(peers[..., _FIRST_LEARNED:]) + self.own(own).unsqueeze(1))
        present = peers[..., 0]
        weights = torch.stack((present, present * peers[..., _RULE_SCORE].clamp(0, 1)), 1)
        pooled = (weights / (weights.sum(2, keepdim=True) + 0.1)) @ each
        return torch.cat((own, pooled.flatten(1)), 1), each

    def decode(self, signal: Tensor, encoded: Tensor, state: Tensor, peers: Tensor) -> Tensor:
        context = self.context(torch.cat((signal, state), 1)).unsqueeze(1)
        hidden = torch.tanh(self.fusion(encoded) + context)
        sizes = [self.own.in_features, self.peer.in_features, self.fusion.out_features]
        of_own, of_peer, of_hidden = self.output.weight.unsqueeze(2).split(sizes, 1)
        own = signal[:, None, : sizes[0]]
        residual = own @ of_own + peers[..., _FIRST_LEARNED:] @ of_peer + hidden @ of_hidden
        score = peers[..., _RULE_SCORE] + own[..., _CONTESTED] * residual.squeeze(2)
        # Best score first, without a sort. Each of two equals counts half of the other as ahead.
        allowance = (peers[..., _REACH] * score.clamp(0, 1)).clamp(max=1)
        ahead = (score.unsqueeze(1) - score.unsqueeze(2)).sign() + 1
        taken = ((ahead * allowance.unsqueeze(1)).sum(2) - allowance) / 2
        sent = torch.minimum(allowance, torch.relu(1 - taken))
        return sparsemax(torch.cat((1 - sent.sum(1, keepdim=True), sent), 1), choices(peers))


class WifiActor(nn.Module):
    """It adds a residual to logits that prefer the first and the cheaper next hops."""

    def __init__(self) -> None:
        super().__init__()
        own, peer, hidden = len(WIFI.own), len(WIFI.peers), 32
        self.own = nn.Linear(own + peer, hidden)
        self.peer = nn.Linear(peer, hidden)
        self.fusion = nn.Linear(hidden, hidden)
        self.keep = nn.Linear(own + peer + hidden, 1)
        self.score = nn.Linear(peer + hidden, 1, bias=False)

    def forward(self, own: Tensor, peers: Tensor) -> Tensor:
        situation = 2 * torch.cat((own, peers[:, 0]), 1) - 1
        context = torch.tanh(self.own(situation))
        each = torch.tanh(self.peer(2 * peers - 1) + context.unsqueeze(1))
        residual = self.score(torch.cat((peers, each), 2)).squeeze(2)
        score = 2 * peers[..., 1] - 3 * peers[..., 2] + residual
        score = torch.where(choices(peers)[:, 1:] > 0, score, -1e4)
        hidden = torch.tanh(self.fusion(context))
        kept = torch.sigmoid(self.keep(torch.cat((situation, hidden), 1)) - 1.7)
        return torch.cat((kept, (1 - kept) * score.softmax(1)), 1)
