"""The limits that both ends of a message keep to."""

from typing import Final

_LEAST_REPAIR_WAIT_S: Final = 0.15
_LONGEST_REPAIR_WAIT_S: Final = 1.0


def repair_wait_s(time_left_s: float) -> float:
    """How long a message must stall before its packets count as lost, and not as queued."""
    return min(max(time_left_s / 16, _LEAST_REPAIR_WAIT_S), _LONGEST_REPAIR_WAIT_S)
