"""The live page in a real browser."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import closing

import pytest

from sim_bridge.netns.namespaces import entered
from tests.lab import ROUTER, ROUTER_WITHOUT_ROS, address, needs_root, new_lab, wait_until
from tests.mesh import chain
from tests.sim_bridge.report.browser import MISSING, chromium
from tests.uav_router.live.watched import Viewer, monitored
from uav_router.live.server import LiveServer
from uav_router.protocol.position import Datum, Fix
from uav_router.protocol.status import WARNING, Problem
from uav_router.record.reading import read_record

pytestmark = pytest.mark.skipif(bool(MISSING), reason=MISSING)
MARKUP = "<img/src=x/onerror=alert(1)>"


def test_text_from_the_mesh_stays_text_and_the_page_says_when_it_is_stale():
    mesh = monitored(chain(3, seed=1000))
    mesh[1].monitor._more_problems = lambda: [Problem(WARNING, MARKUP, "")]
    viewer, age = Viewer(mesh[3]), {"age_s": 0, "events": []}
    mesh.run(2)
    live = LiveServer("127.0.0.1", 0, lambda: viewer.draw() | age, dict, list)
    with closing(live), chromium() as browser:
        browser.open(f"http://127.0.0.1:{live.server_address[1]}/", size=(768, 1024))
        assert MARKUP in browser.rows("#nodes")[0]["problems"] and not browser.all("img")
        assert "no positions: by hops" in browser.texts("#map text") and not browser.overflows()
        browser.until(lambda: not browser.one("#banner").is_displayed())

        for node in (1, 2, 3):
            mesh[node].router.set_position(Fix(Datum.LOCAL, (100 * node, 0, 0), (node % 2, 0, 0)))
        mesh.run(1)
        browser.until(lambda: len(browser.all("#map .heading")) == 2)
        age["age_s"] = 30
        browser.until(lambda: "no news for 30 s" in browser.one("#banner").text)


@needs_root
def test_a_relay_dies_the_map_shows_it_and_the_records_tell_why_a_file_failed():
    with new_lab() as lab:
        lab.diamond(), lab.link(4, 5)
        for host in range(1, 6):
            own = {"record_file": f"{host}.mcap"} if host in (1, 5) else {}
            own |= {"role": "ground", "http_port": 8077} if host == 5 else {}
            place = [47.0 + (5 - host) / 2000, 8.0 + (host == 3) / 1000, 500.0]
            lab.start_router(host, program=ROUTER_WITHOUT_ROS, fixed_position=place, **own)
        lab.await_path(1, 5)
        lab.start(1, "ping", "-q", "-i0.02", address(5), stdout=subprocess.DEVNULL)
        with entered(lab.namespace(5)), chromium() as browser:
            browser.open("http://127.0.0.1:8077/")
            browser.until(lambda: len(browser.all("#map .node.ok")) == 5)
            path = json.loads(lab.run(1, *ROUTER, "trace", "ground", "--json").stdout)["paths"][0]
            relay = path["hops"][0]["to"]
            assert [hop["to"] for hop in path["hops"]] == [relay, 4, 5]

            began, starved_s = time.monotonic(), lab.starved_s()
            lab.routers[relay].send_signal(signal.SIGSTOP)
            browser.until(lambda: browser.all(f"#map .node.lost[data-id='{relay}']"))
            took_s = time.monotonic() - began
            print(f"the map showed it after {took_s:.2f} s")
            assert took_s - (lab.starved_s() - starved_s) < 2 * max(1, os.getloadavg()[0])
            key = lab.key_file.read_text().split()[-1]
            assert key not in browser.driver.page_source
            lab.routers[relay].kill(), lab.routers[4].kill()

        secret = b"the content of a file"
        (lab.folder / "photo.jpg").write_bytes(secret * 1000)
        wait_until(lambda: not read_record(lab.folder / "1.mcap").reports[-1][2].hops)
        lab.run(1, *ROUTER, "send", lab.folder / "photo.jpg", "--deadline", "1s", check=False)
        wait_until(lambda: len(read_record(lab.folder / "1.mcap").messages) == 2)
        lab.routers[1].kill(), lab.routers[5].kill()
        records, page = [lab.folder / "1.mcap", lab.folder / "5.mcap"], lab.folder / "flight.html"
        assert all(secret not in each.read_bytes() for each in records)
        command = (sys.executable, "-m", "sim_bridge.cli", "report", *records, "--report", page)
        assert "5 nodes" in lab.run(1, *command).stdout
        with chromium() as browser:
            browser.open(page)
            (row,) = browser.rows("#messages")
            assert (row["name"], row["from"], row["result"]) == ("photo.jpg", "uav1", "failed")
            assert "uav1 had no route for 100% of the time" in row["why"]
            browser.one("#messages tbody tr").click()
            browser.until(lambda: browser.all("#map .node.lost.chosen[data-id='1']"))
