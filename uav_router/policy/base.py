"""What the router and the simulator ask of a policy."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from uav_router.policy.view import Floats, View

SMALL_TASK = 1 / 16  # of the buffer: admission applies to larger ones


@dataclass(frozen=True)
class Admission:
    """What a buffer accepts. The defaults accept whatever fits."""

    whole_tasks: bool = False  # a task waits at its source until it fits whole; see `fill`
    reserve: float = 0.0  # the share of the buffer that packets from neighbours may not fill
    # A task that does not fit first displaces the packets whose time left is no more than this
    # share of the advertised delay. Few of them would have arrived.
    shed: float = 0.0
    # While the advertised delay is below this, part of a task holds little up, and goes in.
    partial_below_slots: float = 0.0
    # A task fits if it leaves the buffer no fuller than this. So that no source is shut out, it
    # also goes in once its source has no other task there. The newest goes first.
    fill: float = 1.0


class Answer(NamedTuple):
    """Splits of `Own.TO_SPLIT`, [UAVs, 1 + N]. A row sums to 1, and column 0 is held back."""

    raw: Floats
    shares: Floats  # resampled: what is executed
    state: Floats  # for the next slot


class Policy(Protocol):
    """Holds no state of its own, so one instance serves any number of UAVs."""

    @property
    def name(self) -> str: ...

    @property
    def admission(self) -> Admission: ...

    @property
    def needs_beacons(self) -> bool:
        """Whether it reads advertised costs, which exist only under field rules."""

    def initial_state(self, uavs: int) -> Floats:
        """The recurrent state before the first slot, [uavs, width]."""

    def split(self, view: View, state: Floats, rng: np.random.Generator) -> Answer:
        """Every UAV in the view has a choice. The argument `state` is left as it was."""
