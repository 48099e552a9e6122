"""Sends one topic's messages where its entry says, as often as it says."""

import math
from collections import defaultdict
from collections.abc import Hashable

from uav_router.protocol.wire.frame import EVERYONE, GROUND
from uav_router.traffic.dispatcher import MessageDispatcher
from uav_router.traffic.envelope import Content, Envelope, Flag, encode_envelope
from uav_router.traffic.latched import Kept, Latch
from uav_router.traffic.latest import LatestSender
from uav_router.traffic.topics import Entry, addressed, relative

_STANDING_S = 0.5  # a latched message that was flooded is confirmed only if it lasts this long
_MOST_REPEATS = 32  # at once


class TopicSender:
    def __init__(self, dispatcher: MessageDispatcher, entry: Entry, namespace: str) -> None:
        """`entry` has the topic's absolute name."""
        is_ground = dispatcher.settings.is_ground
        self.latch = Latch()
        self._dispatcher = dispatcher
        self._entry = entry
        self._to, name = entry.to, relative(entry.name, namespace)
        if not entry.to:
            address, name = addressed(entry.name, namespace, from_ground=is_ground)
            self._to = frozenset([address])
        flags = Flag.LATEST * entry.latest | Flag.FROM_GROUND * is_ground
        flags |= Flag.UNNAMED * (is_ground and not entry.to)
        self._plain = self._envelope = Envelope(Content.TOPIC, name, flags=flags)
        self._sequence = -1
        self._next_at = -math.inf
        self._latest: defaultdict[tuple[int, int], LatestSender] = defaultdict(
            lambda: LatestSender(dispatcher)
        )

    def describe(self, form: Envelope) -> None:
        """Take the type, its hash, the timing and the flag `LATCHED` of the messages to come."""
        self._envelope = form._replace(name=self._plain.name, flags=form.flags | self._plain.flags)
        self.latch = Latch()

    def send(self, data: bytes, publisher: Hashable, now: float) -> None:
        is_due, is_latched = self._take_turn(now), self._envelope.latched
        kept = None
        if is_due or is_latched:
            self._sequence = (self._sequence + 1) % 2**32
        if is_latched:
            kept = self.latch.keep(publisher, data, self._sequence, now)
        if not is_due:
            self._dispatcher.skip("thinned")
            return
        entry, message = self._entry, self._message(data, self._sequence, kept, Flag.LATEST)
        if EVERYONE in entry.to and len(message) <= self._dispatcher.settings.payload_bytes:
            topic = (entry.name, kept and kept.slot) if entry.latest else None
            self._dispatcher.flood(message, entry.deadline_s, entry.traffic_class, topic)
            return
        origins = self._origins()
        if not origins and not kept:
            self._dispatcher.fail("no_uav", f"no other node is in reach of {entry.name}")
        message = self._message(data, self._sequence, kept)
        for node, origin in origins.items():
            self._send(message, node, origin, kept, now)

    def repeat(self, now: float) -> None:
        """Give the latched messages to the nodes that lack them."""
        if not self.latch.kept:
            return
        origins = {node: each for node, each in self._origins().items() if each is not None}
        entry, left = self._entry, _MOST_REPEATS
        wait_s = max(_STANDING_S * (EVERYONE in entry.to), 2 / (entry.rate_hz or math.inf))
        for kept in list(self.latch.kept.values()):
            if now - kept.at >= wait_s and (nodes := kept.receivers.lacking(origins, now)[:left]):
                left -= len(nodes)
                message = self._message(kept.data, kept.sequence, kept)
                for node in nodes:
                    self._send(message, node, origins[node], kept, now)

    def _take_turn(self, now: float) -> bool:
        """A message may be a little early, so that 10 Hz with jitter thins to 5 and not to 4."""
        period_s = 1 / (self._entry.rate_hz or math.inf)
        if now < self._next_at - period_s / 4:
            return False
        self._next_at = max(self._next_at, now - period_s / 4) + period_s
        return True

    def _message(self, data: bytes, sequence: int, kept: Kept | None, flags: int = 0) -> bytes:
        if kept and self._entry.rate_hz:
            flags |= Flag.LATEST  # its sequence has gaps that nothing will fill
        envelope = self._envelope._replace(
            sequence=sequence,
            flags=self._envelope.flags | flags,
            slots=self.latch.slots(kept) if kept else None,
        )
        return encode_envelope(envelope) + data

    def _origins(self) -> dict[int, int | None]:
        """The nodes that the topic goes to, each with its boot if there is a route."""
        reach = self._dispatcher.reach()
        if EVERYONE in self._to:
            nodes = reach.origins.keys() - (set() if self._entry.to else reach.stations)
        else:
            nodes = {reach.ground_id if each == GROUND else each for each in self._to}
        return {n: reach.origins.get(n) for n in sorted(nodes - {self._dispatcher.settings.id})}

    def _send(
        self, message: bytes, node: int, origin: int | None, kept: Kept | None, now: float
    ) -> None:
        entry, on_end = self._entry, kept.receivers.sending(node, origin, now) if kept else bool
        sender = self._latest[node, kept.slot if kept else 0] if entry.latest else self._dispatcher
        sender.send(message, entry.deadline_s, node, entry.traffic_class, on_end)
