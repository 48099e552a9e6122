"""The radio medium: who receives which frames in a slot. It never looks inside one."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from sim_bridge.swarm.ipc_channel import BROADCAST, HEARER, Frames
from sim_bridge.world.air import Air
from sim_bridge.world.scenario import Scenario


class Medium:
    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self.lost: Counter[str] = Counter()  # data frames, by reason
        self._slot_s = scenario.slot_s
        self._beacon_loss = scenario.beacon_loss
        self._air = Air(scenario, rng)
        self._rng = rng
        self._capacity: NDArray[np.int32] = np.zeros((0, 0), np.int32)
        self._used: Counter[tuple[int, int]] = Counter()
        self._granted = self._capacity  # on a shared channel, the frames that have airtime

    def begin_slot(self, capacity: NDArray[np.int32]) -> None:
        """`capacity` is in frames a slot, from row to column; 0 is no link."""
        self._capacity = capacity
        self._used.clear()
        self._air.begin_slot(capacity)

    def carry(self, sent: Iterable[Frames]) -> list[Frames]:
        """What arrives. Senders take their turns in random order, whichever process they are in."""
        turn = self._rng.permutation(len(self._capacity)).tolist()
        arrived: list[Frames] = []
        in_turn = sorted(sent, key=lambda each: turn[each.sender])
        if self._air.shared:
            self._contend(in_turn)
        for frames in in_turn:
            if frames.receiver == BROADCAST:
                arrived.append(self._broadcast(frames))
            else:
                arrived += self._unicast(frames)
        return arrived

    def _contend(self, sent: list[Frames]) -> None:
        wanted = np.zeros_like(self._capacity)
        for sender, receiver, frame_bytes, control, _, data, _ in sent:
            if not control and receiver != BROADCAST:
                wanted[sender, receiver] += -(-len(data) // frame_bytes)
        self._granted = self._air.grant(np.minimum(wanted, self._capacity))

    def _broadcast(self, frames: Frames) -> Frames:
        nodes = self._capacity[frames.sender].nonzero()[0]
        if self._beacon_loss:
            nodes = nodes[self._rng.random(len(nodes)) >= self._beacon_loss]
        hearers = np.empty(len(nodes), HEARER)
        hearers["node"] = nodes
        hearers["rate_pps"] = self._capacity[nodes, frames.sender] / self._slot_s
        return frames._replace(hearers=hearers.tobytes())

    def _unicast(self, frames: Frames) -> list[Frames]:
        sender, receiver, frame_bytes, control, _, data, _ = frames
        capacity = self._capacity.item(sender, receiver)
        count = -(-len(data) // frame_bytes)
        if control:
            carried = count if capacity else 0
        else:
            carried = min(count, capacity - self._used[sender, receiver])
            self._used[sender, receiver] += carried
            if carried < count:
                self.lost["over_capacity" if capacity else "no_link"] += count - carried
            if self._air.shared and carried:
                carried = self._take_airtime(sender, receiver, carried)
        runs = [[0, carried]] if carried else []
        if self._air.frame_loss and not control:
            kept = self._air.survivors(sender, receiver, carried)
            edges = np.flatnonzero(np.diff(kept, prepend=False, append=False))
            runs = edges.reshape(-1, 2).tolist()
            if lost := carried - int(kept.sum()):
                self.lost["frame_loss"] += lost
        about = sender, receiver, frame_bytes, control
        rate_pps = self._capacity.item(receiver, sender) / self._slot_s
        return [Frames(*about, rate_pps, data[a * frame_bytes : b * frame_bytes]) for a, b in runs]

    def _take_airtime(self, sender: int, receiver: int, frames: int) -> int:
        aired = min(frames, self._granted.item(sender, receiver))
        self._granted[sender, receiver] -= aired
        if aired < frames:
            self.lost["no_airtime"] += frames - aired
        return aired
