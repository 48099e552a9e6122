"""Reports of flights on the Wi-Fi channel, in a real browser."""

import pytest

from tests.sim_bridge.report.data import page_data
from tests.sim_bridge.report.mission import uav_swarm
from tests.sim_bridge.wifi.line import IMAGES, LINE, write_line

USES = {
    "data": "data",
    "retries": "retries",
    "802.11 acknowledgements": "mac_acks",
    "router's acknowledgements": "router_acks",
    "control": "control",
}

pytestmark = pytest.mark.usefixtures("ns3")


def shown_air(row):
    return {use: float(row[title].rstrip("%")) / 100 for title, use in USES.items()}


def air_of(result):
    return pytest.approx({use: result["air"][use] for use in USES.values()}, abs=0.00051)


def test_a_flight_shows_where_the_air_and_the_packets_went(browser, tmp_path):
    path = tmp_path / "flight.html"
    scenario = write_line(tmp_path, **IMAGES | {"traffic": LINE["traffic"], "drain_s": 0.5})
    result = uav_swarm("run", "--scenario", scenario, "--fast", "--report", path)
    tasks = page_data(path)["tasks"]
    on_time = sum(task["packets_on_time"] for task in tasks if task["datagrams"])
    assert on_time == result["packets"]["on_time"] - 2 * 42 > 90  # an image is 42 packets

    image = next(number for number, task in enumerate(tasks, 1) if not task["datagrams"])
    browser.open(path, f"task={image}", size=(800, 650))
    (row,) = browser.rows("#air-table")
    assert shown_air(row) == air_of(result)
    widths = [bar.rect["width"] for bar in browser.all("#air-chart > svg .use")]
    assert len(widths) == 5
    assert widths[0] / sum(widths) == pytest.approx(
        result["air"]["data"] / result["air"]["total"], abs=0.03
    )
    (taken,) = browser.rows("#paths")
    assert (taken["path"], taken["fate"]) == ("far → relay → ground", "✓ on time")
    assert (browser.errors(), browser.overflows()) == ([], False)


def test_a_flight_with_poses_shows_their_share_on_time(browser, tmp_path):
    path = tmp_path / "flight.html"
    scenario = write_line(tmp_path, traffic=LINE["traffic"] | {"pose_hz": 10})
    result = uav_swarm("run", "--scenario", scenario, "--fast", "--report", path)
    browser.open(path)
    figures = dict(zip(browser.texts("#figures dt"), browser.texts("#figures dd"), strict=True))
    assert figures["of poses on time"] == f"{result['poses_on_time']:.1%}"


def test_a_comparison_shows_each_routers_air(browser, tmp_path):
    path = tmp_path / "compare.html"
    flags = ("--seeds", 1000, "--router", "olsr", "--hello", 0.5, "--report", path)
    comparison = uav_swarm("compare", "--scenario", write_line(tmp_path), *flags)
    browser.open(path)
    rows = browser.rows("#air-table")
    assert [row["router"] for row in rows] == ["ippo-dm", "olsr (hello 0.5 s)"]
    assert [*map(shown_air, rows)] == [air_of(each["runs"][0]) for each in comparison["policies"]]
    assert "tasks on time" not in browser.texts("#means th")
    assert (browser.errors(), browser.overflows()) == ([], False)
