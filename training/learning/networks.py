"""The networks. An actor gives the split, [steps, 1 + N]; a critic gives values, [steps]."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from training.learning.dirichlet import capped_softmax, choices, margins, sparsemax
from uav_router.policy.features import FAIR, LIMITED, REACH, REACH_SCALE, RELAYED
from uav_router.policy.observation import PAPER, PAPER_CANDIDATES, RATIOS

_HIDDEN = 48
_LARGEST_LOGIT = 20
TUNED_WEIGHTS = 3 * (len(RATIOS.own) + len(RATIOS.peers))


class SetNetwork(nn.Module):
    """That of `ippo-dm`: one encoder for every candidate, so their order and number do not matter.

    It has no memory, since the view holds smoothed rates. The actor gives each candidate a weight
    against holding back, the part of that link's capacity to use at most, and a pace. Where the air
    is limited, it splits only what it relays and so many times its own fair rate. There it also
    adds `tuning`, a linear term that only paired flights change.
    """

    width = 0
    tuning: Tensor

    def __init__(self, critic: bool) -> None:
        super().__init__()
        own, peer = len(RATIOS.own), len(RATIOS.peers)
        self.critic = critic
        self.own = nn.Linear(own, _HIDDEN, bias=False)
        self.peer = nn.Linear(peer, _HIDDEN)
        self.deeper = nn.Linear(_HIDDEN, _HIDDEN)
        self.context = nn.Linear(own + 2 * _HIDDEN, _HIDDEN)
        if critic:
            self.output = _quiet(_HIDDEN, 1)
        else:
            self.fusion = nn.Linear(_HIDDEN, _HIDDEN, bias=False)
            self.output = nn.Linear(_HIDDEN, 3)
            self.register_buffer("tuning", torch.zeros(3, own + peer))

    def forward(self, own: Tensor, peers: Tensor) -> Tensor:
        heads = self.heads(own, peers)
        return heads[:, 0] if self.critic else self.split(heads, own, peers)

    def heads(self, own: Tensor, peers: Tensor) -> Tensor:
        """[steps, N, 3] of an actor, and [steps, 1] of a critic."""
        each = torch.relu(self.peer(peers) + self.own(own).unsqueeze(1))
        each = torch.relu(self.deeper(each)) * peers[..., :1]
        context = self.context(torch.cat((own, each.sum(1) / 4, each.amax(1)), 1))
        if self.critic:
            return self.output(torch.relu(context)).float()
        heads = self.output(torch.relu(self.fusion(each) + context.unsqueeze(1))).float()
        return heads + nn.functional.linear(tuning_inputs(own, peers), self.tuning)

    @staticmethod
    def split(heads: Tensor, own: Tensor, peers: Tensor) -> Tensor:
        present, logits = peers[..., 0], _LARGEST_LOGIT * torch.tanh(heads[..., 0] / 5)
        pace = (torch.softmax(logits + 100 * present, 1).detach() * heads[..., 2]).sum(1)
        allowed = own[:, RELAYED] + torch.exp(REACH_SCALE * own[:, FAIR] + 3 * torch.tanh(pace / 3))
        let_go = (1 - own[:, LIMITED] * torch.relu(1 - allowed)).clamp(min=1e-6).unsqueeze(1)
        caps = torch.sigmoid(2 * heads[..., 1]) * torch.exp(REACH_SCALE * peers[..., REACH])
        split = let_go * capped_softmax(logits, caps / let_go, present)
        return torch.cat((split[:, :1] + (1 - let_go), split[:, 1:]), 1)

    def unroll(
        self, own: Tensor, peers: Tensor, state: Tensor, sizes: Sequence[int]
    ) -> tuple[Tensor, Tensor]:
        """As `Recurrent.unroll`, with states of no width."""
        return self(own, peers), own[:, :0]


def tuning_inputs(own: Tensor, peers: Tensor) -> Tensor:
    """Every feature, for each candidate; all 0 unless the air is limited."""
    return torch.cat((own.unsqueeze(1) * peers[..., :1], peers), 2) * own[:, LIMITED, None, None]


class Recurrent(nn.Module, ABC):
    """Three stages: `encode` and `decode` treat all steps at once, and the GRU goes step by step.

    The cell is built from linear layers because exporters mistranslate `nn.GRU`.
    """

    def __init__(self, inputs: int, width: int, critic: bool) -> None:
        super().__init__()
        self.width = width
        self.critic = critic
        self.from_input = nn.Linear(inputs, 3 * width)
        self.from_state = nn.Linear(width, 3 * width)

    @abstractmethod
    def encode(self, own: Tensor, peers: Tensor) -> tuple[Tensor, Tensor]:
        """The GRU's input, and what `decode` needs beside that and the state."""

    @abstractmethod
    def decode(self, signal: Tensor, encoded: Tensor, state: Tensor, peers: Tensor) -> Tensor:
        """The split or the value, from what `encode` gave and the GRU's new state."""

    def forward(self, own: Tensor, peers: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """One step: the output and the next state."""
        signal, encoded = self.encode(own, peers)
        state = self._cell(self.from_input(signal), state)
        return self.decode(signal, encoded, state, peers), state

    def unroll(
        self, own: Tensor, peers: Tensor, state: Tensor, sizes: Sequence[int]
    ) -> tuple[Tensor, Tensor]:
        """Outputs and states of packed sequences, longest first: `sizes[k]` have a k-th step."""
        signal, encoded = self.encode(own, peers)
        after = self._states(signal, state, sizes)
        return self.decode(signal, encoded, after, peers), after

    def _states(self, signal: Tensor, state: Tensor, sizes: Sequence[int]) -> Tensor:
        states = []
        for drive in self.from_input(signal).split(list(sizes)):
            state = self._cell(drive, state[: len(drive)])
            states.append(state)
        return torch.cat(states)

    def _cell(self, drive: Tensor, state: Tensor) -> Tensor:
        parts = [2 * self.width, self.width]
        input_gates, input_new = drive.split(parts, 1)
        state_gates, state_new = self.from_state(state).split(parts, 1)
        reset, update = torch.sigmoid(input_gates + state_gates).split([self.width] * 2, 1)
        new = torch.tanh(input_new + reset * state_new)
        return new + update * (state - new)


def _layer(inputs: int, outputs: int) -> nn.Module:
    linear = nn.Linear(inputs, outputs)
    nn.init.orthogonal_(linear.weight, nn.init.calculate_gain("relu"))
    return nn.Sequential(linear, nn.ReLU())


def _quiet(inputs: int, outputs: int) -> nn.Linear:
    """An output layer that starts at 0, where every choice still has a gradient."""
    linear = nn.Linear(inputs, outputs)
    nn.init.zeros_(linear.weight)
    nn.init.zeros_(linear.bias)
    return linear


class PaperNetwork(Recurrent):
    """The paper's f₁ for the own state, f₂ into a GRU for the neighbours, and the fusion f₃."""

    def __init__(self, critic: bool) -> None:
        super().__init__(256, 256, critic)
        self.own = _layer(len(PAPER.own), 128)
        self.peers = _layer(PAPER_CANDIDATES * len(PAPER.peers), 256)
        self.fusion = _layer(128 + 256, 128)
        self.output = _quiet(128, 1 if critic else 1 + PAPER_CANDIDATES)

    def encode(self, own: Tensor, peers: Tensor) -> tuple[Tensor, Tensor]:
        return self.peers(peers.flatten(1)), self.own(own)

    def decode(self, signal: Tensor, encoded: Tensor, state: Tensor, peers: Tensor) -> Tensor:
        output = self._output(encoded, state)
        return output[:, 0] if self.critic else sparsemax(output, choices(peers))

    def unroll_margins(
        self, own: Tensor, peers: Tensor, state: Tensor, sizes: Sequence[int]
    ) -> Tensor:
        """An actor's splits as `unroll` gives them, but below 0 where a choice is left out."""
        signal, encoded = self.encode(own, peers)
        return margins(self._output(encoded, self._states(signal, state, sizes)), choices(peers))

    def _output(self, encoded: Tensor, state: Tensor) -> Tensor:
        fused = self.fusion(torch.cat((encoded, state), 1)).float()
        with torch.autocast(fused.device.type, enabled=False):
            return self.output(fused)


Network = SetNetwork | Recurrent


def build(model: str, critic: bool = False) -> Network:
    return PaperNetwork(critic) if model == "paper" else SetNetwork(critic)
