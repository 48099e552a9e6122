"""A run's actor, written as ONNX."""

import io
import warnings
from dataclasses import replace
from pathlib import Path

import onnx
import onnx.compose
import torch

from training.learning import networks
from training.learning.checkpoint import Run, load_checkpoint, write_atomically
from training.learning.config import load_config
from training.learning.wifi.networks import WifiActor
from uav_router.policy import wifi
from uav_router.policy.model import INPUTS, METADATA_KEY, OUTPUTS, WIFI_PREFIX, Manifest
from uav_router.policy.observation import LAYOUTS, PAPER_CANDIDATES, Layout

_OPSET = 17


def export_actor(
    actor: networks.Recurrent, manifest: Manifest, path: Path, wifi_actor: WifiActor | None = None
) -> None:
    """Weights keep their torch names in the file, which is what lets `load_weights` find them."""
    example = (*_example(LAYOUTS[manifest.observation]), torch.zeros(2, actor.width))
    model = _traced(actor, example, INPUTS, OUTPUTS, any_width=manifest.observation != "paper")
    if wifi_actor:
        second = _traced(wifi_actor, _example(wifi.LAYOUT), INPUTS[:2], OUTPUTS[:1], any_width=True)
        second = onnx.compose.add_prefix(second, WIFI_PREFIX)
        for port in (*second.graph.input, *second.graph.output):
            for axis in port.type.tensor_type.shape.dim:
                if axis.dim_param:
                    axis.dim_param = WIFI_PREFIX + axis.dim_param
        model = onnx.compose.merge_models(model, second, io_map=[])
    manifest = replace(manifest, has_wifi=wifi_actor is not None)
    onnx.helper.set_model_props(model, {METADATA_KEY: manifest.to_json()})
    write_atomically(path, model.SerializeToString())


def export_run(folder: Path, path: Path) -> Run:
    """Write the actor that did best on held-out seeds."""
    run, groups = load_checkpoint(folder)
    actor = networks.build(run.config.rules)
    if run.field_manifest:
        wifi_actor = WifiActor()
        wifi_actor.load_state_dict(groups["best"])
        actor.load_state_dict(groups["field"])
        export_actor(actor, Manifest.from_json(run.field_manifest), path, wifi_actor)
    else:
        actor.load_state_dict(groups["best"])
        export_actor(actor, run.config.manifest(run.scenarios[0].candidates), path)
    return run


def export_random_actor(path: Path, seed: int = 0) -> None:
    """An actor that knows nothing: the paper's network, which holds no rule, at random."""
    actor = networks.build("paper")
    generator = torch.Generator().manual_seed(seed)
    with torch.no_grad():
        for weights in actor.parameters():
            weights.normal_(0, 2 / weights.shape[-1] ** 0.5, generator=generator)
    export_actor(actor, load_config("ippo-dm-paper").manifest(PAPER_CANDIDATES), path)


def _example(layout: Layout) -> tuple[torch.Tensor, torch.Tensor]:
    return torch.ones(2, len(layout.own)), torch.ones(2, PAPER_CANDIDATES, len(layout.peers))


def _traced(
    network: torch.nn.Module,
    example: tuple[torch.Tensor, ...],
    inputs: tuple[str, ...],
    outputs: tuple[str, ...],
    any_width: bool,
) -> onnx.ModelProto:
    axes = {name: {0: "uavs"} for name in inputs + outputs}
    if any_width:
        axes["peers"][1], axes["split"][1] = "candidates", "choices"
    traced = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # its successor needs onnxscript
        torch.onnx.export(
            network,
            example,
            traced,  # type: ignore[arg-type]
            input_names=inputs,
            output_names=outputs,
            dynamic_axes=axes,
            opset_version=_OPSET,
            do_constant_folding=False,
            dynamo=False,
        )
    return onnx.load_from_string(traced.getvalue())
