"""The air around an interface: how much is used, how much is wanted, and how much there is.

Each router counts the airtime that its data frames are expected to take, and advertises that as a
share of the time. Its own share and those of the neighbours that it hears add up to what it hears.
Demand adds up in the same way.

Those airtimes rest on an assumed rate. So the sums are measured against the level at which the
channel has turned out to be `full`, and mean the same on a radio of any speed. That level is what
the busiest neighbourhood carries while queues stand. The air counts as *limited* only once they
have stood where several routers send, since holding a lone sender back gains nothing.
"""

import math
from collections.abc import Sequence
from typing import Final

from uav_router.protocol.tuples import made
from uav_router.protocol.wire.demand import NO_AIR_DEMAND, AirDemand, Pressure
from uav_router.protocol.wire.extensions import NO_AIR_USE, AirUse

# Times a fair link's: a dearer link is one to avoid, and its cost no measure.
MOST_AIRTIME: Final = 8.0
NEGLIGIBLE: Final = 0.002  # of the air; less demand is not told
_LEAST_FULL: Final = 0.02
_USE_MEMORY_S: Final = 0.6
_USUAL_MEMORY_S: Final = 3.0
_QUEUE_MEMORY_S: Final = 0.15
_STANDING_S: Final = 0.025
_ALONE: Final = 0.85  # of the air in use: a sender with more takes it from nobody
_LIMIT_LASTS_S: Final = 10.0  # once the air is less than half full
_FALLING_S: Final = 1.3
_RISING_S: Final = 0.5
_RECOVERY: Final = 0.15  # a second
_PEAK_MEMORY_S: Final = 30.0
_LEAST_OF_PEAK: Final = 0.4  # so that one hopeless link cannot talk the whole channel down


def smoothed(before: float, latest: float, elapsed_s: float) -> float:
    return _toward(before, latest, elapsed_s, _USE_MEMORY_S)


def _toward(before: float, latest: float, elapsed_s: float, memory_s: float) -> float:
    return before + (latest - before) * elapsed_s / (elapsed_s + memory_s)


class Rival:
    """What a neighbour has said of its air, and the share of its frames that are heard here."""

    def __init__(self, use: AirUse, demand: AirDemand, heard: float) -> None:
        self.use = use
        self.demand = demand
        self.heard = heard


class AirMeter:
    def __init__(self) -> None:
        self.use = NO_AIR_USE
        self.demand = NO_AIR_DEMAND
        self.full = 1.0
        self.usual_busy = 0.0
        self.is_cable = False  # two routers have it to themselves, so it is never limited
        self._peak = 0.0
        self._queue_s = 0.0
        self._limited_until = -math.inf

    @property
    def busy(self) -> float:
        """From 0 to 1."""
        return min(self.use.heard / self.full, 1.0)

    @property
    def others_busy(self) -> float:
        return min((self.use.heard - self.use.own) / self.full, 1.0)

    def count(self, sent_s: float, others: float, elapsed_s: float) -> None:
        own = smoothed(self.use.own, sent_s / elapsed_s, elapsed_s)
        self.use = made(AirUse, (own, own + others))
        self.usual_busy = _toward(self.usual_busy, self.busy, elapsed_s, _USUAL_MEMORY_S)

    def weigh(
        self,
        wanted: float,
        claimed: float,
        queue_s: float,
        rivals: Sequence[Rival],
        elapsed_s: float,
        now: float,
    ) -> None:
        """Take this router's own part of the demand, and add its neighbours'."""
        all_wanted, all_claimed, untold = wanted, claimed, 0.0
        busiest, longest_s = self.use.heard, 0.0
        for rival in rivals:
            busiest = max(busiest, min(2 * rival.heard, 1.0) * rival.use.heard)
            longest_s = max(longest_s, rival.heard * rival.heard * rival.demand.queue_s)
            all_wanted += rival.heard * rival.demand.wanted
            all_claimed += rival.heard * rival.demand.claimed
            if rival.demand is NO_AIR_DEMAND:  # an earlier release holds nothing back
                untold += rival.heard * rival.use.own
        self._queue_s = _toward(self._queue_s, queue_s, elapsed_s, _QUEUE_MEMORY_S)
        own_s = self._queue_s if self.use.own < _ALONE * busiest and not self.is_cable else 0.0
        longest_s, fullness = max(longest_s, own_s), (all_wanted + untold) / self.full
        if longest_s > _STANDING_S or (now < self._limited_until and fullness > 0.5):
            self._limited_until = now + _LIMIT_LASTS_S
        self._learn(busiest, max(longest_s, self._queue_s) > _STANDING_S, elapsed_s, now)
        if fullness < 10 * NEGLIGIBLE and wanted < NEGLIGIBLE:
            self.demand = NO_AIR_DEMAND
            return
        crowding = all_claimed / max(self.full - untold, self.full / 4)
        around = made(
            Pressure, (fullness, crowding if now < self._limited_until else 0.0, longest_s)
        )
        self.demand = made(AirDemand, (wanted, claimed, own_s, around))

    def _learn(self, busiest: float, stands: bool, elapsed_s: float, now: float) -> None:
        self._peak = max(busiest, _toward(self._peak, 0.0, elapsed_s, _PEAK_MEMORY_S))
        if stands:
            full = _toward(self.full, busiest, elapsed_s, _FALLING_S)
        else:
            full = max(self.full, _toward(self.full, busiest, elapsed_s, _RISING_S))
            full = max(full, min(full * (1 + _RECOVERY * elapsed_s), max(self._peak, 1.0)))
        least = _LEAST_OF_PEAK * self._peak if now < self._limited_until else busiest
        self.full = max(max(full, least), _LEAST_FULL)
