"""An exported model's weights, back in torch."""

import onnx
import onnx.numpy_helper
import torch
from torch import nn

from uav_router.errors import InputError
from uav_router.policy.catalog import model_path
from uav_router.policy.model import WIFI_PREFIX, Manifest, load_model


def load_weights(name_or_path: str, model: str, actor: nn.Module) -> Manifest:
    """Set `actor`, a network of the kind `model`, to the weights in an exported file.

    A Wi-Fi actor stays as it is if the file has none.
    """
    path = model_path(name_or_path)
    manifest = load_model(path).manifest
    found, prefix = manifest.observation, WIFI_PREFIX * (model == "wifi")
    if prefix and not manifest.has_wifi:
        return manifest
    if found != model and not prefix:
        raise InputError(
            f"--finetune {name_or_path} is a '{found}' model, but the configuration trains a "
            f"'{model}' one: choose a --config with 'model: {found}'"
        )
    graph = onnx.load(path).graph
    weights = {w.name: torch.tensor(onnx.numpy_helper.to_array(w)) for w in graph.initializer}
    # The exporter stores equal tensors once, and names the others by an Identity node.
    aliases = {node.output[0]: node.input[0] for node in graph.node if node.op_type == "Identity"}
    try:
        actor.load_state_dict(
            {
                name: weights[aliases.get(prefix + name, prefix + name)]
                for name in actor.state_dict()
            }
        )
    except (KeyError, RuntimeError):
        raise InputError(
            f"--finetune {name_or_path} holds another network than this release trains: "
            "leave the flag out to train from nothing"
        ) from None
    return manifest
