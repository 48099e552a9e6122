"""The action heads: from logits to a split, and a Dirichlet around it.

Masked candidates are left out altogether. The paper gives them α = 10⁻⁸, whose samples underflow
and make the log-probability infinite.
"""

import torch
from torch import Tensor

_MASKED_LOGIT = -1e4


def choices(peers: Tensor) -> Tensor:
    """1 for keeping and for each usable candidate, else 0: [UAVs, 1 + N]."""
    usable = peers[..., 0].sign()
    return torch.cat((torch.ones_like(usable[:, :1]), usable), 1)


def sparsemax(logits: Tensor, mask: Tensor) -> Tensor:
    """The nearest point of the simplex (Martins and Astudillo, 2016), with 0 where masked."""
    return torch.relu(margins(logits, mask))


def margins(logits: Tensor, mask: Tensor) -> Tensor:
    """How far each logit is above the sparsemax's threshold. One below it gets no share.

    The threshold is the largest (sum of the top k − 1) / k. Comparing all pairs finds each top k
    without a sort, in operations that ONNX runs for any N.
    """
    logits = torch.where(mask > 0, logits, _MASKED_LOGIT)
    at_least = (logits.unsqueeze(1) >= logits.unsqueeze(2)).to(logits.dtype)
    thresholds = ((at_least * logits.unsqueeze(1)).sum(2) - 1) / at_least.sum(2)
    return logits - thresholds.amax(1, keepdim=True)


def capped_softmax(logits: Tensor, caps: Tensor, mask: Tensor) -> Tensor:
    """The split min(cap, λ exp(logit)), [UAVs, 1 + N], with the λ that makes it sum to 1.

    Holding back has logit 0 and no cap, so it gets λ. Candidates reach their caps in the order of
    weight over cap, and λ is the largest that any such first few would leave for the others.
    """
    weights, caps = logits.exp() * mask, caps.clamp(min=1e-12, max=2) * mask
    pressure = (weights / (caps + 1e-12)).detach()
    capped = (pressure.unsqueeze(1) >= pressure.unsqueeze(2)).to(weights.dtype)
    left = 1 - (capped * caps.unsqueeze(1)).sum(2)
    levels = left / (1 + ((1 - capped) * weights.unsqueeze(1)).sum(2))
    level = torch.maximum(levels.amax(1, keepdim=True), 1 / (1 + weights.sum(1, keepdim=True)))
    return torch.cat((level, torch.minimum(caps, level * weights)), 1)


def _log_normaliser(alpha: Tensor, mask: Tensor) -> Tensor:
    return (alpha * mask).sum(1).lgamma() - (alpha.lgamma() * mask).sum(1)


def log_density(alpha: Tensor, mask: Tensor, log_action: Tensor) -> Tensor:
    """`log_action` may hold any finite value where masked."""
    return _log_normaliser(alpha, mask) + ((alpha - 1) * log_action * mask).sum(1)


def entropy(alpha: Tensor, mask: Tensor) -> Tensor:
    """Minus the expected log-density, in which E[log a] = ψ(α) − ψ(Σα)."""
    expected_log = alpha.digamma() - (alpha * mask).sum(1, keepdim=True).digamma()
    return -log_density(alpha, mask, expected_log)
