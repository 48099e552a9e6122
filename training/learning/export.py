"""A run's actor, written as ONNX."""

import io
import json
import warnings
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path

import onnx
import onnx.compose
import torch

from sim_bridge.world.scenario import Scenario
from training.learning import networks
from training.learning.checkpoint import Checkpoint, Run, load_checkpoint
from training.learning.config import load_config
from training.learning.stored import FieldNetwork, WifiActor
from training.outputs import write_atomically
from uav_router.policy.model import METADATA_KEY, Manifest
from uav_router.policy.observation import PAPER_CANDIDATES

TRAINED_ON_KEY = "uav_router_scenarios"
_OPSET = 17


def export_actor(actor: networks.Network, manifest: Manifest, path: Path) -> None:
    write_atomically(path, model_file(traced(actor, manifest), manifest))


def export_run(folder: Path, path: Path) -> Run:
    """Write the actor that the run has kept."""
    checkpoint = load_checkpoint(folder)
    write_atomically(path, exported(checkpoint))
    return checkpoint.run


def exported(checkpoint: Checkpoint) -> bytes:
    run, groups, stored = checkpoint
    manifest = stored or run.config.manifest(run.scenarios[0].candidates)
    actor = FieldNetwork() if stored else networks.build(run.config.model)
    actor.load_state_dict(groups["field" if manifest.version == 2 else "best"])
    model = traced(actor, manifest)
    if manifest.version == 2:
        second = WifiActor()
        second.load_state_dict(groups["best"])
        model = onnx.compose.merge_models(model, traced(second, manifest, "wifi_"), io_map=[])
    return model_file(model, manifest, run.scenarios)


def export_random_actor(path: Path, seed: int = 0) -> None:
    """The network of `ippo-dm`, with weights that mean nothing."""
    actor = networks.build("ippo-dm")
    generator = torch.Generator().manual_seed(seed)
    with torch.no_grad():
        for weights in actor.parameters():
            weights.normal_(0, 2 / weights.shape[-1] ** 0.5, generator=generator)
    export_actor(actor, load_config("ippo-dm")[0].manifest(PAPER_CANDIDATES), path)


def model_file(
    model: onnx.ModelProto, manifest: Manifest, trained_on: Sequence[Scenario] = ()
) -> bytes:
    """Of scenarios it holds only names, channels and digests, since a mission may be secret."""
    channels = json.dumps([described(each) for each in dict.fromkeys(trained_on)])
    onnx.helper.set_model_props(model, {METADATA_KEY: manifest.to_json(), TRAINED_ON_KEY: channels})
    return model.SerializeToString()


def described(scenario: Scenario) -> dict[str, str]:
    values = scenario.model_dump_json(exclude_defaults=True).encode()
    channel = "wifi" if scenario.radio.is_wifi else "paper"
    return {"name": scenario.name, "channel": channel, "digest": sha256(values).hexdigest()[:8]}


def traced(
    network: torch.nn.Module, manifest: Manifest, prefix: str = "", state_width: int = 0
) -> onnx.ModelProto:
    """Weights keep their torch names in the file, which is what lets `load_weights` find them."""
    own, peers = (len(manifest.features[prefix + name]) for name in ("own", "peers"))
    inputs = {"own": torch.ones(2, own), "peers": torch.ones(2, PAPER_CANDIDATES, peers)}
    outputs = ["split"]
    if width := network.width if isinstance(network, networks.Recurrent) else state_width:
        inputs["state"], outputs = torch.zeros(2, width), ["split", "next_state"]
    axes = {name: {0: f"{prefix}uavs"} for name in (*inputs, *outputs)}
    if manifest.observation != "paper":
        axes["peers"][1], axes["split"][1] = f"{prefix}candidates", f"{prefix}choices"
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # its successor needs onnxscript
        torch.onnx.export(
            network,
            tuple(inputs.values()),
            file,  # type: ignore[arg-type]
            input_names=list(inputs),
            output_names=outputs,
            dynamic_axes=axes,
            opset_version=_OPSET,
            do_constant_folding=False,
            dynamo=False,
        )
    model = onnx.load_from_string(file.getvalue())
    return onnx.compose.add_prefix(model, prefix) if prefix else model
