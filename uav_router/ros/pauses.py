"""DDS's threads stand still with the router's, so a pause dates all that they bring after it."""

import math

from uav_router.protocol.counters import LONG_PAUSE_S

_DRAIN_S = 0.5  # for DDS to hand over what it kept during a pause


class Pauses:
    def __init__(self) -> None:
        self._awake_at = math.inf
        self._ended_at = -math.inf
        self._length_s = 0.0

    def notice(self, now: float) -> None:
        """To be called several times a second."""
        if now - self._awake_at > LONG_PAUSE_S:
            self._ended_at, self._length_s = now, now - self._awake_at
        self._awake_at = now

    def outlasted(self, deadline_s: float, now: float) -> bool:
        """Whether what DDS brings now may have waited for longer than that."""
        return now < self._ended_at + _DRAIN_S and self._length_s > deadline_s
