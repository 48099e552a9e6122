"""Sends a series of messages of which only the newest matters.

A new message takes the place of any that has not begun to leave. Only a few are under way at once,
so that no relay builds up a queue of old ones.
"""

from collections.abc import Callable
from typing import NamedTuple

from uav_router.traffic.dispatcher import MessageDispatcher

MOST_UNDER_WAY = 2


class _Held(NamedTuple):
    data: bytes
    deadline: float
    destination: int
    traffic_class: int
    on_end: Callable[[str], object]


class LatestSender:
    def __init__(self, dispatcher: MessageDispatcher) -> None:
        self._dispatcher = dispatcher
        self._under_way: set[int] = set()
        self._held: _Held | None = None

    def send(
        self,
        data: bytes,
        deadline_s: float,
        destination: int,
        traffic_class: int,
        on_end: Callable[[str], object],
    ) -> None:
        """As `MessageDispatcher.send`, but a message that gave way may get no `on_end`."""
        with self._dispatcher.locked() as now:
            self._under_way = {n for n in self._under_way if not self._dispatcher.withdraw(n)}
            if self._held:
                self._dispatcher.skip("superseded")
            self._held = _Held(data, now + deadline_s, destination, traffic_class, on_end)
            self._release()

    def _release(self) -> None:
        if self._held is None or len(self._under_way) >= MOST_UNDER_WAY:
            return
        (data, deadline, destination, traffic_class, on_end), self._held = self._held, None

        def end(failure: str) -> None:
            self._under_way.discard(number)
            on_end(failure)
            self._release()

        with self._dispatcher.locked() as now:
            left_s = max(0.0, deadline - now)
            number = self._dispatcher.send(data, left_s, destination, traffic_class, end)
            self._under_way.add(number)
