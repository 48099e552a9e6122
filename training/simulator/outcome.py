"""What an episode delivered, and averages over episodes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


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
    # Both by slots past the deadline, with 0 at the middle. A task arrives with its last packet.
    # They are empty on Wi-Fi.
    packet_arrivals: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    task_arrivals: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))

    @property
    def lost(self) -> int:
        return self.refused + self.expired + self.shed + self.dropped

    @property
    def on_time(self) -> float:
        return self.arrived_on_time / self.generated if self.generated else 1.0

    @property
    def tasks_on_time(self) -> float:
        return self.whole_tasks / self.tasks if self.tasks else 1.0

    @property
    def loss(self) -> float:
        return self.lost / max(self.generated, 1)


def ratios(outcomes: Sequence[Outcome], name: str) -> NDArray[np.float64]:
    """One attribute of each episode."""
    return np.array([getattr(outcome, name) for outcome in outcomes], float)


def has_tasks(outcomes: Sequence[Outcome]) -> bool:
    """Without any, `tasks_on_time` is 1 and says nothing."""
    return any(outcome.tasks for outcome in outcomes)


def score(outcomes: Sequence[Outcome]) -> str:
    """Per cent of packets on time, and of whole tasks if there are any."""
    names = ("on_time", "tasks_on_time") if has_tasks(outcomes) else ("on_time",)
    return " / ".join(f"{100 * ratios(outcomes, name).mean():.1f}" for name in names)
