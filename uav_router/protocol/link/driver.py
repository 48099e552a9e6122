"""What a radio's driver says of its links, and how far that is believed.

What always holds:
- A rate can raise a link's cost, by `MOST_RAISED` at most, and never lowers it. It has no say in
  windows or pacing. So a driver that flatters changes nothing.
- A signal stands for a link's length, where positions are missing and beacons bear it out.
- Only the ratio between the links of one interface counts. So neither does one that is stuck.
- Readings that frames contradict are set aside for a while, on all links of the interface.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Final, NamedTuple

from uav_router.protocol.link.cost import DISTRUST_S, airtime_at

READING_INTERVAL_S: Final = 0.5
MOST_RAISED: Final = 3.0
_ATTEMPT_S: Final = 200e-6  # 802.11's backoff, preamble and acknowledgement, whatever the rate
_LEARNING_FRAMES: Final = 50  # rate control starts low on a link that has been idle
_MEMORY_FRAMES: Final = 100
_MOST_GAIN: Final = 0.3  # of one reading, since the last frame's rate may be a mere probe
_RATE_LASTS_S: Final = 3.0
_LEVEL_DB: Final = 3
_LEVEL_LASTS_S: Final = 30.0
# Of the time busy: beyond it, collisions lower every rate and say nothing of a link.
_CROWDED: Final = 0.7
_CONTRADICTION: Final = 2.0
_FADING_GAIN: Final = 0.2
_NEAREST_DB: Final = 20.0
_DB_A_DECADE: Final = 27.0  # of length, as is usual between aircraft and the ground


class Reading(NamedTuple):
    """Of one neighbour. What the driver does not have is None."""

    signal_dbm: float | None = None
    rate_bps: float | None = None  # toward it
    frames: int | None = None  # sent to it so far
    retries: int | None = None


class Evidence(NamedTuple):
    """What frames say of one link."""

    hardware_address: bytes
    airtime_s: float
    round_trip_s: float  # the shortest; infinite if unknown


@dataclass(slots=True)
class Station:
    reading: Reading
    retry_share: float | None = None  # retries for each frame
    frames_in_use: int = 0
    used_at: float = -math.inf
    airtime_s: float | None = None  # while it is in use
    fading_db: float = 0.0  # from one reading to the next, smoothed


class DriverReadings:
    def __init__(self, frame_bytes: int) -> None:
        self.stations: dict[bytes, Station] = {}  # by hardware address
        self.busy: float | None = None  # the share of the time in which the channel was sensed busy
        self._frame_bits = 8 * frame_bytes
        self._levels: dict[int, tuple[float, float]] = {}  # by signal: the airtime, and when
        self._fastest_s = math.inf
        self._reported_at = self._distrusted_until = -math.inf

    def take(
        self, readings: Mapping[bytes, Reading], busy: float | None, is_congested: bool, now: float
    ) -> None:
        self.busy, self._reported_at = busy, now
        self.stations = {key: self.stations.get(key) or Station(r) for key, r in readings.items()}
        self._levels = {k: v for k, v in self._levels.items() if now - v[1] < _LEVEL_LASTS_S}
        is_crowded = is_congested or (busy or 0) > _CROWDED
        for key, station in self.stations.items():
            self._follow(station, readings[key], is_crowded, now)
        known_s = [each.airtime_s for each in self.stations.values() if each.airtime_s]
        self._fastest_s = min([*known_s, *(v[0] for v in self._levels.values())], default=math.inf)

    def length(self, link: bytes, ahead_s: float, now: float) -> float:
        """What the signal stands for, some time from now; NaN if unknown. Only its ratios count."""
        station = self.stations.get(link)
        signal_dbm = station.reading.signal_dbm if station else None
        if station is None or signal_dbm is None or now - self._reported_at > _RATE_LASTS_S:
            return math.nan
        loss_db = station.fading_db * ahead_s / READING_INTERVAL_S - signal_dbm
        return math.pow(10.0, min(max(loss_db - _NEAREST_DB, 0.0), 130.0) / _DB_A_DECADE)

    def is_trusted(self, now: float) -> bool:
        return now >= self._distrusted_until

    def judge(self, links: Sequence[Evidence], now: float) -> None:
        """No frame takes longer than a round trip, and the slow links are not the good ones."""
        told = [(s, link) for link in links if (s := self._airtime_s(link.hardware_address))]
        if not told:
            return
        fast_s, fast = min(told)
        if any(
            told_s > link.round_trip_s
            or min(told_s / fast_s, fast.airtime_s / link.airtime_s) > _CONTRADICTION
            for told_s, link in told
        ):
            self._distrusted_until = now + DISTRUST_S

    def raised_s(self, link: bytes, airtime_s: float, nominal_s: float, now: float) -> float:
        """The cost of a link to which frames and positions give `airtime_s`."""
        told_s = self._airtime_s(link)
        if not told_s or not self.is_trusted(now) or now - self._reported_at > _RATE_LASTS_S:
            return airtime_s
        scaled_s = nominal_s * airtime_at(0) * told_s / self._fastest_s
        return min(max(airtime_s, scaled_s), MOST_RAISED * airtime_s)

    def _airtime_s(self, link: bytes) -> float | None:
        """An idle link has no rate. It is at best as fast as one with a stronger signal was."""
        station = self.stations.get(link)
        if station is None or station.airtime_s or station.reading.signal_dbm is None:
            return station.airtime_s if station else None
        own = int(station.reading.signal_dbm // _LEVEL_DB)
        stronger = [level for level in self._levels if level >= own]
        return self._levels[min(stronger)][0] if stronger else None

    def _follow(self, station: Station, reading: Reading, is_crowded: bool, now: float) -> None:
        before, station.reading = station.reading, reading
        if before.signal_dbm is not None and reading.signal_dbm is not None:
            fallen_db = before.signal_dbm - reading.signal_dbm
            station.fading_db += _FADING_GAIN * (fallen_db - station.fading_db)
        if now - station.used_at > _RATE_LASTS_S:
            station.frames_in_use, station.airtime_s = 0, None
        frames = _increase(before.frames, reading.frames)
        if not frames:
            return
        station.used_at = now
        station.frames_in_use += frames
        gain = min(frames / (frames + _MEMORY_FRAMES), _MOST_GAIN)
        if (retries := _increase(before.retries, reading.retries)) is not None:
            share = station.retry_share or 0.0
            station.retry_share = share + gain * (retries / frames - share)
        if is_crowded or not reading.rate_bps or station.frames_in_use < _LEARNING_FRAMES:
            return
        attempt_s = _ATTEMPT_S + self._frame_bits / reading.rate_bps
        latest_s = attempt_s * (1 + (station.retry_share or 0.0))
        usual_s = station.airtime_s or min(latest_s, self._fastest_s)
        station.airtime_s = _toward(usual_s, latest_s, gain)
        if reading.signal_dbm is not None:
            level = int(reading.signal_dbm // _LEVEL_DB)
            usual_s = self._levels.get(level, (station.airtime_s,))[0]
            self._levels[level] = _toward(usual_s, latest_s, gain), now


def _increase(before: int | None, after: int | None) -> int | None:
    """None if there is no counter, or it has started again."""
    return None if before is None or after is None or after < before else after - before


def _toward(usual_s: float, latest_s: float, gain: float) -> float:
    return usual_s * (latest_s / usual_s) ** gain
