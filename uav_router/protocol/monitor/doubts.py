"""Tells a dead node from one that a neighbour only missed, long before its route has expired.

In a crowd, a neighbour often misses a node that is well. So the watcher asks the node itself.
"""

import math
from collections.abc import Callable, Iterable
from typing import Final

_PATIENCE_S: Final = 1.2
_ASK_EVERY_S: Final = 0.25
_ASK_SILENT_EVERY_S: Final = 1.0
_ANSWER_LASTS_S: Final = 1.0


class Doubts:
    def __init__(self) -> None:
        self._since: dict[int, float] = {}
        self._asked_at: dict[int, float] = {}

    def raise_about(self, nodes: Iterable[int], now: float) -> None:
        for node in nodes:
            if node not in self._asked_at:
                self._since.setdefault(node, now)

    def hear(self, node: int) -> None:
        self._since.pop(node, None)

    def silent(self, now: float) -> list[int]:
        return sorted([node for node, at in self._since.items() if now - at >= _PATIENCE_S])

    def take_due(self, can_be_asked: Callable[[int, float], bool], now: float) -> list[int]:
        """The nodes to ask now."""
        if not (self._since or self._asked_at):
            return []
        self._since = {node: at for node, at in self._since.items() if can_be_asked(node, now)}
        asked = self._asked_at.items()
        self._asked_at = {node: at for node, at in asked if now - at <= _ANSWER_LASTS_S}
        silent, due = self.silent(now), []
        for node in self._since:
            every_s = _ASK_SILENT_EVERY_S if node in silent else _ASK_EVERY_S
            if now - self._asked_at.get(node, -math.inf) >= every_s:
                self._asked_at[node] = now
                due.append(node)
        return due
