"""Remembers what has happened: each trouble with its times, and each node's last minutes."""

from collections.abc import Mapping
from typing import NamedTuple

from uav_router.live.known import OK, Known
from uav_router.live.troubles import NOTE, troubles
from uav_router.protocol.position import Fix
from uav_router.protocol.status import ERROR

_SAMPLE_EVERY_S, _SAMPLES = 2.0, 150
_SAME_EVENT_WITHIN_S = 5.0


class Event(NamedTuple):
    node: int
    level: str
    text: str
    cause: str
    from_s: float
    until_s: float | None = None


class Sample(NamedTuple):
    at: float
    delivery: float | None
    delay_s: float | None
    fix: Fix


class Chronicle:
    """Its public values are replaced, never changed, so another thread may read them."""

    def __init__(self, most_events: int = 200) -> None:
        self.events: tuple[Event, ...] = ()
        self.samples: Mapping[int, tuple[Sample, ...]] = {}
        self._most_events = most_events
        self._sampled_at = 0.0

    def observe(self, nodes: Mapping[int, Known], now: float) -> None:
        self._follow_events(nodes, now)
        if now - self._sampled_at >= _SAMPLE_EVERY_S:
            self._sampled_at = now
            self.samples = {
                node: (*self.samples.get(node, ())[1 - _SAMPLES :], _sample(known, now))
                for node, known in nodes.items()
            }

    def _follow_events(self, nodes: Mapping[int, Known], now: float) -> None:
        current = {
            (node, each.cause): Event(node, *each, known.since if known.is_lost else now)
            for node, known in nodes.items()
            for each in troubles(known)
            if each.level != NOTE
        }
        events = []
        for event in reversed(self.events):
            is_recent = event.until_s is None or now - event.until_s < _SAME_EVENT_WITHIN_S
            if is_recent and (latest := current.pop((event.node, event.cause), None)):
                level = ERROR if event.level == ERROR else latest.level
                event = latest._replace(level=level, from_s=event.from_s)
            elif event.until_s is None:
                event = event._replace(until_s=now)
            events.append(event)
        events = [*reversed(events), *current.values()]
        while len(events) > self._most_events:
            events.remove(min(events, key=lambda k: (k.until_s is None, k.cause == "lost")))
        self.events = tuple(events)


def _sample(known: Known, now: float) -> Sample:
    if known.state != OK or not known.report:
        return Sample(now, None, None, known.fix)
    delay_s = round(known.report.delay_s, 4) if known.report.hops else None
    return Sample(now, known.delivery, delay_s, known.fix)
