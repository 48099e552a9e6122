"""An ONNX graph, which onnxruntime runs on the calling thread."""

from functools import partial

import numpy as np
import onnxruntime

from uav_router.policy.single import Binding
from uav_router.policy.view import Floats


class Graph:
    def __init__(self, content: bytes) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        options.log_severity_level = 4
        session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
        self._content, self._session = content, session
        self._blanks = {
            port.name: np.zeros([n if isinstance(n, int) else 1 for n in port.shape], np.float32)
            for port in session.get_inputs()
        }
        self.metadata: dict[str, str] = session.get_modelmeta().custom_metadata_map
        self.widths = {name: (1, *blank.shape)[-1] for name, blank in self._blanks.items()}
        self.outputs = {port.name for port in session.get_outputs()}

    def __reduce__(self) -> tuple:
        return Graph, (self._content,)

    def run(self, outputs: list[str], **inputs: Floats) -> list[Floats]:
        """An input that is left out gets one blank row."""
        return self._session.run(outputs, self._blanks | inputs)

    def bind(self, candidates: int) -> Binding:
        """For one UAV, with `own` and then `peers` in one block of memory."""
        own, peers = self.widths["own"], self.widths["peers"]
        inputs = bytearray(4 * (own + candidates * peers))
        values, split = np.frombuffer(inputs, np.float32), np.zeros(1 + candidates, np.float32)
        ports, cpu = self._session.io_binding(), ("cpu", 0, np.float32)
        ports.bind_input("own", *cpu, (1, own), values.ctypes.data)
        ports.bind_input("peers", *cpu, (1, candidates, peers), values[own:].ctypes.data)
        ports.bind_output("split", *cpu, (1, len(split)), split.ctypes.data)
        return inputs, split.data, partial(self._session.run_with_iobinding, ports)
