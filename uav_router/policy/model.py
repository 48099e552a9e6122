"""A trained actor, run from its ONNX file.

The graph maps `own` and `peers` to `split`; an actor with memory also maps `state` to
`next_state`. The metadata says how to observe and how to execute.
"""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from uav_router.errors import InputError
from uav_router.policy import stored
from uav_router.policy.base import Admission, Answer, Policy
from uav_router.policy.graph import Graph
from uav_router.policy.observation import PAPER, RATIOS, Layout, Observation
from uav_router.policy.rules import direct_first
from uav_router.policy.single import SingleActor
from uav_router.policy.split import resample
from uav_router.policy.view import Floats, Own, Peer, View

MODEL_VERSION = 3
METADATA_KEY = "uav_router"
LAYOUTS = {"ippo-dm": RATIOS, "paper": PAPER, "field": stored.FIELD}
_REMEDY = "write it again with uav-train export"


@dataclass(frozen=True)
class Execution:
    """How the actor's split becomes shares. The Dirichlet's α is `scale` × split + `floor`.

    The resampling step is `step_packets`, plus `step_links` times the best candidate's rate.
    """

    sample: bool
    scale: float
    floor: float
    step_packets: float
    step_links: float

    def __post_init__(self) -> None:
        steps = (self.step_packets, self.step_links)
        if not (self.scale > 0 and self.floor > 0 and min(steps) >= 0 and sum(steps) > 0):
            raise ValueError("scale, floor and the resampling step should be above 0")

    def draw(self, split: Floats, seen: Observation, rng: np.random.Generator) -> NDArray:
        """A Dirichlet sample in float64, with exactly 0 for masked candidates."""
        gammas = np.maximum(rng.standard_gamma(self.scale * split + self.floor), 1e-30)
        gammas[:, 1:] *= seen.peers[..., 0] > 0
        return gammas / gammas.sum(1, keepdims=True)

    def shares(self, action: NDArray, seen: Observation, view: View) -> Floats:
        """What is executed: the action in the view's order, resampled."""
        rate: Floats = view.peers[:, 0, Peer.RATE].clip(min=1)
        step = self.step_packets + self.step_links * rate
        ordered = seen.in_view_order(action.astype(np.float32, copy=False), view)
        return resample(ordered, view.own[:, Own.TO_SPLIT], step)


@dataclass(frozen=True)
class Manifest:
    """A model file's metadata. `rules` and `candidates` say what it was trained under."""

    version: int
    features: dict[str, list[str]]  # by the name of the input
    observation: str
    rules: str
    candidates: int
    execution: Execution
    admission: Admission

    @property
    def layout(self) -> Layout:
        return LAYOUTS[self.observation].with_only(self.features["own"], self.features["peers"])

    def to_json(self) -> str:
        fields = asdict(self)
        if self.admission.fill == 1:  # formats 1 and 2 have no such field
            del fields["admission"]["fill"]
        return json.dumps(fields)

    @staticmethod
    def from_json(text: str) -> "Manifest":
        fields = json.loads(text)
        if fields["version"] not in range(1, MODEL_VERSION + 1):
            raise ValueError(
                f"its format is version {fields['version']}, "
                f"this release reads 1 to {MODEL_VERSION}"
            )
        execution, admission = Execution(**fields["execution"]), Admission(**fields["admission"])
        if not 0 <= admission.reserve < 1:
            raise ValueError(f"its reserve is {admission.reserve}, not from 0 to below 1")
        if not 0 <= admission.fill <= 1:
            raise ValueError(f"its fill is {admission.fill}, not from 0 to 1")
        if not (0 <= admission.shed <= 1 and admission.partial_below_slots >= 0):
            raise ValueError("its shed is not from 0 to 1, or its partial_below_slots is below 0")
        return Manifest(**fields | {"execution": execution, "admission": admission})


class Model:
    """The `Policy` of a graph."""

    def __init__(self, name: str, graph: Graph, manifest: Manifest) -> None:
        self.name = name
        self.manifest = manifest
        self.layout = manifest.layout
        self.admission = manifest.admission
        self.needs_beacons = manifest.observation != "paper"
        self.graph = graph

    def initial_state(self, uavs: int) -> Floats:
        return np.zeros((uavs, self.graph.widths.get("state", 0)), np.float32)

    def split(self, view: View, state: Floats, rng: np.random.Generator) -> Answer:
        if self.layout.relays_only:
            return direct_first(self._decide, view, state, rng)
        return self._decide(view, state, rng)

    def single_actor(self) -> SingleActor | None:
        """A quicker way to the same answers for one router, if this model has one."""
        execution = self.manifest.execution
        if self.manifest.observation != "ippo-dm" or execution.sample or len(self.graph.widths) > 2:
            return None
        steps = execution.step_packets, execution.step_links
        return SingleActor(self.graph.bind, self.layout.columns, *steps)

    def _decide(self, view: View, state: Floats, rng: np.random.Generator) -> Answer:
        seen, execution, run = self.layout.observe(view), self.manifest.execution, self.graph.run
        if state.size:
            split, state = run(["split", "next_state"], own=seen.own, peers=seen.peers, state=state)
        else:
            (split,) = run(["split"], own=seen.own, peers=seen.peers)
        action = execution.draw(split, seen, rng) if execution.sample else split
        return Answer(seen.in_view_order(split, view), execution.shares(action, seen, view), state)


def read_model(path: Path) -> Model:
    """Of a file with two actors, the first."""
    try:
        graph = Graph(path.read_bytes())
    except OSError as error:
        raise InputError(f"model {path} cannot be read: {error.strerror}") from None
    except Exception:  # onnxruntime's errors share no other base class
        raise InputError(f"model {path} is cut short or is not ONNX: {_REMEDY}") from None
    if METADATA_KEY not in graph.metadata:
        raise InputError(f"model {path} is ONNX but no routing policy: use uav-train export's")
    try:
        manifest = Manifest.from_json(graph.metadata[METADATA_KEY])
        _check_graph(graph, manifest)
    except (KeyError, TypeError, json.JSONDecodeError) as error:
        raise InputError(f"model {path} has damaged metadata ({error}): {_REMEDY}") from None
    except ValueError as error:
        raise InputError(f"model {path} cannot be used, as {error}: {_REMEDY}") from None
    return Model(path.stem, graph, manifest)


def load_model(path: Path) -> Policy:
    model = read_model(path)
    if model.manifest.version == 2:
        return stored.TwoActors(model.name, model.admission, model, model.graph)
    return model


def _check_graph(graph: Graph, manifest: Manifest) -> None:
    widths = {"own": len(manifest.layout.own), "peers": len(manifest.layout.peers)}
    outputs = {"split"}
    if "state" in graph.widths:
        widths["state"], outputs = graph.widths["state"], {*outputs, "next_state"}
    if manifest.version == 2:
        widths |= {"wifi_own": len(stored.WIFI.own), "wifi_peers": len(stored.WIFI.peers)}
        outputs.add("wifi_split")
    if (graph.widths, graph.outputs) != (widths, outputs):
        raise ValueError("its graph does not take the features that its metadata lists")
