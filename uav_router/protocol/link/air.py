"""How busy the air around an interface is, as the routers on it tell each other.

Each router counts the airtime that its data frames are expected to take, and advertises that as a
share of the time. Its own share and those of the neighbours that it hears add up to what it hears.

Those airtimes rest on an assumed rate. So the sum is measured against the level at which the
channel has turned out to be full, and means the same on a radio of any speed.
"""

from typing import Final

from uav_router.protocol.tuples import made
from uav_router.protocol.wire.extensions import NO_AIR_USE, AirUse

# Times a fair link's: a dearer link is one to avoid, and its cost no measure.
MOST_AIRTIME: Final = 8.0
_FULL_MEMORY_S: Final = 2.0
_LEAST_FULL: Final = 0.02
_USE_MEMORY_S: Final = 0.3
_USUAL_MEMORY_S: Final = 3.0


def smoothed(before: float, latest: float, elapsed_s: float) -> float:
    return before + (latest - before) * elapsed_s / (elapsed_s + _USE_MEMORY_S)


def usual_level(before: float, busy: float, elapsed_s: float) -> float:
    return before + (busy - before) * elapsed_s / (elapsed_s + _USUAL_MEMORY_S)


def full_level(before: float, heard: float, is_congested: bool, elapsed_s: float) -> float:
    """The air is full while the radio's queue stands, and it can never be more than full."""
    if is_congested:
        before += (heard - before) * min(elapsed_s / _FULL_MEMORY_S, 1.0)
    return max(before, heard, _LEAST_FULL)


class AirMeter:
    def __init__(self) -> None:
        self.use = NO_AIR_USE
        self.full = 1.0
        self.usual_busy = 0.0

    def update(self, sent_s: float, others: float, is_congested: bool, elapsed_s: float) -> None:
        own = smoothed(self.use.own, sent_s / elapsed_s, elapsed_s)
        self.use = made(AirUse, (own, own + others))
        self.full = full_level(self.full, own + others, is_congested, elapsed_s)
        self.usual_busy = usual_level(self.usual_busy, self.busy, elapsed_s)

    @property
    def busy(self) -> float:
        """From 0 to 1."""
        return self.use.heard / self.full

    @property
    def others_busy(self) -> float:
        return (self.use.heard - self.use.own) / self.full
