"""Reports of flights on the Wi-Fi channel, in a real browser."""

import pytest

from tests.sim_bridge.report.data import page_data
from tests.sim_bridge.report.mission import uav_swarm
from tests.sim_bridge.traces.writers import item, plan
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


def test_a_missed_image_has_its_routers_reason_and_the_headlines_count(tmp_path):
    path = tmp_path / "flight.html"
    flags = "--scenario", "wifi-images-heavy", "--duration", 5, "--set", "settle_s=4"
    result = uav_swarm("run", *flags, "--seed", 1000, "--fast", "--report", path)
    tasks = page_data(path)["tasks"]
    assert sum(task["packets"] for task in tasks) == result["packets"]["generated"]
    on_time = sum(task["packets_on_time"] for task in tasks)
    assert on_time == pytest.approx(result["packets"]["on_time"], rel=0.01)
    reasons = {reason for task in tasks for _, _, reason, _ in task["drops"]}
    assert reasons & set(result["drops"]) and "not_sent" not in reasons
    assert all(task["waits"] for task in tasks if "expired at" in " ".join(task["words"]))


def test_every_plan_sends_and_its_outage_is_listed_with_its_waypoint(browser, tmp_path):
    quick = (item(178, 1, 100), item(178, 2, 25), item(22, at=(0, 0, 25)))
    plans = tmp_path / "plans"
    plans.mkdir()
    for name, north_m in enumerate((30, 40, 50, 800)):
        flown = [*quick, item(16, at=(0, 20, 25)), item(16, at=(0, north_m, 25))]
        (plans / f"survey of the northern field {name}.plan").write_text(plan(flown))
    flags = "--scenario", "wifi-survey", "--set", "settle_s=3", "--trace", plans, "--fast"
    assert uav_swarm("run", *flags, "--report", tmp_path / "r.html")["on_time"] < 0.95
    browser.open(tmp_path / "r.html", size=(820, 1100))
    outage = browser.rows("#outages")[-1]
    assert (outage["UAV"], outage["toward waypoint"]) == ("survey of the northern field 3", "5")
    assert outage["begins, from the ground station"].endswith("m north")
    assert browser.all("#map .unreached") and not browser.overflows()
    assert len({text for text in browser.texts("#map text") if text.startswith("survey")}) == 4
