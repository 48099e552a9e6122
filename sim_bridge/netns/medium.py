"""The paper's channel in continuous time. It reads a frame's length and its destination.

Each link sends its frames in order, at its capacity in this slot, and charges them by the byte.
A node's links share one queue limit. Broadcasts need a link, but none of its capacity.
"""

import heapq
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np
from numpy.typing import NDArray

from sim_bridge.netns.packets import is_for_everyone
from sim_bridge.netns.tap import hardware_address
from sim_bridge.world.air import Air
from sim_bridge.world.scenario import Scenario

Receiver = Callable[[bytes], bool]  # it says whether it took the frame


@dataclass(slots=True)
class _Link:
    free_at: float = -inf
    waiting: deque[bytes] = field(default_factory=deque)


class WallMedium:
    def __init__(
        self,
        scenario: Scenario,
        full_frame_bytes: int,
        queue_frames: Sequence[int],
        receivers: Sequence[Receiver],
        rng: np.random.Generator,
    ) -> None:
        """A model packet is a frame of `full_frame_bytes`."""
        self.transmissions = 0  # unicast frames, like `lost`
        self.lost: Counter[str] = Counter()
        self._slot_s_per_byte = scenario.slot_s / full_frame_bytes
        self._beacon_loss = scenario.beacon_loss
        self._frame_loss = scenario.radio.frame_loss
        self._cabled = Air(scenario, rng).cabled
        self._room = list(queue_frames)
        self._receivers = receivers
        self._rng = rng
        self._nodes = {hardware_address(node): node for node in range(len(receivers))}
        self._capacity: list[list[int]] = [[0] * len(receivers) for _ in receivers]
        self._links: defaultdict[tuple[int, int], _Link] = defaultdict(_Link)
        self._due: list[tuple[float, int, int]] = []  # a heap, of each link with frames waiting

    @property
    def next_due(self) -> float:
        return self._due[0][0] if self._due else inf

    def begin_slot(self, capacity: NDArray[np.int32]) -> None:
        """`capacity` is in full frames a slot, from row to column; 0 is no link."""
        self._capacity = capacity.tolist()

    def send(self, sender: int, frame: bytes, now: float) -> None:
        if is_for_everyone(frame):
            self._broadcast(sender, frame)
            return
        self.transmissions += 1
        receiver = self._nodes.get(frame[:6])
        if receiver is None:
            self.lost["no_link"] += 1
        else:
            self._offer(sender, receiver, frame, now)

    def serve(self, now: float) -> None:
        """Send what is due. A link keeps its own time, so waking late costs it no capacity."""
        while self.next_due <= now:
            _, sender, receiver = heapq.heappop(self._due)
            link = self._links[sender, receiver]
            while link.waiting and link.free_at <= now:
                link.free_at += self._transmit(sender, receiver, link.waiting.popleft())
                self._room[sender] += 1
            if link.waiting:
                heapq.heappush(self._due, (link.free_at, sender, receiver))

    def _offer(self, sender: int, receiver: int, frame: bytes, now: float) -> None:
        link = self._links[sender, receiver]
        if not link.waiting and link.free_at <= now:
            link.free_at = now + self._transmit(sender, receiver, frame)
        elif not self._room[sender]:
            self.lost["over_capacity"] += 1
        else:
            if not link.waiting:
                heapq.heappush(self._due, (link.free_at, sender, receiver))
            link.waiting.append(frame)
            self._room[sender] -= 1

    def _transmit(self, sender: int, receiver: int, frame: bytes) -> float:
        """Return the frame's time on the air. It arrives as that begins."""
        capacity = self._capacity[sender][receiver]
        if not capacity:
            self.lost["no_link"] += 1
            return 0.0
        can_fade = self._frame_loss and not self._cabled[sender, receiver]
        if can_fade and self._rng.random() < self._frame_loss:
            self.lost["frame_loss"] += 1
        elif not self._receivers[receiver](frame):
            self.lost["interface_down"] += 1
        return len(frame) * self._slot_s_per_byte / capacity

    def _broadcast(self, sender: int, frame: bytes) -> None:
        loss = self._beacon_loss
        for receive, capacity in zip(self._receivers, self._capacity[sender], strict=True):
            if capacity and not (loss and self._rng.random() < loss):
                receive(frame)
