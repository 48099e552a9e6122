"""The decisions of a batch of episodes, and their arrangement into sequences.

Only slots in which a UAV had a choice are steps. The recurrent state waits through the others,
which earn nothing but still count for discounting.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from uav_router.policy.view import Floats

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class RolloutStorage:
    """Sorted by row, then by slot. A row is one UAV's decisions for one destination."""

    row: Indices
    slot: Indices
    own: Floats
    peers: Floats
    state: Floats  # the actor's, before the step
    split: Floats
    log_action: Floats
    reward: Floats

    @staticmethod
    def of(steps: Sequence[tuple], reward: Floats) -> "RolloutStorage":
        """From each slot's or decision's arrays, in the order of the fields."""
        row, slot, own, peers, state, split, log_action = zip(*steps, strict=True)
        width = max(each.shape[1] for each in peers)
        columns = (
            *map(np.concatenate, (row, slot, own)),
            padded(peers, width),
            np.concatenate(state),
            *(padded(each, 1 + width) for each in (split, log_action)),
            reward,
        )
        by_uav = np.argsort(columns[0], kind="stable")
        return RolloutStorage(*(column[by_uav] for column in columns))

    def sequences(self, longest: int) -> tuple[Indices, Indices]:
        """The first step and the length of each piece, when each UAV's steps are cut to fit."""
        steps = np.arange(len(self.row))
        starts = np.flatnonzero((steps - np.searchsorted(self.row, self.row)) % longest == 0)
        return starts, np.diff(starts, append=len(steps))

    def gaps(self) -> Indices:
        """Slots until the same UAV's next step; 0 after its last."""
        return np.diff(self.slot, append=0) * (np.diff(self.row, append=-1) == 0)


def padded(arrays: Sequence[NDArray], width: int) -> NDArray:
    """One array from several whose second axes, their candidates, are filled up with zeros."""
    joined = np.zeros((sum(map(len, arrays)), width, *arrays[0].shape[2:]), arrays[0].dtype)
    start = 0
    for each in arrays:
        joined[start : start + len(each), : each.shape[1]] = each
        start += len(each)
    return joined


def pack(starts: Indices, lengths: Indices) -> tuple[Indices, list[int]]:
    """The steps of these sequences in the order that `Recurrent.unroll` takes, and its sizes."""
    order = np.argsort(-lengths, kind="stable")
    offsets = np.arange(lengths.max())[:, None]
    exists = offsets < lengths[order]
    return (starts[order] + offsets)[exists], exists.sum(1).tolist()


@njit(cache=True)
def estimate_advantages(
    reward: Floats, value: Floats, gaps: Indices, discount: float, smoothing: float
) -> tuple[Floats, Floats]:
    """GAE's advantages, and the paper's one-step targets for the critic."""
    advantage, target = np.empty_like(reward), reward.copy()
    for step in range(len(reward) - 1, -1, -1):
        later = 0.0
        if gaps[step]:
            target[step] += discount ** gaps[step] * value[step + 1]
            later = (discount * smoothing) ** gaps[step] * advantage[step + 1]
        advantage[step] = target[step] - value[step] + later
    return advantage, target
