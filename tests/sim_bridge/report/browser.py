"""A real Chromium, with no way out to the network."""

import os
import shutil
from contextlib import contextmanager

from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
DRIVER = shutil.which("chromedriver")
MISSING = "" if CHROMIUM and DRIVER else "chromium and chromedriver are not both on the PATH"

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


class Browser:
    def __init__(self, driver):
        self.driver = driver

    def open(self, path, fragment="", size=(1366, 700), scale=1, touch=False):
        metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": scale, "mobile": False}
        self.driver.get("about:blank")
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.driver.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": touch})
        self.driver.get(path if isinstance(path, str) else f"{path.as_uri()}#{fragment}")
        self.until(lambda: self.all("body[data-ready]"))

    def until(self, condition):
        def checked(_):
            assert not (errors := self.errors()), errors
            return condition()

        return WebDriverWait(self.driver, 60, 0.05).until(checked)

    def errors(self):
        return [entry["message"] for entry in self.driver.get_log("browser")]

    def one(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def all(self, selector):
        return self.driver.find_elements(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return self.driver.execute_script(script, selector)

    def rows(self, selector):
        """A table's rows, each by its columns' titles."""
        titles, cells = self.texts(f"{selector} th"), self.texts(f"{selector} td")
        starts = range(0, len(cells), len(titles))
        return [dict(zip(titles, cells[start:], strict=False)) for start in starts]

    def touch(self, *strokes):
        """Each finger goes from the first of its two places to the second."""
        send, steps = self.driver.execute_cdp_cmd, 6
        for step in range(steps + 1):
            points = [
                {"id": n, "x": x + (u - x) * step / steps, "y": y + (v - y) * step / steps}
                for n, ((x, y), (u, v)) in enumerate(strokes)
            ]
            kind = "touchMove" if step else "touchStart"
            send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    def middle(self, selector):
        script = "return document.querySelector(arguments[0]).getBoundingClientRect()"
        box = self.driver.execute_script(script, selector)
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def press(self, *keys):
        webdriver.ActionChains(self.driver).send_keys(*keys).perform()

    def overflows(self):
        script = "const page = document.documentElement; return page.scrollWidth > page.clientWidth"
        return self.driver.execute_script(script)


@contextmanager
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    options.set_capability("goog:loggingPrefs", {"browser": "WARNING"})
    for flag in _FLAGS + ("--no-sandbox",) * (os.geteuid() == 0):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as driver:
        yield Browser(driver)
