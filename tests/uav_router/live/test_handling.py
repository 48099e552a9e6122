"""The live page under fingers and keys, at three sizes."""

from contextlib import closing

import pytest
from selenium.webdriver import Keys

from tests.mesh import build
from tests.sim_bridge.report.browser import MISSING, chromium
from tests.uav_router.live.watched import Viewer, monitored
from uav_router.live.server import LiveServer
from uav_router.protocol.position import Datum, Fix
from uav_router.protocol.wire.packet import TrafficClass

pytestmark = pytest.mark.skipif(bool(MISSING), reason=MISSING)
PHONE, TABLET, LAPTOP = (390, 760), (820, 1100), (1366, 700)


@pytest.fixture(scope="module")
def address():
    """uav3 loses half of its packets, uav1 is idle, and uav4 is lost."""
    mesh = monitored(build([(1, 2), (2, 5), (3, 5), (4, 5)], seed=1000))
    mesh.link(3, 5, rate_bps=2.5e6)
    for node, east_m, north_m in ((1, 200, 40), (2, 100, 0), (3, 20, 90), (4, 60, -70), (5, 0, 0)):
        mesh[node].router.set_position(Fix(Datum.EARTH, (6_378_187.0, east_m, north_m)))
    viewer = Viewer(mesh[5])
    mesh[3].stream(400, 20, traffic_class=TrafficClass.BULK)
    viewer.watch(mesh, 5)
    mesh.kill(4)
    viewer.watch(mesh, 7)
    picture = viewer.draw() | {"age_s": 0, "events": viewer.events()}
    with closing(LiveServer("127.0.0.1", 0, lambda: picture, dict, viewer.history)) as live:
        yield f"http://127.0.0.1:{live.server_address[1]}/"


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


def node_at(browser, node):
    return browser.middle(f"#map .node[data-id='{node}'] .target")


@pytest.mark.parametrize("size", [PHONE, TABLET, LAPTOP])
def test_the_troubles_are_whole_on_the_first_screen(browser, address, size):
    browser.open(address, size=size, touch=size != LAPTOP)
    lost, lossy, *well = browser.rows("#nodes")
    assert (lost["node"], lost["hops"], lossy["node"]) == ("uav4", "–", "uav3")
    assert ", since " in lost["problems"] and "it loses packets" in lossy["problems"]
    assert [each["problems"] for each in well] == ["", "", ""]
    assert browser.texts("#figures div") == ["UAVs in reach3", "in trouble1", "lost1"]
    x, y = browser.middle("#nodes tr[data-id='3'] td:last-child")
    assert x < size[0] and y < size[1] and not browser.overflows()
    assert {each["node"] for each in browser.rows("#events-table")} == {"uav3", "uav4"}


def test_a_tap_chooses_a_swipe_does_not_and_a_pinch_zooms(browser, address):
    browser.open(address, size=PHONE, touch=True)
    x, y = node_at(browser, 2)
    browser.touch([(x, y), (x - 70, y)])
    before = node_at(browser, 2)[0] - node_at(browser, 5)[0]
    browser.touch([(x - 20, y), (x - 60, y)], [(x + 20, y), (x + 60, y)])
    browser.until(lambda: node_at(browser, 2)[0] - node_at(browser, 5)[0] > 2.5 * before)
    assert node_at(browser, 2) == pytest.approx((x, y), abs=15)
    assert not browser.one("#aircraft").is_displayed()
    browser.touch([node_at(browser, 2)] * 2)
    browser.until(lambda: browser.one("#name").text == "uav2")
    assert not browser.overflows()


def test_the_wheel_zooms_and_the_map_cannot_be_panned_out_of_sight(browser, address):
    browser.open(address)
    x, y = browser.middle("#map")
    wheel = {"type": "mouseWheel", "x": x, "y": y, "deltaX": 0, "deltaY": -250}
    browser.driver.execute_cdp_cmd("Input.dispatchMouseEvent", wheel)
    browser.until(lambda: browser.all("#map.zoomed"))
    browser.one("#map").send_keys(Keys.ARROW_RIGHT * 60)
    assert x < node_at(browser, 1)[0] < 2 * x


def test_the_keys_lead_through_the_rows_to_an_aircraft_and_back(browser, address):
    def focused():
        return browser.driver.switch_to.active_element.get_attribute("data-id")

    browser.open(address)
    browser.press(Keys.TAB * 6)  # past the map and its two buttons
    assert focused() == "1"
    browser.press(Keys.ENTER)
    browser.until(lambda: browser.one("#ways").text == "Its route: uav1 → uav2 → ground5")
    assert len(browser.all("#map .arrow")) == 2 and not browser.one("#nodes").is_displayed()
    assert browser.rows("#radios")[0]["neighbours"] == "1"
    browser.press(Keys.ESCAPE)
    browser.until(lambda: focused() == "1")


def test_an_aircraft_shows_its_last_minutes_and_what_its_policy_does(browser, address):
    browser.open(f"{address}#node=3")
    browser.until(lambda: "L" in browser.driver.execute_script(_LINE))
    assert browser.one("#ways").text == "100%: uav3 → ground5"
    assert "it sends 100% to ground5" in browser.one("#decisions").text


_LINE = "return document.querySelector('#delivery .line').getAttribute('d')"


def test_the_coordinates_of_a_lost_aircraft_can_be_copied(browser, address):
    browser.open(f"{address}#node=4")
    assert "Its last known place, 7 s ago" in browser.one("#place-note").text
    browser.one("#copy").click()
    browser.driver.execute_script("document.body.append(html('input', {id: 'paste'}))")
    browser.one("#paste").send_keys(Keys.CONTROL, "v")
    assert browser.one("#paste").get_attribute("value") == "-0.000633, 0.000539"
