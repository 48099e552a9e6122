"""Follows every packet of every task to one fate, judged by the bridge's clock.

A packet may have copies, when an acknowledgement was lost. It takes the best fate of any copy.
Nothing is inferred by subtraction: a packet that no router reported on is lost as `unaccounted`.
"""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim_bridge.ratios import percentiles_s, ratio, worst_ratio

# Fates in rising order; the reasons for a drop take the codes between the first two.
_UNACCOUNTED, _QUEUED, _LATE, _ON_TIME = 0, 253, 254, 255
_SETTLE_AFTER_SLOTS = 40  # by then every router has dropped its expired copies

Key = tuple[int, int]  # source id, stream number


@dataclass
class _Task:
    born_slot: int
    last_slot: int
    fates: NDArray[np.uint8]
    whole_on_time: bool = False


class PacketStats:
    def __init__(self, slot_s: float) -> None:
        self.generated = 0
        self.on_time = 0
        self._slot_s = slot_s
        self._open: dict[Key, _Task] = {}
        self._codes = {"unaccounted": _UNACCOUNTED}
        self._fates = np.zeros(_ON_TIME + 1, np.int64)
        self._tasks = self._tasks_on_time = 0
        self._generated_by: Counter[int] = Counter()  # source
        self._on_time_by: Counter[int] = Counter()
        self._delays: Counter[int] = Counter()  # packets by slots under way

    def born(self, key: Key, slot: int, packets: int, deadline_slots: int) -> None:
        self._open[key] = _Task(slot, slot + deadline_slots - 1, np.zeros(packets, np.uint8))
        self.generated += packets
        self._generated_by[key[0]] += packets
        self._tasks += 1

    def record(self, events: dict[str, Any], slot: int) -> None:
        """Take what a process of routers reported in a slot."""
        for source, number, index, packets, intact in events.get("arrived", ()):
            task = self._open[source, number]
            fate = _ON_TIME if slot <= task.last_slot else _LATE
            self._mark(task, index, packets, fate if intact else self._code("corrupted"))
            self._delays[slot - task.born_slot + 1] += packets * intact
            self.on_time += packets * (intact and fate == _ON_TIME)
        for source, number in events.get("whole", ()):
            task = self._open[source, number]
            task.whole_on_time = slot <= task.last_slot
        for source, number, index, packets, reason in events.get("dropped", ()):
            self._mark(self._open[source, number], index, packets, self._code(reason))
        for source, number, index, packets in events.get("held", ()):
            self._mark(self._open[source, number], index, packets, _QUEUED)

    def settle(self, slot: float) -> list[Key]:
        """Fold finished tasks into the totals, so that memory does not grow with the flight."""
        done = [k for k, task in self._open.items() if slot > task.last_slot + _SETTLE_AFTER_SLOTS]
        for key in done:
            task = self._open.pop(key)
            self._fates += np.bincount(task.fates, minlength=len(self._fates))
            self._on_time_by[key[0]] += int((task.fates == _ON_TIME).sum())
            self._tasks_on_time += task.whole_on_time
        return done

    def result(self) -> dict[str, Any]:
        self.settle(np.inf)
        fates = self._fates.tolist()
        drops = {reason: fates[code] for reason, code in self._codes.items() if fates[code]}
        lost = sum(drops.values())
        return {
            "on_time": ratio(fates[_ON_TIME], self.generated),
            "tasks_on_time": ratio(self._tasks_on_time, self._tasks),
            "worst_source_on_time": worst_ratio(self._on_time_by, self._generated_by),
            "loss": ratio(lost, self.generated),
            "packets": {
                "generated": self.generated,
                "on_time": fates[_ON_TIME],
                "late": fates[_LATE],
                "lost": lost,
                "queued": fates[_QUEUED],
            },
            "tasks": {"generated": self._tasks, "on_time": self._tasks_on_time},
            "delay_s": percentiles_s(self._delays, self._slot_s),
            "drops": drops,
        }

    def _code(self, reason: str) -> int:
        return self._codes.setdefault(reason, len(self._codes))

    @staticmethod
    def _mark(task: _Task, index: int, packets: int, fate: int) -> None:
        fates = task.fates[index : index + packets]
        np.maximum(fates, fate, out=fates)
