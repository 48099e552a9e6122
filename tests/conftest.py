import signal

from hypothesis import HealthCheck, settings

import uav_router  # noqa: F401 (it turns onnxruntime's telemetry off before any test loads that)

# In a shell's background job SIGINT is ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Both of these would fail a test for the speed of the machine.
settings.register_profile(
    "any machine", deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("any machine")
