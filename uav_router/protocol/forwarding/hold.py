"""Carries out a policy's holding back at a source on shared air.

What may leave in a slot is spread over it, since a burst would collide with itself further on.

Datagrams that are held for long would all arrive old. So a flow's queue is allowed ever less time
while it stands, and more again when it runs empty. A burst can wait, and TCP keeps its share full.
"""

import math
from typing import Final

from uav_router.protocol.forwarding.buffer import QueueKey

_ANY: Final = 2**31
_BURST_S: Final = 0.016  # a busy host wakes this rarely
# Times a datagram's lifetime: how long it may wait at first and at last, how quickly the one turns
# into the other, and how much of a queue's standing is remembered.
_FIRST_WAIT: Final = 0.8
_LEAST_WAIT: Final = 0.04
_SHORTENING: Final = 0.5
_LONGEST_STOOD: Final = 2.0
_FORGOTTEN_S: Final = 1.0
_RELIEF: Final = 6.0  # a moment without packets makes up for so many with them
_LEAST_PACKETS: Final = 2


class _Standing:
    def __init__(self, lifetime_s: float, now: float) -> None:
        self.stood = 0.0  # in lifetimes
        self.at = now  # when a packet last came or left
        self._lifetime_s = lifetime_s

    def advance(self, is_empty: bool, now: float) -> None:
        gained = (now - self.at) / self._lifetime_s * (-_RELIEF if is_empty else 1.0)
        self.stood, self.at = min(max(self.stood + gained, 0.0), _LONGEST_STOOD), now

    def wait_s(self) -> float:
        return self._lifetime_s * max(
            _FIRST_WAIT * math.exp(-self.stood / _SHORTENING), _LEAST_WAIT
        )


class Hold:
    def __init__(self) -> None:
        self.is_on = False  # packets are held back for want of air
        self._rate_pps = math.inf
        self._tokens = self._bucket = 0.0
        self._filled_at = -math.inf
        self._flows: dict[QueueKey, _Standing] = {}

    @property
    def is_watching(self) -> bool:
        """Whether `places` is to be asked."""
        return self.is_on or bool(self._flows)

    def set(self, is_on: bool, rate_pps: float, now: float) -> None:
        """An infinite rate spreads nothing."""
        was_free, self.is_on = self._rate_pps == math.inf, is_on
        self.room(now)
        self._rate_pps, self._filled_at = rate_pps, now
        self._bucket = max(2.0, rate_pps * _BURST_S) if 0 < rate_pps < math.inf else 0.0
        self._tokens = min(1.0 if was_free else self._tokens, self._bucket)
        if self._flows:
            since = now - _FORGOTTEN_S
            self._flows = {key: each for key, each in self._flows.items() if each.at > since}

    def room(self, now: float) -> int:
        """The packets that may leave now."""
        if self._rate_pps == math.inf:
            return _ANY
        self._tokens = min(self._tokens + (now - self._filled_at) * self._rate_pps, self._bucket)
        self._filled_at = now
        return max(int(self._tokens + 1e-6), 0)

    def ready_at(self) -> float:
        return self._filled_at + (1 - self._tokens) / self._rate_pps if self._rate_pps else math.inf

    def spend(self, key: QueueKey, packets: int, now: float) -> None:
        self._tokens = max(self._tokens - packets, -1.0)
        if self._flows and (flow := self._flows.get(key)):
            flow.advance(False, now)

    def places(
        self, key: QueueKey, waiting: int, sent_pps: float, lifetime_s: float, now: float
    ) -> int:
        """How many datagrams may join so many of their flow."""
        flow = self._flows.get(key)
        if flow:
            flow.advance(not waiting, now)
        if not self.is_on:
            return _ANY
        flow = flow or self._flows.setdefault(key, _Standing(max(lifetime_s, 1e-3), now))
        if flow.stood < _SHORTENING / 2:
            return _ANY
        return max(max(_LEAST_PACKETS, math.ceil(flow.wait_s() * sent_pps)) - waiting, 0)
