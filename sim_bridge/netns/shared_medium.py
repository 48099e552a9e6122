"""The paper's `shared` channel in continuous time. `Air` shares out the time, as in a slot.

A turn is a short slot, and is counted in bytes. A link sends while it has credit from its turns.
"""

from collections import Counter
from collections.abc import Sequence
from math import inf

import numpy as np

from sim_bridge.netns.medium import Receiver, WallMedium
from sim_bridge.world.air import Air
from sim_bridge.world.scenario import Scenario

_TURN_S = 0.002


class SharedMedium(WallMedium):
    def __init__(
        self,
        scenario: Scenario,
        full_frame_bytes: int,
        queue_frames: Sequence[int],
        receivers: Sequence[Receiver],
        rng: np.random.Generator,
    ) -> None:
        super().__init__(scenario, full_frame_bytes, queue_frames, receivers, rng)
        self._air = Air(scenario, rng)
        self._longest_turn_s = scenario.slot_s
        self._turn_began = 0.0
        self._unpaid_bytes: Counter[tuple[int, int]] = Counter()  # of each link with a queue
        self._credit_bytes: Counter[tuple[int, int]] = Counter()
        nothing = np.zeros((len(receivers), len(receivers)), np.int32)
        self._air.begin_slot(nothing)
        self._air.grant(nothing)  # it is compiled now, and not in flight

    @property
    def next_due(self) -> float:
        return self._turn_began + _TURN_S if self._unpaid_bytes else inf

    def serve(self, now: float) -> None:
        if now < self.next_due:
            return
        turn_s, self._turn_began = min(now - self._turn_began, self._longest_turn_s), now
        exact_bytes = np.array(self._capacity) * (turn_s / self._slot_s_per_byte)
        capacity = np.ceil(np.minimum(exact_bytes, 2**30)).astype(np.int32)
        wanted = np.zeros_like(capacity)
        for ends, size_bytes in self._unpaid_bytes.items():
            wanted[ends] = min(size_bytes, capacity[ends])
        self._air.begin_slot(capacity)
        granted = self._air.grant(wanted)
        for ends in list(self._unpaid_bytes):
            self._spend(ends, granted.item(ends) if capacity[ends] else self._unpaid_bytes[ends])

    def _offer(self, sender: int, receiver: int, frame: bytes, now: float) -> None:
        if not self._room[sender]:
            self.lost["over_capacity"] += 1
            return
        if not self._unpaid_bytes:
            self._turn_began = now
        self._links[sender, receiver].waiting.append(frame)
        self._room[sender] -= 1
        self._unpaid_bytes[sender, receiver] += len(frame)

    def _spend(self, ends: tuple[int, int], size_bytes: int) -> None:
        self._unpaid_bytes[ends] -= size_bytes
        self._credit_bytes[ends] += size_bytes
        waiting = self._links[ends].waiting
        while waiting and len(waiting[0]) <= self._credit_bytes[ends]:
            self._credit_bytes[ends] -= len(waiting[0])
            self._transmit(*ends, waiting.popleft())
            self._room[ends[0]] += 1
        if not waiting:
            del self._unpaid_bytes[ends], self._credit_bytes[ends]
