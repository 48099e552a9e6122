"""An exported model's weights, back in torch."""

from pathlib import Path

import onnx
import onnx.numpy_helper
import torch
from torch import nn


def load_weights(path: Path, actor: nn.Module) -> bool:
    """False, with `actor` as it was, if the file holds another network."""
    graph = onnx.load(path).graph
    weights = {w.name: torch.tensor(onnx.numpy_helper.to_array(w)) for w in graph.initializer}
    # The exporter stores equal tensors once, and names the others by an Identity node.
    aliases = {node.output[0]: node.input[0] for node in graph.node if node.op_type == "Identity"}
    own = actor.state_dict()
    found = {name: weights.get(aliases.get(name, name), torch.empty(0)) for name in own}
    if any(found[name].shape != tensor.shape for name, tensor in own.items()):
        return False
    actor.load_state_dict(found)
    return True
