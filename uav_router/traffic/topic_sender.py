"""Sends one topic's messages where its entry says, as often as it says.

Each node that the topic goes to is also given its roster, and what its publishers hold.
"""

import math
from collections.abc import Mapping, Sequence

from uav_router.protocol.wire.flood import MAX_FLOOD_LIFETIME_S
from uav_router.protocol.wire.frame import EVERYONE, GROUND
from uav_router.protocol.wire.packet import MAX_LIFETIME_S
from uav_router.traffic.dispatcher import MessageDispatcher, Reach
from uav_router.traffic.envelope import Content, Envelope, Flag, Sample, Trait, encode_envelope
from uav_router.traffic.lane import Lane, Passage, deadline_of
from uav_router.traffic.latched import Latch, Published
from uav_router.traffic.receivers import RETRY_S, Receivers
from uav_router.traffic.roster import Form, Roster, common_form, encode_roster
from uav_router.traffic.topics import Entry, addressed, relative

WAITING_BYTES = 256_000_000  # for one node, of all topics
_STANDING_S = 0.5  # a latched message that was flooded is confirmed only if it lasts this long


class TopicSender:
    def __init__(
        self,
        dispatcher: MessageDispatcher,
        entry: Entry,
        namespace: str,
        room_bytes: int = WAITING_BYTES,
    ) -> None:
        """`entry` has the topic's absolute name."""
        is_ground = dispatcher.settings.is_ground
        self._latch = Latch()
        self._dispatcher = dispatcher
        self._entry = entry
        self._room_bytes = room_bytes
        self._to, name = entry.to, relative(entry.name, namespace)
        if not entry.to:
            address, name = addressed(entry.name, namespace, from_ground=is_ground)
            self._to = frozenset([address])
        flags = Flag.LATEST * entry.latest | Flag.FROM_GROUND * is_ground
        flags |= Flag.UNNAMED * (is_ground and not entry.to)
        self._envelope = Envelope(Content.TOPIC, name, flags=flags)
        self._common = Form()
        self._sequence = -1
        self._next_at = -math.inf
        self._lanes: dict[tuple[int, int], Lane] = {}
        self._served: dict[int, int] = {}  # the boots that were last given what is held
        self._roster_number = 0  # 0 until there is one
        self._roster_receivers = Receivers()

    @property
    def is_waiting(self) -> bool:
        return any(lane.waiting for lane in self._lanes.values())

    def describe(self, type_name: str, type_hash: bytes) -> None:
        """Take the type of the messages to come."""
        with self._dispatcher.locked():
            self.follow({})
            self._envelope = self._envelope._replace(type_name=type_name, type_hash=type_hash)

    def follow(self, publishers: Mapping[int, Form]) -> None:
        """An entry that leaves messages out also keeps only the last of each publisher."""
        if self._entry.latest or self._entry.rate_hz:
            publishers = {key: form._replace(depth=1) for key, form in publishers.items()}
        if publishers == self._latch.forms:
            return
        with self._dispatcher.locked():
            self._latch.follow(publishers)
            self._common = common_form(publishers.values()) if publishers else self._common
            self._renew_roster()

    def send(self, messages: Sequence[Published]) -> None:
        """Their publishers must be among those that it follows."""
        with self._dispatcher.locked() as now:
            reach = self._dispatcher.reach()
            self.release(reach)
            due, origins = [m for m in messages if self._admit(m, now)], self._origins(reach)
            for message in due:
                self._dispatch(message, origins, now)

    def release(self, reach: Reach) -> None:
        """Send what waits for a route that has come, with what is held ahead of it."""
        with self._dispatcher.locked() as now:
            if (origins := _in_reach(self._origins(reach))) != self._served:
                self._offer_held(origins, now)
            self._advance(reach, now)

    def repeat(self, reach: Reach) -> None:
        """Give the roster and the held messages to the nodes that lack them."""
        with self._dispatcher.locked() as now:
            origins = _in_reach(self._origins(reach))
            self._offer_held(origins, now)
            self._advance(reach, now)
            self._send_roster(origins, now)

    def _admit(self, message: Published, now: float) -> bool:
        message.form, message.envelope = self._latch.forms[message.publisher], self._envelope
        is_live = message.is_live and now < deadline_of(message, self._entry)
        is_due = not is_live or self._take_turn(message.at)
        if message.is_live and not is_live:
            text = f"a message of {self._entry.name} was past its deadline when DDS handed it over"
            self._dispatcher.fail("late", text)
        elif not is_due:
            self._dispatcher.skip("thinned")
        message.is_live = is_live
        if message.form.latched or (is_live and is_due):
            self._sequence = message.sequence = self._sequence + 1
        if message.form.latched:
            self._latch.keep(message)
        return is_due and (is_live or message.is_held)

    def _take_turn(self, at: float) -> bool:
        """A message may be a little early, so that 10 Hz with jitter thins to 5 and not to 4."""
        if not self._entry.rate_hz:
            return True
        period_s = 1 / self._entry.rate_hz
        if at < self._next_at - period_s / 4:
            return False
        self._next_at = max(self._next_at, at - period_s / 4) + period_s
        return True

    def _dispatch(self, message: Published, origins: Mapping[int, int | None], now: float) -> None:
        if EVERYONE in self._entry.to and message.is_live and self._flood(message, now):
            return
        if not origins and not message.form.latched:
            self._dispatcher.fail("no_uav", f"no other node is in reach of {self._entry.name}")
        for node, origin in origins.items():
            lane = self._lane(node, message)
            lane.add(message, now)
            lane.advance(origin, now)

    def _flood(self, message: Published, now: float) -> bool:
        entry, most_bytes = self._entry, self._dispatcher.settings.payload_bytes
        lifetime_s = min(deadline_of(message, entry) - now, MAX_FLOOD_LIFETIME_S)
        if len(message.data) > most_bytes:
            return False
        data = self._pack(message, Passage(None, True, lifetime_s), now)
        if len(data) > most_bytes:
            return False
        topic = (entry.name, message.publisher * message.form.latched) if entry.latest else None
        self._dispatcher.flood(data, lifetime_s, entry.traffic_class, topic)
        message.is_live = False
        return True

    def _offer_held(self, origins: dict[int, int], now: float) -> None:
        entry, self._served = self._entry, origins
        wait_s = max(_STANDING_S * (EVERYONE in entry.to), 2 / (entry.rate_hz or math.inf))
        for message in sorted(self._latch, key=lambda each: each.sequence):
            lifespan_s = message.form.timing.lifespan_ms / 1000 or math.inf
            if wait_s <= now - message.at < lifespan_s:
                for node in message.receivers.lacking(origins, now):
                    self._lane(node, message).add(message, now)

    def _advance(self, reach: Reach, now: float) -> None:
        for (node, series), lane in list(self._lanes.items()):
            if node == GROUND != reach.ground_id:
                lane.hand_to(self._lane_at(reach.ground_id, series), now)
            is_spent = series and series not in self._latch.forms
            if is_spent and not lane.waiting:
                del self._lanes[node, series]
        for lane in self._lanes.values():
            lane.advance(reach.origins.get(lane.node), now)
            if lane.has_gap:
                lane.has_gap = False
                self._renew_roster()

    def _renew_roster(self) -> None:
        self._roster_number += 1
        self._roster_receivers.renew()

    def _send_roster(self, origins: Mapping[int, int], now: float) -> None:
        if not self._roster_number:
            return
        entry, receivers = self._entry, self._roster_receivers
        envelope = self._envelope._replace(
            content=Content.ROSTER, sequence=self._roster_number % 2**32
        )
        for node in receivers.lacking(origins, now):
            first_open = lane.first_open if (lane := self._lanes.get((node, 0))) else 0
            roster = Roster(self._sequence % 2**32, first_open % 2**32, self._latch.forms)
            data = encode_envelope(envelope) + encode_roster(roster)
            lifetime_s = max(entry.deadline_s, RETRY_S * receivers.patience(node, origins[node]))
            on_end = receivers.sending(node, origins[node], now)
            self._dispatcher.send(data, lifetime_s, node, entry.traffic_class, on_end)

    def _pack(self, message: Published, passage: Passage, now: float) -> bytes:
        form, common = self._latch.forms.get(message.publisher, message.form), self._common
        has_gaps = passage.place is None or (form.latched and self._entry.rate_hz > 0)
        traits = Trait.LATCHED * form.latched | Trait.LIVE * passage.is_live
        traits |= Trait.OLDEST * self._latch.is_oldest(message)
        age_ms = min(max(0, round(1000 * (now - message.at))), 2**32 - 1)
        lifetime_ms = round(1000 * min(passage.lifetime_s, MAX_LIFETIME_S))
        envelope = message.envelope._replace(
            sequence=message.sequence % 2**32,
            flags=message.envelope.flags | Flag.LATEST * has_gaps | Flag.LATCHED * common.latched,
            timing=common.timing,
            slots=self._latch.slots(message, self._sequence % 2**32) if common.latched else None,
            sample=Sample(
                message.publisher, message.stamp_ns, traits, form.depth, age_ms, lifetime_ms
            ),
            place=passage.place,
            own_timing=None if form.timing == common.timing else form.timing,
        )
        return encode_envelope(envelope) + message.data

    def _origins(self, reach: Reach) -> dict[int, int | None]:
        """The nodes that the topic goes to, each with its boot if there is a route."""
        if EVERYONE in self._to:
            nodes = reach.origins.keys() - (set() if self._entry.to else reach.stations)
        else:
            nodes = {reach.ground_id if each == GROUND else each for each in self._to}
        return {n: reach.origins.get(n) for n in sorted(nodes - {self._dispatcher.settings.id})}

    def _lane(self, node: int, message: Published) -> Lane:
        """With `latest`, no latched message gives way to another publisher's."""
        return self._lane_at(
            node, message.publisher * (self._entry.latest and message.form.latched)
        )

    def _lane_at(self, node: int, series: int) -> Lane:
        if (node, series) not in self._lanes:
            lane = Lane(self._dispatcher, self._entry, node, self._room_bytes, self._pack)
            self._lanes[node, series] = lane
        return self._lanes[node, series]


def _in_reach(origins: Mapping[int, int | None]) -> dict[int, int]:
    return {node: origin for node, origin in origins.items() if origin is not None}
