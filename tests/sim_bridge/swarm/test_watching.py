"""`--live`, and Ctrl-C with `--report`, on both channels."""

import json
import signal
import urllib.request

import pytest

from tests.lab import wait_until
from tests.sim_bridge.report.data import page_data
from tests.sim_bridge.swarm.user import User
from tests.sim_bridge.wifi.conftest import ns3  # noqa: F401 (a fixture)


@pytest.mark.parametrize("scenario", ["paper", "wifi-survey"])
def test_the_ground_serves_the_page_and_ctrl_c_still_writes_the_report(
    scenario, tmp_path, request, monkeypatch
):
    if scenario.startswith("wifi"):
        request.getfixturevalue("ns3")
    for name in ("BROWSER", "DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    flags = ("--scenario", scenario, "--uavs", 8, "--seed", 1000, "--live", "--json")
    with User() as user, user.flying(*flags, "--report", tmp_path / "r.html") as (swarm, _):
        address = next(line for line in swarm.stderr if "live page" in line).split()[-1]
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

        def reporting():
            with direct.open(f"{address}swarm.json", timeout=60) as response:
                return [
                    n for n in json.load(response)["nodes"] if n["state"] == "ok" and "place_m" in n
                ]

        next(line for line in swarm.stderr if "packets on time" in line)
        wait_until(lambda: len(reporting()) > 2, interval_s=0.3)
        swarm.send_signal(signal.SIGINT)
        result = json.loads(swarm.communicate()[0])
    assert (swarm.returncode, result["interrupted"]) == (130, True)
    assert "unaccounted" not in result["drops"]
    assert 0 < page_data(tmp_path / "r.html")["slots"] < 12_000
