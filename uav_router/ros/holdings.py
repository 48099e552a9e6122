"""Keeps track of what a topic's publishers hold, so that the far end can hold the same.

What always holds:
- Messages go on in the order in which they came. A publisher's second one first waits briefly for
  a census, since the far publisher's depth cannot be changed once it has published.
- A latched message that may be any of several publishers' is loose: it stands for a publisher of
  its own, until a census shows it to be gone.
"""

import math
import zlib
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from uav_router.protocol.counters import LONG_PAUSE_S
from uav_router.ros.census import LONGEST_CENSUS_S, Census
from uav_router.ros.publishers import Publisher
from uav_router.traffic.envelope import MAX_SLOTS
from uav_router.traffic.latched import Published
from uav_router.traffic.roster import MAX_DEPTH, MAX_PUBLISHERS, Form

_CENSUS_INTERVAL_S = 0.5


@dataclass(slots=True)
class _Loose:
    stamp_ns: int
    at: float
    form: Form
    candidates: Sequence[Publisher]
    is_standing: bool = False  # a census has found it


class Holdings:
    def __init__(self, begin_census: Callable[[float], Census], wait_s: float) -> None:
        self._begin_census = begin_census
        self._wait_s = wait_s
        self._queue: deque[tuple[Published, Publisher, float]] = deque()  # each with when it is due
        self._loose: dict[int, _Loose] = {}  # by key, the oldest first
        self._are_loose_in_doubt = False
        self._unmeasured: set[Publisher] = set()
        self._census: Census | None = None
        self._measuring: dict[Publisher, int] = {}  # each with the last stamp that it must replay
        self._counts_loose = False
        self._rested_at = -math.inf

    @property
    def is_waiting(self) -> bool:
        return bool(self._queue)

    def close(self) -> None:
        if self._census:
            self._census.close()
        self._census = None

    def doubt(self) -> None:
        """A loose message may have been replaced, or have gone with its publisher."""
        self._are_loose_in_doubt = bool(self._loose)

    def add(self, message: Published, candidates: Sequence[Publisher], now: float) -> None:
        publisher, due_at = candidates[0], now
        if len(candidates) > 1 and publisher.terms.latched and publisher.terms.reliable:
            message.publisher = self._loosen(message, candidates, now)
        else:
            publisher.is_in_crowd = False
            self._loose.pop(publisher.key, None)
            if not publisher.form.depth:
                if publisher.stamps:
                    self._unmeasured.add(publisher)
                    due_at += self._wait_s
                publisher.stamps = [*publisher.stamps[-2 * MAX_DEPTH :], message.stamp_ns]
        self.doubt()
        self._queue.append((message, publisher, due_at))

    def take_due(self, now: float) -> tuple[list[Published], dict[int, Form]]:
        """The messages that may go, and the forms of their publishers, who may have gone."""
        self._take_census(now)
        messages, forms = [], {}
        while self._queue:
            message, publisher, due_at = self._queue[0]
            if now < due_at and not (publisher.form.depth or publisher.holds_several):
                break
            messages.append(self._queue.popleft()[0])
            is_own = message.publisher == publisher.key
            forms[message.publisher] = publisher.form if is_own else _single(publisher.form)
        return messages, forms

    def forms(self, present: Sequence[Publisher]) -> dict[int, Form]:
        forms = {}
        for key, loose in list(self._loose.items()):
            if remaining := [each for each in loose.candidates if each.gone_at == math.inf]:
                forms[key] = loose.form._replace(is_alive=any(p.form.is_alive for p in remaining))
            else:
                del self._loose[key]
        forms |= {each.key: each.form for each in present if not (each.is_in_crowd and self._loose)}
        return dict(list(forms.items())[:MAX_PUBLISHERS])

    def _loosen(self, message: Published, candidates: Sequence[Publisher], now: float) -> int:
        for each in candidates:
            if each.is_matched and not each.is_in_crowd:
                self._loose[each.key] = _Loose(each.last_stamp_ns, each.heard_at, each.form, [each])
            each.is_in_crowd, each.stamps = True, []
        key = zlib.crc32(message.stamp_ns.to_bytes(8, "big", signed=True))
        new = [key for key, each in self._loose.items() if not each.is_standing]
        if len(new) >= MAX_SLOTS + len(candidates):  # a busy publisher displaces only its like
            del self._loose[key := new[0]]
        self._loose[key] = _Loose(message.stamp_ns, now, _single(candidates[0].form), candidates)
        return key

    def _take_census(self, now: float) -> None:
        if census := self._census:
            census.listen()
            measuring = self._measuring.items()
            self._measuring = {p: last for p, last in measuring if not census.measure(p, last)}
            is_over = now - census.began_at >= LONGEST_CENSUS_S
            if not is_over and (self._measuring or self._counts_loose):
                return
            if now - census.began_at > LONGEST_CENSUS_S + LONG_PAUSE_S:
                self.doubt()  # it may have stood still with the router
            elif self._counts_loose:
                self._retain_loose(census)
            self.close()
            self._rested_at = now + _CENSUS_INTERVAL_S
        self._unmeasured = {each for each in self._unmeasured if each.stamps}
        is_urgent = any(not each.holds_several for each in self._unmeasured)
        if is_urgent or (now >= self._rested_at and (self._unmeasured or self._are_loose_in_doubt)):
            self._measuring = {each: each.stamps[-1] for each in self._unmeasured}
            self._counts_loose, self._are_loose_in_doubt = self._are_loose_in_doubt, False
            self._census, self._unmeasured = self._begin_census(now), set()

    def _retain_loose(self, census: Census) -> None:
        for key, loose in list(self._loose.items()):
            loose.is_standing = loose.stamp_ns in census.heard
            if not loose.is_standing and loose.at <= census.began_at:
                del self._loose[key]
            elif any(each.form.timing.lifespan_ms for each in loose.candidates):
                self.doubt()


def _single(form: Form) -> Form:
    return form._replace(depth=1)
