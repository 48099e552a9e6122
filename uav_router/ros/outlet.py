"""Publishes one topic of one other node, with a mirror for each of its publishers.

What always holds:
- A message is live if it is within its deadline, and no earlier boot of this router can have
  published it. Any other is refused, or held for late joiners if it is latched.
- A publisher's messages are published in their order, and one that was overtaken is refused.
"""

import math
from contextlib import suppress
from functools import partial

from uav_router.protocol.wire.frame import Refused
from uav_router.ros.mirror import Mirror
from uav_router.ros.node import RouterNode
from uav_router.ros.writers import Topic, Writers
from uav_router.traffic.arrivals import Arrival, Arrivals, arrival_of
from uav_router.traffic.dispatcher import Message, MessageDispatcher
from uav_router.traffic.envelope import MAX_SLOTS, Flag, Trait, lead
from uav_router.traffic.roster import MAX_PUBLISHERS, Form, Roster

DISCOVERY_S = 3.5  # after a start, for DDS to find the subscribers that are there
RESTART_S = 5.0  # for a node's new boot to name the publishers that its last one had
ABSENCE_S = 20.0  # out of reach, after which a volatile publisher counts as dead, as in DDS
_LINGER_S = 0.5  # for subscribers to fetch the last message of a publisher that has gone
_LOOK_INTERVAL_S = 0.25


class Outlet:
    def __init__(
        self,
        node: RouterNode,
        dispatcher: MessageDispatcher,
        writers: Writers,
        topic: Topic,
        started_at: float,
    ) -> None:
        self.topic = topic
        self.arrivals = Arrivals()
        self._node = node
        self._dispatcher = dispatcher
        self._writers = writers
        self._started_at = started_at
        self._mirrors: dict[int, Mirror] = {}
        self._roster: tuple[int, int, Roster] | None = None  # after its boot and its number
        self._origin: int | None = None
        self._reached_at = self._restarted_at = node.now()
        self._types: set[str] = set()  # of the subscribers
        self._looked_at = -math.inf

    @property
    def is_empty(self) -> bool:
        return not (self._mirrors or self.arrivals.held)

    @property
    def is_withholding(self) -> bool:
        return any(each.is_withholding for each in self._mirrors.values())

    def close(self) -> None:
        detail = f"{self.topic.name} is no longer {self.topic.type_name} there"
        for arrival in self.arrivals.held:
            self._dispatcher.answer(arrival.message, Refused("type_conflict", detail))
        for mirror in self._mirrors.values():
            mirror.close()

    def hold(self, message: Message, now: float) -> None:
        self.arrivals.hold(arrival_of(message, self._node.router.settings.reorder_wait_s, now))

    def follow(self, roster: Roster, boot: int, number: int) -> None:
        if self._roster and self._roster[0] == boot and lead(number, self._roster[1]) < 0:
            return
        self._roster = boot, number, roster
        self.arrivals.skip_to(boot, roster.first_open)
        for key, form in roster.publishers.items():
            mirror = self._mirror(key, form, boot)
            mirror.form = mirror.form._replace(is_alive=form.is_alive)

    def publish_due(self, now: float) -> None:
        for arrival in self.arrivals.in_turn(now):
            try:
                if not self._publish(arrival, self._node.now()):
                    return
            except Refused as refusal:
                self._dispatcher.answer(arrival.message, refusal)
            except Exception as error:  # every message is answered, whatever ROS raises
                self._node.report_fault(error)
                fault = Refused("internal_error", "it met a fault of its own")
                self._dispatcher.answer(arrival.message, fault)
            else:
                self._dispatcher.answer(arrival.message)

    def tend(self, origin: int | None, now: float) -> None:
        """`origin` is the boot of the topic's node, if that is in reach."""
        if origin is not None:
            if origin != self._origin or now - self._reached_at > RESTART_S:
                self._origin, self._restarted_at = origin, now
            self._reached_at = now
        awaited = {each.publisher for each in self.arrivals.held}
        for key, mirror in list(self._mirrors.items()):
            if key in awaited:
                continue
            if self._has_gone(key, mirror, now):
                self._mirrors.pop(key).close()
                continue
            form = mirror.form
            patience_s = form.timing.lease_ms / 1000 or (math.inf if form.latched else ABSENCE_S)
            with suppress(Refused):  # its next message is refused for the same reason
                mirror.tend(now, is_alive=form.is_alive and now - self._reached_at <= patience_s)

    def _publish(self, arrival: Arrival, now: float) -> bool:
        """Returns false if the message must wait for its subscribers."""
        envelope, boot = arrival.message.envelope, arrival.message.stream.boot
        if envelope.slots and not envelope.sample:
            in_use = {n: arrival.form for n in range(MAX_SLOTS) if envelope.slots.in_use >> n & 1}
            self._note_slots(Roster(envelope.slots.as_of, 0, in_use), boot)
        if not arrival.traits & Trait.LIVE and self._is_void(arrival):
            return True
        mirror = self._mirror(arrival.publisher, arrival.form, boot)
        is_repeat = mirror.has(arrival)
        is_live, refusal = bool(arrival.traits & Trait.LIVE) and not is_repeat, None
        if is_live and mirror.is_overtaken(arrival):
            if envelope.flags & Flag.LATEST or (mirror.form.latched and not envelope.sample):
                return True
            if envelope.sample:
                refusal = Refused("overtaken", f"a later message of {self.topic.name} came first")
        if is_live and not (refusal := refusal or self._objection(arrival, now)):
            is_undiscovered = not self._types and now < self._started_at + DISCOVERY_S
            if (is_undiscovered and now < arrival.due_at) or not mirror.is_ready_for(arrival, now):
                return False
            refusal = self._objection(arrival, self._node.now())
        mirror.take(arrival, now, is_live=is_live and not refusal)
        if refusal:
            raise refusal
        return True

    def _objection(self, arrival: Arrival, now: float) -> Refused | None:
        message, name = arrival.message, self.topic.name
        if now >= message.deadline:
            return Refused("late", f"a message of {name} could not be published by its deadline")
        place = message.envelope.place
        is_for_this_boot = place is not None and place.boot == self._node.router.boot % 2**16
        if not is_for_this_boot and arrival.sent_at < self._started_at:
            return Refused(
                "restarted", f"it may have had that message of {name} before it restarted"
            )
        if not self._types or now - self._looked_at >= _LOOK_INTERVAL_S:
            subscribers = self._node.get_subscriptions_info_by_topic(name)
            self._types, self._looked_at = {each.topic_type for each in subscribers}, now
        if self._types and self.topic.type_name not in self._types:
            detail = (
                f"{name} is sent as {self.topic.type_name}, but subscribed to as {min(self._types)}"
            )
            return Refused("type_conflict", detail)
        return None

    def _mirror(self, key: int, form: Form, boot: int) -> Mirror:
        mirror = self._mirrors.get(key)
        if mirror and (mirror.form.latched, mirror.form.timing) != (form.latched, form.timing):
            self._mirrors.pop(key).close()
        if key not in self._mirrors:
            if len(self._mirrors) >= 2 * MAX_PUBLISHERS:
                raise Refused(
                    "too_many_topics", f"it has no room for a publisher of {self.topic.name}"
                )
            subscribers = partial(self._node.get_subscriptions_info_by_topic, self.topic.name)
            self._mirrors[key] = Mirror(self._writers, self.topic, form, subscribers)
        mirror = self._mirrors[key]
        mirror.boot, mirror.named_at = boot, self._node.now()
        mirror.form = mirror.form._replace(depth=form.depth or mirror.form.depth)
        return mirror

    def _note_slots(self, roster: Roster, boot: int) -> None:
        if not self._roster or self._roster[0] != boot or lead(roster.as_of, self._roster[1]) >= 0:
            self._roster = boot, roster.as_of, roster

    def _is_void(self, arrival: Arrival) -> bool:
        message = arrival.message
        return self._is_struck_off(
            arrival.publisher, message.stream.boot, message.envelope.sequence
        )

    def _is_struck_off(self, key: int, boot: int, sequence: int | None) -> bool:
        """Whether the roster has left a publisher out since that message."""
        if self._roster is None or self._roster[0] != boot or key in self._roster[2].publishers:
            return False
        return sequence is None or lead(sequence, self._roster[2].as_of) <= 0

    def _has_gone(self, key: int, mirror: Mirror, now: float) -> bool:
        if self._origin is not None and (self._origin - mirror.boot) % 2**16:
            return self._reached_at - max(self._restarted_at, mirror.named_at) > RESTART_S
        sequence = mirror.last[1] if mirror.last and mirror.last[0] == mirror.boot else None
        return now - mirror.heard_at > _LINGER_S and self._is_struck_off(key, mirror.boot, sequence)
