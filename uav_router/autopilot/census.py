"""Tells which of the aircraft on a MAVLink stream is this router's."""

import math

_LISTEN_S = 2.0  # every autopilot sends a heartbeat each second
_REMEMBERED_S = 10.0


class Census:
    def __init__(self, told: int, router_id: int) -> None:
        """`told` is a system id, or 0."""
        self._told = told
        self._router_id = router_id
        self._heard_at: dict[int, float] = {}  # by system
        self._began_at = math.inf

    def hear(self, system: int, now: float) -> None:
        self._heard_at[system] = now
        self._began_at = min(self._began_at, now)

    def own(self, now: float) -> int:
        """The system that it was told, or that has the router's id, or the only one. Or else 0."""
        if self._told:
            return self._told
        if self._router_id in self._heard_at:
            return self._router_id
        is_alone = len(self._heard_at) == 1 and now - self._began_at >= _LISTEN_S
        return next(iter(self._heard_at)) if is_alone else 0

    def is_ambiguous(self, now: float) -> bool:
        """It stays so when all but one fall silent, since that one need not be this router's."""
        return len(self._heard_at) > 1 and not self.own(now)

    def others(self, now: float) -> list[int]:
        since = -math.inf if self.is_ambiguous(now) else now - _REMEMBERED_S
        return sorted({each for each, at in self._heard_at.items() if at > since} - {self.own(now)})
