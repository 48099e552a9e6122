"""`python -m tests.sim_bridge.report.figure NAME` flies, and draws the manual's picture of a page.

The names are flight, live and load. The flights of load are kept in runs/load.csv, and resume.
"""

import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.paths import ROOT
from tests.sim_bridge.report.browser import MISSING, chromium

SWARM = sys.executable, "-m", "sim_bridge.cli"
SWEEP = "--scenario", "wifi-aggregated", "--sweep", "traffic.datagram_mbps=1,2,4,8"

# Of the tasks that arrived, the one that crossed the most links.
_CHOOSE_THE_WIDEST_SPLIT = """
return openReport(({ tasks }) => {
  const links = tasks.map((task) => task.on_time * taskSoFar(task, Infinity).flows.size);
  location.hash = `task=${links.indexOf(most(links)) + 1}`;
});
"""


def flight(browser, report):
    flags = "--scenario", "paper", "--seed", "0", "--fast", "--report", report
    subprocess.run([*SWARM, "run", *flags], check=True)
    browser.open(report, size=(1366, 740), scale=1.5)
    browser.driver.execute_script(_CHOOSE_THE_WIDEST_SPLIT)
    browser.until(lambda: browser.all("#paths table"))
    browser.driver.execute_script("document.querySelector('.charts').style.opacity = 0")
    return browser.driver.get_screenshot_as_png()


def live(browser, report):
    command = *SWARM, "run", "--scenario", "wifi-twin", "--duration", "120", "--live"
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as swarm:
        try:
            address = next(filter(None, (re.search(r"http://\S+", k) for k in swarm.stderr)))[0]
            browser.open(f"{address}#node=1", size=(1366, 700), scale=1.5)
            script = "return past.samples.filter((sample) => sample[1] !== null).length"
            while browser.driver.execute_script(script) < 6:
                time.sleep(1)
            return browser.driver.get_screenshot_as_png()
        finally:
            swarm.send_signal(signal.SIGINT)


def load(browser, report):
    table = ROOT / "runs" / "load.csv"
    table.parent.mkdir(exist_ok=True)
    subprocess.run([*SWARM, "compare", *SWEEP, "--csv", table, "--report", report], check=True)
    browser.open(report, size=(760, 900), scale=1.5)
    return browser.one("#curves section").screenshot_as_png


def main():
    figures = {each.__name__: each for each in (flight, live, load)}
    if MISSING or sys.argv[-1] not in figures:
        sys.exit(MISSING or __doc__)
    path = ROOT / "docs" / "figures" / f"{sys.argv[-1]}.png"
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        browser.driver.execute_cdp_cmd("Emulation.setScrollbarsHidden", {"hidden": True})
        path.write_bytes(figures[path.stem](browser, Path(folder, "report.html")))
    print(path)


if __name__ == "__main__":
    main()
