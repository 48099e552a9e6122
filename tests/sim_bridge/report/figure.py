"""`python -m tests.sim_bridge.report.figure` flies a swarm and draws the README's picture of it."""

import sys
import tempfile
from pathlib import Path

from tests.paths import ROOT
from tests.sim_bridge.report.browser import MISSING, chromium
from tests.sim_bridge.report.mission import uav_swarm

FIGURE = ROOT / "docs" / "figures" / "flight.png"


def main():
    if MISSING:
        sys.exit(MISSING)
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "flight.html")
        uav_swarm("run", "--scenario", "paper", "--seed", 0, "--fast", "--report", report)
        with chromium() as browser:
            browser.driver.execute_cdp_cmd("Emulation.setScrollbarsHidden", {"hidden": True})
            browser.open(report, size=(1366, 740), scale=1.5)
            browser.driver.execute_script(_CHOOSE_THE_WIDEST_SPLIT)
            browser.until(lambda: browser.all("#paths table"))
            browser.driver.execute_script("document.querySelector('.charts').style.opacity = 0")
            FIGURE.parent.mkdir(exist_ok=True)
            browser.driver.save_screenshot(FIGURE)
    print(FIGURE)


# Of the tasks that arrived, the one that crossed the most links.
_CHOOSE_THE_WIDEST_SPLIT = """
return openReport(({ tasks }) => {
  const links = tasks.map((task) => task.on_time * taskSoFar(task, Infinity).flows.size);
  location.hash = `task=${links.indexOf(most(links)) + 1}`;
});
"""

if __name__ == "__main__":
    main()
