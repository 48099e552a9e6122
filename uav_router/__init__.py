"""What flies: the protocol core, its policies, sockets and ROS nodes."""

import os

from uav_router import compiled

# Official onnxruntime builds report to their vendor over HTTPS unless this is set before they
# load. A router sends nothing that its operator did not ask for.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

WHY_UNCOMPILED = compiled.use_if_current()
