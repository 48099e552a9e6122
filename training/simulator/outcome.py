"""What an episode delivered, and averages over episodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sim_bridge.ratios import mean_of, percent, ratio

RATIOS = ("on_time", "tasks_on_time", "loss")


@dataclass(frozen=True)
class Outcome:
    """Counts of packets, but for `tasks` and `whole_tasks`."""

    generated: int
    arrived_on_time: int
    late: int
    refused: int
    expired: int
    shed: int
    dropped: int
    queued: int
    transmissions: int
    tasks: int
    whole_tasks: int  # on time, every packet of them
    generated_by: Sequence[int] = ()  # each source
    on_time_by: Sequence[int] = ()
    delays_ms: Mapping[int, int] = field(default_factory=dict)  # the packets that took so long
    # Both by slots past the deadline, with 0 at the middle. A task arrives with its last packet.
    # They are empty on Wi-Fi.
    packet_arrivals: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    task_arrivals: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))

    @property
    def lost(self) -> int:
        return self.refused + self.expired + self.shed + self.dropped

    @property
    def on_time(self) -> float | None:
        return ratio(self.arrived_on_time, self.generated)

    @property
    def tasks_on_time(self) -> float | None:
        return ratio(self.whole_tasks, self.tasks)

    @property
    def loss(self) -> float | None:
        return ratio(self.lost, self.generated)


def ratios(outcomes: Sequence[Outcome], name: str) -> NDArray[np.float64]:
    """One attribute of each episode. A ratio of nothing is NaN."""
    return np.array([getattr(outcome, name) for outcome in outcomes], float)


def means(outcomes: Sequence[Outcome]) -> dict[str, float | None]:
    """Each of `RATIOS`, over the episodes that have it."""
    return {name: mean_of(ratios(outcomes, name)) for name in RATIOS}


def score(outcomes: Sequence[Outcome]) -> str:
    """Per cent of packets on time, and of whole tasks if there are any."""
    mean = means(outcomes)
    tasks = "" if mean["tasks_on_time"] is None else f" / {percent(mean['tasks_on_time'], '')}"
    return percent(mean["on_time"], "") + tasks
