"""Ratios such as the share of tasks on time. A ratio of nothing is None, and counts in no mean."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim_bridge.seeds import half_interval


def ratio(part: int, whole: int) -> float | None:
    return part / whole if whole else None


def mean_of(ratios: ArrayLike | list[float | None]) -> float | None:
    known = _known(ratios)
    return float(known.mean()) if len(known) else None


def margin_of(ratios: ArrayLike | list[float | None]) -> float | None:
    """Half the width of the mean's 95% interval, which takes two ratios."""
    known = _known(ratios)
    return float(half_interval(known)) if len(known) > 1 else None


def percent(share: float | None, sign: str = "%") -> str:
    return "-" if share is None else f"{100 * share:.1f}{sign}"


def gain(differences: ArrayLike) -> str:
    """The mean of paired differences, in points, with its margin."""
    mean, margin = mean_of(differences), margin_of(differences)
    return "-" if mean is None else f"{100 * mean:+.1f} ± {percent(margin, '')}"


def percentiles_s(packets: Mapping[int, int], unit_s: float) -> dict[str, float | None]:
    """Of delays, from the packets that took each number of units."""
    delays = sorted(packets)
    running = np.cumsum([packets[each] for each in delays])
    return {
        f"p{rank}": round(delays[running.searchsorted(running[-1] * rank / 100)] * unit_s, 6)
        if delays
        else None
        for rank in (50, 90, 99)
    }


def _known(ratios: ArrayLike | list[float | None]) -> NDArray[np.float64]:
    """An array holds None as NaN."""
    values = np.asarray(ratios, float)
    return values[~np.isnan(values)]


def worst_ratio(parts: Mapping[int, int], wholes: Mapping[int, int]) -> float | None:
    return min((parts.get(key, 0) / whole for key, whole in wholes.items() if whole), default=None)
