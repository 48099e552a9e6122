"""Learns a radio's range in flight: the distance at which half of all beacons arrive.

The share that arrives at distance d is taken to be clear / (1 + (d / range) ^ steepness), where
`clear` is what collisions leave of the beacons at any distance. Both are fitted by maximum
likelihood to the beacons of all neighbours together, so a few wrong positions move them little.
"""

import math
from typing import Final

import numpy as np

STEEPNESS: Final = 10
_STEP: Final = 0.04  # of the logarithm of a distance, from one bin to the next
_BINS: Final = 280  # from 1 m to 70 km
_MEMORY_S: Final = 90.0
_MIN_BEACONS: Final = 20
_PLAUSIBLE: Final = 2.0  # a fit is plausible within this of the best log-likelihood
_EXPLAINING: Final = 10.0  # of log-likelihood, over that of one share for all distances
_BEYOND_BINS: Final = round(math.log(1.5) / _STEP)
_OUTLIERS: Final = 0.02
_CLEAR: Final = np.array([0.995, 0.95, 0.88, 0.78, 0.65, 0.5])


def delivery_at(reach: float) -> float:
    """The share of beacons that cross `reach` times the range, collisions aside."""
    return 1 / (1 + min(reach, 10.0) ** STEEPNESS)


def _delivery_by_offset() -> np.ndarray:
    """[clear, bins that a distance lies beyond the range + _BINS - 1]."""
    beyond = np.arange(1 - _BINS, _BINS) * _STEP
    return _CLEAR[:, None] * (_OUTLIERS + (1 - _OUTLIERS) / (1 + np.exp(STEEPNESS * beyond)))


_LOG_HEARD: Final = np.log(_delivery_by_offset())
_LOG_MISSED: Final = np.log1p(-_delivery_by_offset())


class RangeEstimator:
    def __init__(self) -> None:
        self.range_m = 0.0  # 0 until enough beacons with positions have come
        self.clear = 1.0
        self.explains = False  # whether the distances tell which beacons are lost
        self._heard = [0.0] * _BINS
        self._missed = [0.0] * _BINS
        self._used: set[int] = set()
        self._fitted_at: float | None = None

    def observe(self, distance_m: float, heard: int, missed: int) -> None:
        place = min(int(math.log(max(distance_m, 1.0)) / _STEP), _BINS - 1)
        self._heard[place] += heard
        self._missed[place] += missed
        self._used.add(place)

    def fit(self, now: float) -> None:
        kept = math.exp(((self._fitted_at or now) - now) / _MEMORY_S)
        self._fitted_at = now
        if not self._used:
            return
        low, end = min(self._used), max(self._used) + 1
        heard, missed = np.array(self._heard[low:end]), np.array(self._missed[low:end])
        self._heard[low:end] = (heard * kept).tolist()
        self._missed[low:end] = (missed * kept).tolist()
        if heard.sum() < _MIN_BEACONS:
            return
        window = slice(low, end + _BINS - 1)
        likelihood = np.array(
            [
                np.correlate(log_heard[window], heard) + np.correlate(log_missed[window], missed)
                for log_heard, log_missed in zip(_LOG_HEARD, _LOG_MISSED, strict=True)
            ]
        )[:, ::-1]
        by_range = likelihood.max(0)
        arrived, lost = float(heard.sum()), float(missed.sum()) + 1e-9
        blind = arrived * math.log(arrived / (arrived + lost)) + lost * math.log(
            lost / (arrived + lost)
        )
        self.explains = float(by_range.max()) > blind + _EXPLAINING
        plausible = np.flatnonzero(by_range > by_range.max() - _PLAUSIBLE)
        # Until a neighbour has flown out of reach, the beacons give only a lower bound.
        place = min(round(plausible.mean()), plausible[0] + _BEYOND_BINS)
        self.range_m = math.exp((place + 0.5) * _STEP)
        self.clear = float(_CLEAR[likelihood[:, place].argmax()])
