"""Exports any torch module on `RoutingEnv`'s features as a model that the router flies."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from training.environment import RoutingEnv
from training.learning.export import model_file, traced
from training.outputs import check_file, write_atomically
from uav_router.errors import InputError
from uav_router.policy.graph import Graph
from uav_router.policy.model import MODEL_VERSION, Execution, Manifest
from uav_router.policy.observation import Layout
from uav_router.user_code import explained

# The environment does not resample, so the step is too small to leave a candidate out.
_AS_IN_THE_ENVIRONMENT = Execution(False, 30, 0.5, 1e-6, 0)
_TRIAL_STEPS = 4


def export_policy(
    module: nn.Module, env: RoutingEnv, path: str | Path, state_width: int = 0
) -> None:
    """`module(own, peers)` maps a batch of `env`'s observations to a batch of its actions.

    With a `state_width`, it also takes a state, [UAVs, width], which is 0 at first, and returns the
    actions and the next state. The file is written only if it answers as the module does.
    """
    if env.layout is None:
        raise InputError("a model sees features: make the environment with features=True")
    check_file(path := Path(path))
    layout, flown = env.layout, _Flown(module, env.rows, state_width)
    features = {"own": list(layout.own), "peers": list(layout.peers)}
    observation = "paper" if env.rules == "paper" else "ippo-dm"
    about = env.rules, env.scenario.candidates, _AS_IN_THE_ENVIRONMENT, env.admission
    manifest = Manifest(MODEL_VERSION, features, observation, *about)
    device = next(module.parameters(), torch.empty(0)).device
    modes = {part: part.training for part in module.modules()}
    try:
        flown.cpu().eval()
        content = model_file(
            traced(flown, manifest, state_width=state_width), manifest, [env.scenario]
        )
        _check(
            flown, Graph(content), layout, [env.rows, *[1, env.rows + 3] * (env.rules != "paper")]
        )
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the module cannot be exported: {explained(error)}") from error
    finally:  # many modules cannot be copied, so the user's own is put back as it was
        module.to(device)
        for part, is_training in modes.items():
            part.training = is_training
    write_atomically(path, content)


class _Flown(nn.Module):
    """A router has any number of candidates, and the module gets as many rows as it trained on."""

    def __init__(self, module: nn.Module, rows: int, state_width: int) -> None:
        super().__init__()
        self.module, self.rows, self.state_width = module, rows, state_width

    def forward(self, own: Tensor, peers: Tensor, *state: Tensor) -> tuple[Tensor, ...]:
        fitted = torch.cat((peers, (0 * peers[:, :1]).repeat(1, self.rows, 1)), 1)[:, : self.rows]
        weights, *after = self.module(own, fitted, *state) if state else [self.module(own, fitted)]
        if not torch.jit.is_tracing() and weights.shape != (len(own), 1 + self.rows):
            raise InputError(
                f"the module gives the shape {list(weights.shape)} for {len(own)} UAVs; "
                f"it must give {1 + self.rows} weights for each"
            )
        if not torch.jit.is_tracing() and (weights < 0).any():
            raise InputError("the module gives a negative weight: end it in a softmax or a clamp")
        present = (peers[..., 0] > 0).float()
        weights = torch.cat((weights.float().relu(), present * 0), 1)
        held, sent = weights[:, :1], weights[:, 1 : 1 + peers.shape[1]] * present
        total = held + sent.sum(1, keepdim=True)
        nothing = (total == 0).float()
        return torch.cat((held + nothing, sent), 1) / (total + nothing), *after


def _check(flown: _Flown, graph: Graph, layout: Layout, widths: list[int]) -> None:
    """The exporter follows one path through the code, and has mistranslated recurrent layers."""
    rng = np.random.default_rng(0)
    for uavs, width in ((uavs, width) for uavs in (1, 5) for width in widths):
        state = (
            {"state": np.zeros((uavs, flown.state_width), np.float32)} if flown.state_width else {}
        )
        for _ in range(_TRIAL_STEPS):
            own = rng.uniform(-1, 1, (uavs, len(layout.own))).astype(np.float32)
            peers = rng.uniform(-1, 1, (uavs, width, len(layout.peers))).astype(np.float32)
            peers[..., 0] = 1
            inputs = {"own": own, "peers": peers, **state}
            with torch.no_grad():
                wanted = [k.numpy() for k in flown(*map(torch.from_numpy, inputs.values()))]
            got = graph.run(["split", "next_state"][: len(wanted)], **inputs)
            pairs = zip(got, wanted, strict=True)
            if not all(a.shape == b.shape and np.allclose(a, b, atol=1e-4) for a, b in pairs):
                raise InputError(
                    "the exported graph answers otherwise than the module: it must be finite, "
                    "and neither draw at random nor branch on its input"
                )
            state = dict(zip(state, got[1:], strict=True))
