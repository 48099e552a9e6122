"""Puts the messages of one topic of one other node back in order, and says how old each is."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from uav_router.traffic.dispatcher import Message
from uav_router.traffic.envelope import Flag, Trait, lead
from uav_router.traffic.roster import MAX_DEPTH, Form

_PATIENCE = 0.75  # of the time to its deadline, a message may wait for earlier ones


class Arrival(NamedTuple):
    message: Message
    publisher: int
    form: Form
    stamp_ns: int | None
    traits: int
    sent_at: float
    published_at: float
    due_at: float  # after which it waits for nothing


def arrival_of(message: Message, reorder_wait_s: float, now: float) -> Arrival:
    """An envelope need not have a sample. Its slot then stands for its publisher."""
    envelope, left_s = message.envelope, message.deadline - now
    if (sample := envelope.sample) is None:
        key, form = envelope.slots.slot if envelope.slots else 0, Form(envelope.latched, 1)
        due_at = now + min(reorder_wait_s, _PATIENCE * left_s)
        form = form._replace(timing=envelope.timing)
        return Arrival(message, key, form, None, Trait.LIVE, now, now, due_at)
    timing = envelope.own_timing or envelope.timing
    form = Form(bool(sample.traits & Trait.LATCHED), min(sample.depth, MAX_DEPTH), timing)
    sent_at = min(now, message.deadline - sample.lifetime_ms / 1000)
    times = sent_at, sent_at - sample.age_ms / 1000, now + _PATIENCE * left_s
    return Arrival(message, sample.publisher, form, sample.stamp_ns, sample.traits, *times)


class Arrivals:
    def __init__(self) -> None:
        self.held: list[Arrival] = []
        self._boot: int | None = None
        self._expected = 0

    def hold(self, arrival: Arrival) -> None:
        stream, place = arrival.message.stream, arrival.message.envelope.place
        self.skip_to(stream.boot, (place.number - place.behind) % 2**32 if place else None)
        self.held.append(arrival)

    def skip_to(self, boot: int, first_open: int | None) -> None:
        """No message with an earlier place is waited for."""
        if boot != self._boot:
            self._boot, self._expected = boot, first_open or 0
        elif first_open is not None and lead(first_open, self._expected) > 0:
            self._expected = first_open

    def in_turn(self, now: float) -> Iterator[Arrival]:
        """Each leaves when the next is asked for, so that a caller who stops leaves it here."""
        held = self.held
        held.sort(key=self._lead)
        overdue = max((n + 1 for n, each in enumerate(held) if each.due_at <= now), default=0)
        while held and (overdue > 0 or self._lead(held[0]) <= 0 or _waits_for_none(held[0])):
            yield held[0]
            arrival, overdue = held.pop(0), overdue - 1
            if (ahead := self._lead(arrival)) >= 0:
                self._expected = (self._expected + int(ahead) + 1) % 2**32

    def _lead(self, arrival: Arrival) -> float:
        """How far a message is ahead of the one that is next; negative if it need not wait."""
        envelope = arrival.message.envelope
        if arrival.message.stream.boot != self._boot or (
            envelope.sample and _waits_for_none(arrival)
        ):
            return -math.inf
        return lead(envelope.place.number if envelope.place else envelope.sequence, self._expected)


def _waits_for_none(arrival: Arrival) -> bool:
    return bool(arrival.message.envelope.flags & Flag.LATEST)
