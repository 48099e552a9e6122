"""What stays true until it is replaced must also reach the nodes that appear or restart later."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

RETRY_S = 2.0
_MOST_DOUBLINGS = 5
_BUSY = "wait for it"  # so ends the one refusal that passes by itself


@dataclass(slots=True)
class _Attempt:
    origin: int  # the boot that it was sent to
    at: float
    failures: int  # before this one, with that boot
    failure: str | None = None  # empty for none, once it has ended


def is_refusal(failure: str) -> bool:
    """Whether the same message to the same boot would fail again."""
    is_answer = " refused it: " in failure or "max_task_bytes" in failure
    return is_answer and not failure.endswith(_BUSY)


class Receivers:
    """Which boots of which nodes have one value, have it on the way, or have refused it."""

    def __init__(self) -> None:
        self._attempts: dict[int, _Attempt] = {}

    def lacking(self, origins: Mapping[int, int], now: float) -> list[int]:
        """Of the nodes in `origins`, which maps each to its present boot."""
        return [
            node
            for node, origin in origins.items()
            if (attempt := self._attempt(node, origin)) is None
            or (
                attempt.failure
                and not is_refusal(attempt.failure)
                and now - attempt.at >= RETRY_S * 2 ** min(attempt.failures, _MOST_DOUBLINGS)
            )
        ]

    def having(self, origins: Mapping[int, int]) -> dict[int, int]:
        return {
            node: origin
            for node, origin in origins.items()
            if (attempt := self._attempt(node, origin)) and attempt.failure == ""
        }

    def was_sent_to(self, node: int) -> bool:
        return node in self._attempts

    def patience(self, node: int, origin: int) -> int:
        """A factor on the next attempt's lifetime, so that a slow path carries it in the end."""
        attempt = self._attempt(node, origin)
        return 2 ** min(attempt.failures + 1, _MOST_DOUBLINGS) if attempt else 1

    def sending(self, node: int, origin: int, now: float) -> Callable[[str], None]:
        """Returns what is to be told the failure, which is empty for none."""
        before = self._attempt(node, origin)
        attempt = self._attempts[node] = _Attempt(origin, now, before.failures + 1 if before else 0)
        return lambda failure: setattr(attempt, "failure", failure)

    def renew(self) -> None:
        """The value has changed. A boot that has refused its kind is not asked again."""
        attempts = self._attempts.items()
        self._attempts = {node: each for node, each in attempts if is_refusal(each.failure or "")}

    def _attempt(self, node: int, origin: int) -> _Attempt | None:
        attempt = self._attempts.get(node)
        return attempt if attempt and attempt.origin == origin else None
