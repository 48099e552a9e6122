"""Publishes one topic of one other node.

What always holds:
- Publishers keep only their last messages, so a stalled subscriber loses some and blocks nothing.
- A message waits for those before it, but no longer than `reorder_wait_s`.
- A latched message is published once, and never after one that has replaced it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from uav_router.protocol.wire.frame import Refused
from uav_router.ros.node import RouterNode
from uav_router.ros.qos import is_reliable, topic_qos
from uav_router.traffic.dispatcher import Message, MessageDispatcher
from uav_router.traffic.envelope import Envelope, Flag, Slots, lead
from uav_router.traffic.latched import is_void

_DEPTH = 100
_KEPT_BYTES = 16_000_000  # by one publisher, judging from its first message
_MEET_S = 0.3  # at most, for DDS to introduce a new publisher to the subscribers that are waiting
_BEST_EFFORT_S = 0.04  # such a subscriber drops what comes before it has met the publisher in turn
_LOOK_INTERVAL_S = 0.25


def form_of(envelope: Envelope) -> tuple:
    """What cannot change without a new publisher."""
    return envelope.type_name, envelope.latched, envelope.timing


@dataclass(slots=True)
class _Slot:
    publisher: Any
    made_at: float
    last: tuple[int, int] | None = None  # the boot and sequence of what was published


class Outlet:
    def __init__(
        self,
        node: RouterNode,
        dispatcher: MessageDispatcher,
        name: str,
        kind: Any,
        first: Envelope,
        has_room: Callable[[], bool],
    ) -> None:
        self.form = form_of(first)
        self.slots: dict[int, _Slot] = {}
        self.held: list[tuple[Message, float]] = []  # each with when it is due
        self._node = node
        self._dispatcher = dispatcher
        self._name = name
        self._kind = kind
        self._has_room = has_room
        self._boot: int | None = None
        self._expected = 0
        self._in_use: Slots | None = None
        self._subscribers: list[Any] = []
        self._looked_at = -math.inf

    def close(self) -> None:
        self.publish_due(math.inf)
        for slot in self.slots.values():
            self._node.destroy_publisher(slot.publisher)

    def hold(self, message: Message, now: float) -> None:
        envelope = message.envelope
        self._check_subscribers(envelope.type_name, now)
        self._slot(message, now)
        if self._boot != message.stream.boot:
            self._boot, self._expected, self._in_use = message.stream.boot, 0, None
        wait_s = 0.0 if envelope.flags & Flag.LATEST else self._node.router.settings.reorder_wait_s
        self.held.append((message, now + wait_s))

    def publish_due(self, now: float) -> None:
        held = self.held
        if not all(self._has_met(slot, now) for slot in self.slots.values()):
            return
        held.sort(key=lambda each: self._lead(each[0]))
        overdue = max((place + 1 for place, (_, due) in enumerate(held) if due <= now), default=0)
        while held and (overdue > 0 or self._lead(held[0][0]) <= 0):
            message, overdue = held.pop(0)[0], overdue - 1
            if self._lead(message) >= 0:
                self._expected = (message.envelope.sequence + 1) % 2**32
            try:
                self._publish(message, now)
            except Refused as refusal:
                self._dispatcher.answer(message, refusal)
            else:
                self._dispatcher.answer(message)
        self._drop_void_slots()

    def _lead(self, message: Message) -> float:
        """How far a message is ahead of the one that is next; negative if it was overtaken."""
        is_present = message.stream.boot == self._boot
        return lead(message.envelope.sequence, self._expected) if is_present else -math.inf

    def _publish(self, message: Message, now: float) -> None:
        envelope, boot, slots = message.envelope, message.stream.boot, message.envelope.slots
        if slots and boot == self._boot:
            if self._in_use is None or lead(slots.as_of, self._in_use.as_of) >= 0:
                self._in_use = slots
            elif is_void(self._in_use, slots.slot, envelope.sequence):
                return
        slot = self._slot(message, now)
        if slot.last and slot.last[0] == boot and lead(envelope.sequence, slot.last[1]) <= 0:
            if envelope.flags & (Flag.LATCHED | Flag.LATEST):
                return
        else:
            slot.last = boot, envelope.sequence
        try:
            slot.publisher.publish(bytes(message.content))
        except RuntimeError:
            raise Refused("publish_failed", f"ROS would not publish {self._name}") from None

    def _drop_void_slots(self) -> None:
        if self._in_use is None or self.held:
            return
        for number, slot in list(self.slots.items()):
            boot, sequence = slot.last or (None, 0)
            if is_void(
                self._in_use, number, sequence if boot == self._boot else self._in_use.as_of
            ):
                self._node.destroy_publisher(self.slots.pop(number).publisher)

    def _slot(self, message: Message, now: float) -> _Slot:
        """The far publisher is always reliable, which suits best-effort subscribers too."""
        envelope = message.envelope
        number = envelope.slots.slot if envelope.slots else 0
        if number not in self.slots:
            if not self._has_room():
                raise Refused("too_many_topics", f"it has no room for a publisher of {self._name}")
            depth = max(2, min(_DEPTH, _KEPT_BYTES // (len(message.content) + 1)))
            depth = 1 if envelope.latched else depth
            qos = topic_qos(
                reliable=True, latched=envelope.latched, depth=depth, timing=envelope.timing
            )
            try:
                publisher = self._node.create_publisher(self._kind, self._name, qos)
            except RuntimeError:
                detail = f"{self._name} has another type there than {envelope.type_name}"
                raise Refused("type_conflict", detail) from None
            self.slots[number] = _Slot(publisher, now)
        return self.slots[number]

    def _has_met(self, slot: _Slot, now: float) -> bool:
        if slot.last or now - slot.made_at >= _MEET_S:
            return True
        waiting = [each for each in self._subscribers if each.topic_type == self.form[0]]
        is_certain = all(is_reliable(each.qos_profile) for each in waiting)
        is_matched = slot.publisher.get_subscription_count() >= len(waiting)
        return is_matched and (is_certain or now - slot.made_at >= _BEST_EFFORT_S)

    def _check_subscribers(self, type_name: str, now: float) -> None:
        if now - self._looked_at >= _LOOK_INTERVAL_S:
            self._subscribers = self._node.get_subscriptions_info_by_topic(self._name)
            self._looked_at = now
        types = sorted({each.topic_type for each in self._subscribers})
        if types and type_name not in types:
            detail = f"{self._name} is sent as {type_name}, but subscribed to as {types[0]}"
            raise Refused("type_conflict", detail)
