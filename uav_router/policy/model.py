"""A trained actor, run from its ONNX file.

The graph maps `own`, `peers` and `state` to the sparse `split` and `next_state`. Its metadata
says how to observe and how to execute, and a file that differs in anything is refused.

In format 2 a second actor stands beside it, from `wifi_own` and `wifi_peers` to `wifi_split`. The
first then decides on slotted links only, and the second on a contended channel.
"""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import onnxruntime
from numpy.typing import NDArray

from uav_router.errors import InputError
from uav_router.policy import wifi
from uav_router.policy.base import Admission
from uav_router.policy.observation import LAYOUTS, Observation
from uav_router.policy.split import resample
from uav_router.policy.view import Floats, Own, Peer, View

MODEL_VERSIONS = (1, 2)
METADATA_KEY = "uav_router"
INPUTS = ("own", "peers", "state")
OUTPUTS = ("split", "next_state")
WIFI_PREFIX = "wifi_"  # of every name in the second actor's graph
WIFI_INPUTS = ("wifi_own", "wifi_peers")
WIFI_OUTPUTS = ("wifi_split",)


@dataclass(frozen=True)
class Execution:
    """How a sparse split becomes shares. The Dirichlet's α is `scale` × split + `floor`.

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

    observation: str
    rules: str
    candidates: int
    execution: Execution
    admission: Admission
    has_wifi: bool = False

    @property
    def features(self) -> dict[str, list[str]]:
        """By the name of the input."""
        layout = LAYOUTS[self.observation]
        features = {"own": layout.own, "peers": layout.peers}
        if self.has_wifi:
            features |= zip(WIFI_INPUTS, (wifi.LAYOUT.own, wifi.LAYOUT.peers), strict=True)
        return {name: list(each) for name, each in features.items()}

    def to_json(self) -> str:
        """A model with one actor is written in format 1, which every release reads."""
        fields = asdict(self)
        version = 2 if fields.pop("has_wifi") else 1
        return json.dumps({"version": version, "features": self.features, **fields})

    @staticmethod
    def from_json(text: str) -> "Manifest":
        fields = json.loads(text)
        if fields["version"] not in MODEL_VERSIONS:
            raise ValueError(
                f"its format is version {fields['version']}, this release reads 1 and 2"
            )
        manifest = Manifest(
            fields["observation"],
            fields["rules"],
            fields["candidates"],
            Execution(**fields["execution"]),
            Admission(**fields["admission"]),
            has_wifi=fields["version"] == 2,
        )
        if fields["features"] != manifest.features:
            raise ValueError("it was trained on other features than this release computes")
        if not 0 <= manifest.admission.reserve < 1:
            raise ValueError(f"its reserve is {manifest.admission.reserve}, not from 0 to below 1")
        if not (0 <= manifest.admission.shed <= 1 and manifest.admission.partial_below_slots >= 0):
            raise ValueError("its shed is not from 0 to 1, or its partial_below_slots is below 0")
        return manifest


class Model:
    """A `Policy` that onnxruntime runs on the calling thread."""

    def __init__(self, name: str, session: onnxruntime.InferenceSession, manifest: Manifest):
        self.name = name
        self.manifest = manifest
        self.admission = manifest.admission
        self.needs_beacons = manifest.observation != "paper"
        self.weighs_air = manifest.has_wifi
        self._session = session
        self._observe = LAYOUTS[manifest.observation].observe
        # The graph takes every input in every run. The actor that is not asked gets one blank row.
        self._blanks = {
            port.name: np.zeros([n if isinstance(n, int) else 1 for n in port.shape], np.float32)
            for port in session.get_inputs()
        }

    def initial_state(self, uavs: int) -> Floats:
        return np.zeros((uavs, self._session.get_inputs()[2].shape[1]), np.float32)

    def split(self, view: View, state: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        rows = view.has_choice().nonzero()[0]
        if 0 < len(rows) == len(state):
            return self._decide(view, state, rng)
        shares = np.zeros((len(state), 1 + view.peers.shape[1]), np.float32)
        shares[:, 0] = 1
        if len(rows):
            state = state.copy()
            shares[rows], state[rows] = self._decide(view.select(rows), state[rows], rng)
        return shares, state

    def _decide(self, view: View, state: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        if not self.weighs_air:
            return self._decide_apart(view, state, rng)
        apart = (view.own[:, Own.SHARED] == 0).nonzero()[0]
        if len(apart) == len(state):
            return self._decide_apart(view, state, rng)
        shares = wifi.split(view, self._contend, rng)
        if len(apart):
            state = state.copy()
            shares[apart], state[apart] = self._decide_apart(view.select(apart), state[apart], rng)
        return shares, state

    def _contend(self, rows: NDArray[np.intp], seen: Observation) -> Floats:
        feed = self._blanks | {"wifi_own": seen.own, "wifi_peers": seen.peers}
        return self._session.run(WIFI_OUTPUTS, feed)[0]

    def _decide_apart(
        self, view: View, state: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        seen, execution = self._observe(view), self.manifest.execution
        feed = self._blanks | {"own": seen.own, "peers": seen.peers, "state": state}
        split, state = self._session.run(OUTPUTS, feed)
        action = execution.draw(split, seen, rng) if execution.sample else split
        return execution.shares(action, seen, view), state


def load_model(path: Path) -> Model:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.log_severity_level = 4
    remedy = "write it again with uav-train export"
    try:
        graph = path.read_bytes()
        session = onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])
    except OSError as error:
        raise InputError(f"model {path} cannot be read: {error.strerror}") from None
    except Exception:  # onnxruntime's errors share no other base class
        raise InputError(f"model {path} is cut short or is not ONNX: {remedy}") from None

    text = session.get_modelmeta().custom_metadata_map.get(METADATA_KEY)
    if text is None:
        raise InputError(f"model {path} is ONNX but no routing policy: use uav-train export's")
    try:
        manifest = Manifest.from_json(text)
        _check_graph(session, manifest)
    except (KeyError, TypeError, json.JSONDecodeError) as error:
        raise InputError(f"model {path} has damaged metadata ({error}): {remedy}") from None
    except ValueError as error:
        raise InputError(f"model {path} cannot be used, as {error}: {remedy}") from None
    return Model(path.stem, session, manifest)


def _check_graph(session: onnxruntime.InferenceSession, manifest: Manifest) -> None:
    widths = {port.name: port.shape[-1:] for port in session.get_inputs()}
    names = (*widths, *(port.name for port in session.get_outputs()))
    has_wifi, features = manifest.has_wifi, manifest.features
    if names != INPUTS + WIFI_INPUTS * has_wifi + OUTPUTS + WIFI_OUTPUTS * has_wifi or any(
        widths[name] != [len(each)] for name, each in features.items()
    ):
        raise ValueError("its graph does not take the features that its metadata lists")
