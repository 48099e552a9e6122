"""Asks a Wi-Fi driver for its readings in a thread, since some must ask their firmware in turn."""

import threading
from contextlib import closing, suppress
from typing import NamedTuple

from uav_router.net.nl80211 import Survey, Wireless
from uav_router.protocol.link.driver import READING_INTERVAL_S, Reading


class DriverReport(NamedTuple):
    readings: dict[bytes, Reading]
    busy: float | None


class DriverPoller:
    """On an interface that is not Wi-Fi, it never has a report."""

    def __init__(self, name: str) -> None:
        self.is_wireless = self.has_left = False
        self._latest: DriverReport | None = None
        self._closed = threading.Event()
        threading.Thread(target=self._poll, args=(name,), name="driver", daemon=True).start()

    def take(self) -> DriverReport | None:
        report, self._latest = self._latest, None
        return report

    def close(self) -> None:
        self._closed.set()

    def _poll(self, name: str) -> None:
        with suppress(OSError), closing(Wireless(name)) as wireless:
            self.is_wireless = True
            survey: Survey | None = None
            while not self._closed.wait(READING_INTERVAL_S):
                before, survey = survey, None
                with suppress(OSError):
                    survey = wireless.survey()
                with suppress(OSError):
                    self.has_left = wireless.has_left()
                    self._latest = DriverReport(wireless.stations(), busy_share(before, survey))


def busy_share(before: Survey | None, after: Survey | None) -> float | None:
    """None if the counters stand still, have started again, or make no sense."""
    if before is None or after is None or after.time_ms <= before.time_ms:
        return None
    share = (after.busy_ms - before.busy_ms) / (after.time_ms - before.time_ms)
    return share if 0 <= share <= 1 else None
