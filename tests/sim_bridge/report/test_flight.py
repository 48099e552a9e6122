"""The report of a real flight, in a real browser. `mission` tells what must be in it."""

import pytest
from selenium.webdriver import Keys

from tests.sim_bridge.report.mission import RELAY, SCOUT, TITLE, uav_swarm, write_mission

THROUGH, OVER_THE_CABLE, BLOCKED, TOO_LARGE, ABOARD_THE_RELAY = 1, 2, 4, 7, 9  # tasks


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flight")
    flags = ("run", "--scenario", write_mission(folder), "--policy", "backpressure", "--fast")
    return flags, folder / "flight.html", uav_swarm(*flags, "--report", folder / "flight.html")


@pytest.fixture
def page(browser, flight):
    browser.open(flight[1])
    yield browser
    assert browser.errors() == []


def click_task(page, number):
    if page.one("#missed").is_selected():
        page.one("#missed").click()
    page.all("#tasks tbody tr")[number - 1].click()
    page.until(page.one("#story").is_displayed)
    return page.one("#words").text


def test_watching_changes_no_result(flight):
    flags, path, watched = flight
    extras = {"real_time_factor": watched["real_time_factor"], "report": str(path)}
    assert uav_swarm(*flags) | extras | {"out_of_reach": watched["out_of_reach"]} == watched
    assert (watched["out_of_reach"][0]["from_s"], watched["out_of_reach"][0]["until_s"]) == (1, 1.5)


def test_packets_aboard_a_failed_relay_are_lost_with_it(flight):
    drops, packets = flight[2]["drops"], flight[2]["packets"]
    assert drops == {"failed": 25, "expired": 25 + 15 + 115}
    assert packets == {"generated": 325, "on_time": 145, "late": 0, "lost": 180, "queued": 0}


def test_the_missed_tasks_are_listed_with_their_causes(page):
    assert {int(row["task"]): row["outcome"] for row in page.rows("#tasks")} == {
        OVER_THE_CABLE: "✕ links at capacity",
        BLOCKED: "✕ cut off",
        TOO_LARGE: "✕ links at capacity",
        ABOARD_THE_RELAY: "✕ node failed",
    }


@pytest.mark.parametrize(
    ("task", "sentence"),
    [
        (THROUGH, "All 25 packets arrived in 0.10 s, of 0.50 s allowed."),
        (OVER_THE_CABLE, "Up to 24 waited 0.50 s at mast: its links toward the ground were full"),
        (BLOCKED, "no chain of links led from there to the ground"),
        (TOO_LARGE, "Up to 124 waited 0.50 s at mast"),
        (ABOARD_THE_RELAY, f"25 were lost with {RELAY}, which had failed."),
    ],
    ids=["through", "cable", "blocked", "large", "failed"],
)
def test_a_click_on_a_task_tells_why(page, task, sentence):
    assert sentence in click_task(page, task)


def test_a_task_shows_its_paths_and_waits(page):
    click_task(page, OVER_THE_CABLE)
    assert [tuple(row.values()) for row in page.rows("#paths")] == [
        ("15", "mast", "✕ expired"),
        ("10", "mast → ground", "✓ on time"),
    ]
    assert page.texts("#map .arrow") == ["mast → ground: 10 packets, 100.0% of its split"]
    assert page.texts("#map .loss") == ["✕ 15 lost"]
    assert len(page.all("#map .ring")) == len(page.all("#timeline .waiting")) == 1
    page.driver.back()
    page.until(page.one("#tasks").is_displayed)


def test_the_replay_can_be_scrubbed_and_played(page):
    page.one("#time").send_keys(Keys.HOME)
    assert page.texts("#map .arrow") == [f"{SCOUT} → {RELAY}: 25 packets, 100.0% of its split"]
    page.one("#time").send_keys(Keys.RIGHT * 5)
    assert page.texts("#map .antenna title") == ["mast: 0 m up, 24 packets wait in a buffer of 100"]
    page.one("#time").send_keys(Keys.RIGHT * 15)
    assert (page.one("#clock").text, len(page.all("#map .cut-off"))) == ("1.00 s", 2)
    assert not page.all("#map .failed")
    page.one("#speed").send_keys("16")
    page.one("#play").click()
    page.until(lambda: page.texts("#clock") == ["3.65 s"])
    assert page.all("#map .relay.failed")


def test_the_map_zooms(page):
    def distance():
        return page.one("#map .UAV .shape").rect["x"] - page.one("#map .relay .shape").rect["x"]

    whole = distance()
    page.one("#closer").click()
    assert distance() == pytest.approx(2 * whole, abs=2)


def test_a_long_flight_keeps_its_times_though_it_skips_frames(browser, tmp_path):
    mission = write_mission(tmp_path, slot_s=0.005, drain_s=3)
    flags = ("--policy", "greedy", "--fast", "--report", tmp_path / "long.html")
    uav_swarm("run", "--scenario", mission, *flags)
    browser.open(tmp_path / "long.html")
    browser.one("#time").send_keys(Keys.HOME)
    assert int(browser.one("#time").get_attribute("max")) > 1200
    browser.all("#events button")[-1].click()
    browser.one("#time").send_keys(Keys.RIGHT)
    assert browser.all("#map .failed")
    browser.one("#time").send_keys(Keys.LEFT * 2)
    assert not browser.all("#map .failed")


def test_the_table_and_charts_add_up(page):
    scout, relay, mast = page.rows("#uavs")
    assert (scout["tasks"], scout["packets made"], scout["packets on time"]) == (
        "7",
        "175",
        "71.4%",
    )
    assert (relay["cut off"], relay["failed"], mast["relayed"]) == ("0.50 s", "0.65 s", "0")
    assert int(relay["relayed"]) >= 125  # and those that it handed back while it was cut off
    assert (mast["lost here"], mast["fullest queue"]) == ("130", "124.0%")
    assert sum(int(row["lost here"]) for row in (scout, relay, mast)) == 180
    assert page.texts("#drops text")[:2] == ["expired", "155"]
    assert len(page.all("#arrival > svg .line")) == len(page.all("#throughput > svg .line")) == 2


def test_hostile_names_stay_text(page):
    click_task(page, ABOARD_THE_RELAY)
    assert page.one("h1").text == TITLE
    assert [row["name"] for row in page.rows("#uavs")][:2] == [SCOUT, f"{RELAY} (relay)"]
    assert (len(page.all("script")), page.all("img, b")) == (2, [])


@pytest.mark.parametrize("width", [1280, 800])
def test_nothing_is_wider_than_the_window(browser, flight, width):
    browser.open(flight[1], f"task={ABOARD_THE_RELAY}", (width, 650))
    assert not browser.overflows()


def test_a_flight_without_tasks_has_a_report(browser, tmp_path):
    mission = write_mission(tmp_path, mission={}, uavs=1, duration_s=0.1)
    uav_swarm("run", "--scenario", mission, "--fast", "--report", tmp_path / "idle.html")
    browser.open(tmp_path / "idle.html")
    assert (browser.one("#hint").text, browser.errors()) == ("0 of 0 tasks.", [])


def test_the_report_of_the_papers_swarm_is_small_and_follows_every_packet(browser, tmp_path):
    path = tmp_path / "paper.html"
    flags = ("--policy", "backpressure", "--duration", 3, "--fast", "--report", path)
    result = uav_swarm("run", *flags)
    assert path.stat().st_size < 5e6 / 3  # it had a third of the scenario's traffic
    browser.open(path)
    lost = sum(int(row["lost here"].replace(",", "")) for row in browser.rows("#uavs"))
    assert lost == result["packets"]["lost"] + result["packets"]["queued"] > 0
