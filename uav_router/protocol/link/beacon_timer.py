"""When an interface's next beacon goes: with jitter (RFC 5148), and within a budget of air.

The routers that hear each other share the budget equally, so the interval grows with the crowd
and with the size of a beacon. `beacon_interval_s` is its floor.
"""

import math
import random
from typing import Final

AIR_SHARE: Final = 0.085
MAX_INTERVAL_S: Final = 2.0
BUSY_PPS: Final = 100
_BUSY_INTERVAL_S: Final = 0.2  # data needs the air, and acknowledgements bring the news
JITTER: Final = 0.25  # a beacon comes early by up to this share of the interval
UNDERLAY_BYTES: Final = 96  # UDP, IP, the link layer's header, and its preamble
CREDIT_PER_BEACON: Final = 0.1  # toward a beacon ahead of its time
MOST_CREDIT: Final = 3.0


def interval_s(neighbours: int, beacon_bytes: float, rate_bps: float, is_busy: bool) -> float:
    airtime_s = 8 * (beacon_bytes + UNDERLAY_BYTES) / rate_bps
    mean_s = (neighbours + 1) * airtime_s * (1 + CREDIT_PER_BEACON) / AIR_SHARE
    if is_busy:
        mean_s = max(mean_s, _BUSY_INTERVAL_S)
    return min(mean_s / (1 - JITTER / 2), MAX_INTERVAL_S)


class BeaconTimer:
    def __init__(self, floor_s: float, broadcast_rate_bps: float, rng: random.Random) -> None:
        """At an infinite rate beacons take no air and cannot collide, so they keep exact time."""
        self.due_at = -math.inf
        self.sent_at = -math.inf
        self.number = 0
        self.interval_s = floor_s
        self._floor_s = floor_s
        self._rate_bps = self._set_rate_bps = broadcast_rate_bps
        self._rng = rng
        self._jitter = JITTER if broadcast_rate_bps < math.inf else 0.0
        self._mean_bytes = 0.0
        self._data_frames = 0  # since the last beacon
        self._credit = MOST_CREDIT

    def limit_rate(self, fastest_link_bps: float) -> None:
        """Broadcasts are no faster than the fastest link. 0: no link has shown its rate."""
        self._rate_bps = min(self._set_rate_bps, fastest_link_bps or math.inf)

    def count_data(self, frames: int) -> None:
        """Sent or received."""
        self._data_frames += frames

    def schedule(self, neighbours: int, now: float, least_s: float = 0.0) -> None:
        """A beacon goes now: set `interval_s`, within which the next one follows."""
        data_frames, self._data_frames = self._data_frames, 0
        is_busy = self._jitter and data_frames > BUSY_PPS * (now - self.sent_at + self._floor_s)
        budgeted_s = interval_s(neighbours, self._mean_bytes, self._rate_bps, bool(is_busy))
        self.interval_s = max(self._floor_s, budgeted_s, least_s)
        self.due_at = now + self.interval_s * (1 - self._jitter * self._rng.random())
        self.sent_at = now
        self.number = (self.number + 1) % 2**16
        self._credit = min(self._credit + CREDIT_PER_BEACON, MOST_CREDIT)

    def count(self, frame_bytes: int) -> None:
        self._mean_bytes += (frame_bytes - self._mean_bytes) / (4 if self._mean_bytes else 1)

    def wake(self, gap_s: float, now: float) -> None:
        """The next beacon goes now, or this long after the last, if the budget allows that."""
        gap_s = max(gap_s, interval_s(1, self._mean_bytes, self._rate_bps, False))
        self.due_at = min(self.due_at, max(now, self.sent_at + gap_s))

    def hurry(self, now: float) -> None:
        """There is news that neighbours should not wait a whole interval for."""
        soon = now + self._floor_s * self._rng.random()
        if self._jitter and self._credit >= 1 and soon < self.due_at - self._floor_s:
            self._credit -= 1
            self.due_at = soon
