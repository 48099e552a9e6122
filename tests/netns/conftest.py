from tests.swarm.test_in_ros import user  # noqa: F401 (a fixture)
from tests.wifi.conftest import ns3  # noqa: F401 (a fixture)
