import os

import pytest

from sim_bridge.wifi.build import library, missing


@pytest.fixture(scope="session")
def ns3():
    """Tests of the channel are skipped where it cannot be built, except in CI."""
    if missing() and not os.environ.get("CI"):
        pytest.skip(missing())
    library()
