"""Stands in for one publisher of another node.

What always holds:
- A volatile subscriber gets only live messages, each once.
- A late joiner gets what the real publisher holds. DDS cannot take one message out of a publisher,
  so what should go is shed by making a new one, when no subscriber would get the rest twice.
- A stalled subscriber loses messages, and blocks nothing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from uav_router.ros.qos import terms_of, writer_qos
from uav_router.ros.writers import Topic, Writer, Writers
from uav_router.traffic.arrivals import Arrival
from uav_router.traffic.envelope import Trait, lead
from uav_router.traffic.latched import MAX_HISTORY_BYTES
from uav_router.traffic.roster import MAX_DEPTH, Form

_VOLATILE_DEPTH = 4096
_VOLATILE_BYTES = 16_000_000
_MOST_SURPLUS = 100  # messages that a publisher may hold beyond the real one's
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.2, 60.0  # after a newcomer has met subscribers too soon
_QUIET_S = 0.5  # since the last message, before a publisher is made anew


@dataclass(slots=True, eq=False)
class _Held:
    data: bytes
    stamp_ns: int | None
    boot: int
    sequence: int
    expires_at: float
    writer: Writer | None = None
    is_overdue: bool = False  # it was published late, so DDS would keep it beyond its lifespan


class Mirror:
    def __init__(
        self, writers: Writers, topic: Topic, form: Form, subscribers: Callable[[], list[Any]]
    ) -> None:
        self.form = form
        self.boot, self.named_at = 0, -math.inf  # of its node, when that last spoke of it
        self.is_withholding = False  # from late joiners, for the sake of volatile subscribers
        self.last: tuple[int, int] | None = None  # the boot and sequence of its newest message
        self.heard_at = -math.inf
        self._pool = writers
        self._topic = topic
        self._subscribers = subscribers
        self._writers: list[Writer] = []  # the last takes new messages
        self._history: list[_Held] = []
        self._volatile_depth = _VOLATILE_DEPTH
        self._newcomer_at = -math.inf  # not before
        self._retry_s = _FIRST_RETRY_S

    def close(self) -> None:
        """What it holds is kept, for `tend` to publish again."""
        self._retire(self._writers)

    def is_overtaken(self, arrival: Arrival) -> bool:
        boot, sequence = _position(arrival)
        return self.last is not None and self.last[0] == boot and lead(sequence, self.last[1]) <= 0

    def has(self, arrival: Arrival) -> bool:
        return self._find(arrival) is not None

    def is_ready_for(self, arrival: Arrival, now: float) -> bool:
        """Make the publisher for a live message. Returns whether it has met its subscribers."""
        is_alone = self._depth == 1 or bool(arrival.traits & Trait.OLDEST)
        if not self.form.latched:
            self._fit(len(arrival.message.content))
        elif is_alone:
            if any(each.is_newcomer or each.depth != self._depth for each in self._writers):
                self.close()
        else:
            self._shed_surplus()
            self._publish_backlog(now, is_urgent=True)
        current = self._writers[-1] if self._writers else self._open()
        if current.has_met(self._matching, now):
            return True
        if current.is_newcomer and now >= arrival.due_at:
            self._retire([current])
            self._open()
        return now >= arrival.due_at

    def take(self, arrival: Arrival, now: float, *, is_live: bool) -> None:
        """A live message follows `is_ready_for`."""
        data, held = bytes(arrival.message.content), None
        if self.form.latched:
            held = self._hold(arrival, data)
        if not self.is_overtaken(arrival):
            self.last = _position(arrival)
        self.heard_at = now
        if is_live:
            self._writers[-1].publish(data)
            if held:
                held.writer = self._writers[-1]
                held.is_overdue = now - arrival.published_at > _QUIET_S
        self._retire([each for each in self._writers[:-1] if not self._count_in(each)])

    def tend(self, now: float, *, is_alive: bool) -> None:
        """DDS asserts an automatic publisher's liveliness for as long as it exists."""
        if not (is_alive or self.form.timing.is_asserted):
            self.close()
            return
        if self.form.latched:
            history = self._history[-self._depth :]
            self._history = [h for h in history if not h.is_overdue or now < h.expires_at]
            if now - self.heard_at >= _QUIET_S and self._needs_remaking(now):
                self.close()
            self._publish_backlog(now)
            self._retire([w for w in self._writers if w.holds and not self._count_in(w)])
        for writer in self._writers or [self._open()]:
            writer.is_asserting = is_alive

    @property
    def _depth(self) -> int:
        return (self.form.depth or MAX_DEPTH) if self.form.latched else self._volatile_depth

    def _fit(self, size_bytes: int) -> None:
        if size_bytes * self._volatile_depth > 2 * _VOLATILE_BYTES and self._volatile_depth > 2:
            self._volatile_depth = max(2, _VOLATILE_BYTES // size_bytes)
            self.close()

    def _find(self, arrival: Arrival) -> _Held | None:
        stamp_ns, position = arrival.stamp_ns, _position(arrival)
        for held in self._history:
            if (held.boot, held.sequence) == position or (stamp_ns and held.stamp_ns == stamp_ns):
                return held
        return None

    def _hold(self, arrival: Arrival, data: bytes) -> _Held:
        history, (boot, sequence) = self._history, _position(arrival)
        if held := self._find(arrival):
            held.boot, held.sequence = boot, sequence
        else:
            expires_at = arrival.published_at + (self.form.timing.lifespan_ms / 1000 or math.inf)
            held, place = _Held(data, arrival.stamp_ns, boot, sequence, expires_at), len(history)
            while place and history[place - 1].boot == boot:
                if lead(history[place - 1].sequence, sequence) < 0:
                    break
                place -= 1
            history.insert(place, held)
        if arrival.traits & Trait.OLDEST:
            del history[: history.index(held)]
        del history[: -self._depth]
        size_bytes = sum(len(each.data) for each in history)
        while len(history) > 1 and size_bytes > MAX_HISTORY_BYTES:
            size_bytes -= len(history.pop(0).data)
        return held

    def _needs_remaking(self, now: float) -> bool:
        """A gap is filled even at the price of repeats, since order cannot be had otherwise."""
        is_out = [held.writer is not None for held in self._history if now < held.expires_at]
        has_gap, is_partly_out = is_out != sorted(is_out, reverse=True), len(set(is_out)) > 1
        has_surplus = any(each.holds > self._count_in(each) for each in self._writers)
        if not (is_partly_out or has_surplus or len(self._writers) > 1):
            return False
        latched, volatile = self._audience()
        return (has_gap or not latched) and (not volatile or self._may_have_newcomer(now))

    def _shed_surplus(self) -> None:
        """A busy newcomer or too deep a publisher takes no more, and goes with its last message."""
        for writer in self._writers[-1:]:
            is_full = writer.published > self._depth + _MOST_SURPLUS
            is_full |= writer.published_bytes > 2 * MAX_HISTORY_BYTES
            if is_full and (writer.depth > self._depth or writer.is_newcomer):
                self._open()

    def _publish_backlog(self, now: float, *, is_urgent: bool = False) -> None:
        """Beside volatile subscribers, it waits until there is a transient-local one too."""
        last = max((n for n, held in enumerate(self._history) if held.writer), default=-1)
        backlog = [held for held in self._history[last + 1 :] if now < held.expires_at]
        self.is_withholding = False
        if not backlog:
            return
        latched, volatile = self._audience()
        is_wanted = latched > 0 and (is_urgent or now - self.heard_at >= _QUIET_S)
        if not volatile:
            writer = self._writers[-1] if self._writers else self._open()
        elif is_wanted and self._may_have_newcomer(now):
            self._retire([each for each in self._writers if not self._count_in(each)])
            writer, latched = self._open(is_newcomer=True), 0
        else:
            self.is_withholding = is_wanted
            return
        for held in backlog:
            if not writer.publish(held.data, most_subscribers=latched):
                break
            held.writer, held.is_overdue = writer, True
        if not writer.holds and writer.is_newcomer:
            self._retire([writer])
            self._newcomer_at = now + self._retry_s
            self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
        else:
            self._retry_s = _FIRST_RETRY_S

    def _may_have_newcomer(self, now: float) -> bool:
        return self._pool.has_room_for_newcomer and now >= self._newcomer_at

    def _audience(self) -> tuple[int, int]:
        """How many subscribers are transient-local, and how many volatile."""
        latched = [terms_of(each.qos_profile).latched for each in self._matching()]
        return sum(latched), len(latched) - sum(latched)

    def _matching(self) -> list[Any]:
        offered = terms_of(writer_qos(self.form, 1))
        return [each for each in self._subscribers() if offered.meet(terms_of(each.qos_profile))]

    def _count_in(self, writer: Writer) -> int:
        return sum(held.writer is writer for held in self._history)

    def _open(self, *, is_newcomer: bool = False) -> Writer:
        self._writers.append(
            self._pool.open(self._topic, self.form, self._depth, is_newcomer=is_newcomer)
        )
        return self._writers[-1]

    def _retire(self, writers: list[Writer]) -> None:
        for writer in list(writers):
            self._writers.remove(writer)
            self._pool.close(writer)
            for held in self._history:
                held.writer = None if held.writer is writer else held.writer


def _position(arrival: Arrival) -> tuple[int, int]:
    return arrival.message.stream.boot, arrival.message.envelope.sequence
