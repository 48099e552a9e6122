"""Tells a dead node from one that a neighbour only missed, long before its route has expired.

In a crowd, a neighbour often misses a node that is well. So the watcher asks the node itself.
"""

import math
from collections.abc import Collection, Iterable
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
            if now - self._asked_at.get(node, -math.inf) > _ANSWER_LASTS_S:
                self._since.setdefault(node, now)

    def hear(self, node: int) -> None:
        self._since.pop(node, None)

    def silent(self, now: float) -> list[int]:
        return sorted([node for node, at in self._since.items() if now - at >= _PATIENCE_S])

    def take_due(self, reachable: Collection[int], now: float) -> list[int]:
        """The nodes to ask now."""
        self._since = {node: at for node, at in self._since.items() if node in reachable}
        self._asked_at = {node: at for node, at in self._asked_at.items() if node in reachable}
        silent, due = self.silent(now), []
        for node in self._since:
            every_s = _ASK_SILENT_EVERY_S if node in silent else _ASK_EVERY_S
            if now - self._asked_at.get(node, -math.inf) >= every_s:
                self._asked_at[node] = now
                due.append(node)
        return due
