"""One router's question and its answer, in plain numbers.

A policy answers for a batch, in numpy. For one router, those calls would cost several times what
the network does. So `SingleActor` gives the same answer without them, where the model allows.
"""

import struct
from collections.abc import Callable
from typing import Final

import numpy as np

from uav_router.policy.features import OWN, PEERS, features
from uav_router.policy.view import Own, Peer, View

_FLOAT_BYTES: Final = 4

# The memory of the inputs and of the output, and what runs the graph on them.
Binding = tuple[bytearray, memoryview, Callable[[], object]]


class Rows:
    """What a `View` holds for one UAV."""

    def __init__(self, own: list[float], peers: list[list[float]], slot_s: float) -> None:
        self.own = own
        self.peers = peers
        self.slot_s = slot_s

    def view(self) -> View:
        peers = self.peers or [[0.0] * len(Peer)]
        return View(np.array([self.own], np.float32), np.array([peers], np.float32), self.slot_s)


class SingleActor:
    """Of an actor on `features` that has no memory and does not sample. Not to be shared."""

    def __init__(
        self,
        bind: Callable[[int], Binding],
        columns: tuple[list[int], list[int]] | None,
        step_packets: float,
        step_links: float,
    ) -> None:
        """`bind` takes the number of candidates. `columns` are the features taken, if not all."""
        self._bind = bind
        self._columns = columns
        self._step_packets = step_packets
        self._step_links = step_links
        self._bound: dict[int, Binding] = {}

    def raw_split(self, rows: Rows) -> list[float]:
        width, values = len(rows.peers), features(rows.own, rows.peers, rows.slot_s)
        if self._columns is not None:
            own, peers = self._columns
            starts = range(len(OWN), len(values), len(PEERS))
            values = [values[k] for k in own] + [values[at + k] for at in starts for k in peers]
        if width not in self._bound:
            self._bound[width] = self._bind(width)
        inputs, output, run = self._bound[width]
        struct.pack_into(f"{len(inputs) // _FLOAT_BYTES}f", inputs, 0, *values)
        run()
        return list(output)

    def resampled(self, split: list[float], rows: Rows) -> list[float]:
        """As `Execution.shares`."""
        step = self._step_packets + self._step_links * max(rows.peers[0][Peer.RATE], 1.0)
        most, shares, total = max(rows.own[Own.TO_SPLIT] / step, 1.0), [split[0]], split[0]
        for place in range(1, len(split)):
            rank, share = 0, split[place]
            for other in range(1, len(split)):
                rank += split[other] > share or (split[other] == share and other < place)
            shares.append(share if rank < most else 0.0)
            total += shares[place]
        return [share / total for share in shares]
