from tests.sim_bridge.swarm.test_in_ros import user  # noqa: F401 (a fixture)
from tests.sim_bridge.wifi.conftest import ns3  # noqa: F401 (a fixture)
