"""The bytes of each task, which its source sends and the ground checks."""

import math

import numpy as np

from sim_bridge.world.scenario import Scenario

_OFFSETS = 1_000_003
_STRIDE = 7919


class PayloadGenerator:
    """Tasks are windows, each at its own offset, on one block of random bytes."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._packet_bytes = scenario.packet_bytes
        largest = math.ceil(scenario.largest_task_mb * 1e6) + scenario.packet_bytes
        self._block = np.random.default_rng(seed).bytes(_OFFSETS + largest)

    def of(self, task: int, packets: int) -> bytes:
        start = self._start(task, 0)
        return self._block[start : start + packets * self._packet_bytes]

    def matches(self, task: int, index: int, packets: int, data: bytes) -> bool:
        """Whether `data` is exactly these packets of the task."""
        whole = len(data) == packets * self._packet_bytes
        return whole and self._block.startswith(data, self._start(task, index))

    def _start(self, task: int, index: int) -> int:
        return task * _STRIDE % _OFFSETS + index * self._packet_bytes
