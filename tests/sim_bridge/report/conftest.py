import pytest

from tests.sim_bridge.report.browser import MISSING, chromium
from tests.sim_bridge.wifi.conftest import ns3  # noqa: F401 (a fixture)


@pytest.fixture(scope="package")
def browser():
    if MISSING:
        pytest.skip(MISSING)
    with chromium() as browser:
        yield browser
