"""A scenario's backup lines, such as LTE. Each way has its own rate, delay and queue."""

import heapq
import math
from collections import Counter
from collections.abc import Iterator
from itertools import count
from typing import Any

from sim_bridge.wifi.channel import EVERYONE
from sim_bridge.world.radio import Backup
from sim_bridge.world.scenario import Scenario

INTERFACE = "backup0"
_QUEUE_S = 2.0  # a modem's is deep


class BackupLines:
    def __init__(self, scenario: Scenario) -> None:
        self.failed: list[int] = []  # nodes; a blocked link is the radio's alone
        self._settings = scenario.backup or Backup()
        self._ground, self._uavs = scenario.uavs, scenario.with_backup
        self._free_at: dict[tuple[int, int], float] = {}
        self._under_way: list[tuple[float, int, int, int, bytes]] = []
        self._order = count()
        self._counts = Counter(bytes=0, data_frames=0, lost_frames=0)

    @property
    def next_at(self) -> float:
        return self._under_way[0][0] if self._under_way else math.inf

    def send(self, sender: int, receiver: int, packet: bytes, is_data: bool, now: float) -> None:
        ends = self._uavs if sender == self._ground else [self._ground]
        for end in (each for each in ends if receiver in (each, EVERYONE)):
            start = max(self._free_at.get((sender, end), now), now)
            if start - now > _QUEUE_S or {sender, end} & set(self.failed):
                self._counts["lost_frames"] += 1
                continue
            sent = start + 8 * len(packet) / (1e6 * self._settings.rate_mbps)
            self._free_at[sender, end] = sent
            self._counts.update(bytes=len(packet), data_frames=int(is_data))
            arrival = sent + self._settings.delay_s, next(self._order), sender, end, packet
            heapq.heappush(self._under_way, arrival)

    def arrived(self, now: float) -> Iterator[tuple[int, int, bytes]]:
        """Each packet with its sender and its receiver."""
        while self.next_at <= now:
            yield heapq.heappop(self._under_way)[2:]

    def begin_traffic(self) -> None:
        self._counts = Counter(dict.fromkeys(self._counts, 0))

    def result(self) -> dict[str, Any]:
        return {"backup": dict(self._counts)} if self._uavs else {}
