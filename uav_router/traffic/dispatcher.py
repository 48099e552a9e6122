"""Carries files and ROS's messages between the engine's thread and the threads that use them.

What always holds:
- The engine's thread only hands a message over. Disks and DDS are other threads' business.
- Every message is answered once, and its source hears that answer.
- Messages that await their answer are bounded for each kind of content, so a stalled disk
  costs topics nothing. No source or class gets all of that room.
- Rosters are the routers' own affair, so they are in no count of messages and in no news.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

from uav_router.net.engine import Engine
from uav_router.protocol.counters import TROUBLE_LASTS_S
from uav_router.protocol.events import Delivered, SendCompleted
from uav_router.protocol.shares import Quota
from uav_router.protocol.status import WARNING, Problem
from uav_router.protocol.transport.sender import SUPERSEDED
from uav_router.protocol.wire.frame import Refused
from uav_router.protocol.wire.packet import StreamId
from uav_router.traffic.envelope import Content, Envelope, Flag, decode_envelope
from uav_router.traffic.names import node_name

MAX_WAITING_MESSAGES = 4096
MAX_WAITING_BYTES = 256_000_000


class Message(NamedTuple):
    stream: StreamId
    envelope: Envelope
    content: memoryview
    deadline: float = math.inf  # on this router's clock

    @property
    def sender(self) -> str:
        return node_name(self.stream.source, is_ground=bool(self.envelope.flags & Flag.FROM_GROUND))


class MessageNews(NamedTuple):
    """A step of a file or of a ROS message, for the flight record."""

    event: str  # `sent` and `ended` at its source, `arrived` at its destination
    source: int
    number: int
    destination: int = 0
    name: str = ""
    traffic_class: int = 0
    size_bytes: int = 0
    deadline_s: float = 0.0
    failure: str = ""
    reason: str = ""  # what the failure is counted under


class Reach(NamedTuple):
    origins: dict[int, int]  # of the nodes that there is a route to: a new one is a restart
    stations: set[int]
    ground_id: int  # this UAV's station, or `GROUND` while it has none


class _Sent(NamedTuple):
    on_end: Callable[[str], object]
    is_users: bool


class MessageDispatcher:
    def __init__(self, engine: Engine) -> None:
        self.settings = engine.router.settings
        self.locked = engine.locked
        self.on_news: Callable[[MessageNews, float], None] | None = None
        self._engine = engine
        # Where there is no ROS, a roster that was refused would only be sent again.
        self._recipients: dict[Content, Callable[[Message], object]] = {Content.ROSTER: self.answer}
        self._sent: dict[int, _Sent] = {}  # no more than the outbox holds
        self._waiting: defaultdict[Content, Quota] = defaultdict(Quota)
        self._counts = dict.fromkeys(
            ("sent", "confirmed", "accepted", "flooded", SUPERSEDED, "thinned"), 0
        )
        self._refusals: Counter[str] = Counter()
        self._trouble: dict[str, tuple[float, str]] = {}
        engine.on(Delivered, self._deliver)
        engine.on(SendCompleted, self._conclude)

    def accept(self, content: Content, recipient: Callable[[Message], object]) -> None:
        """`recipient` runs in the engine's thread. It must not block, and owes an `answer`."""
        self._recipients[content] = recipient

    def send(
        self,
        data: bytes,
        deadline_s: float,
        destination: int,
        traffic_class: int,
        on_end: Callable[[str], object],
    ) -> int:
        """`on_end` gets the failure, empty for none, in the engine's thread. Returns its number."""
        endpoint = self._engine.router.endpoint
        envelope = _envelope_of(data)
        flow, is_users = _flow_of(envelope), _is_users(envelope)
        with self._engine.locked() as now:
            number = endpoint.send_message(data, deadline_s, now, destination, traffic_class, flow)
            self._sent[number] = _Sent(on_end, is_users)
            self._counts["sent"] += is_users
            if self.on_news and is_users:
                to = destination or self._engine.router.ground.id
                about = to, _name_of(envelope), traffic_class, len(data), round(deadline_s, 4)
                self.on_news(MessageNews("sent", self.settings.id, number, *about), now)
        return number

    def flood(self, data: bytes, deadline_s: float, traffic_class: int, topic: Hashable) -> None:
        """See `Endpoint.flood_message`."""
        with self._engine.locked() as now:
            self._engine.router.endpoint.flood_message(data, deadline_s, now, traffic_class, topic)
            self._counts["flooded"] += _is_users(_envelope_of(data))

    def withdraw(self, number: int) -> bool:
        with self._engine.locked() as now:
            return self._engine.router.endpoint.sender.withdraw(number, now)

    def cancel(self, number: int) -> None:
        with self._engine.locked() as now:
            self._engine.router.endpoint.sender.cancel(number, now)

    def sent_bytes(self, number: int) -> int:
        with self._engine.locked():
            return self._engine.router.endpoint.sender.sent_bytes(number)

    def skip(self, reason: str) -> None:
        """Count a message that its topic's entry leaves out."""
        self._counts[reason] += 1

    def answer(self, message: Message, refusal: Refused | None = None) -> None:
        with self._engine.locked() as now:
            holder = message.stream.source, message.stream.traffic_class
            self._waiting[message.envelope.content].count(*holder, -_cost_bytes(message))
            self._counts["accepted"] += refusal is None and _is_users(message.envelope)
            self._confirm(message.stream, refusal, now)

    def fail(self, reason: str, text: str) -> None:
        """Count a message that could not be sent at all."""
        with self._engine.locked() as now:
            self._counts["sent"] += 1
            self._engine.router.counters.failed_messages[reason] += 1
            self._trouble[reason] = now, text

    def reach(self) -> Reach:
        router = self._engine.router
        with self._engine.locked():
            origins = {node: each.origin for node, each in router.routes.reachable().items()}
            return Reach(origins, set(router.routes.stations()), router.ground.id)

    def metrics(self) -> dict[str, Any]:
        return {"messages": dict(self._counts), "refused_messages": dict(self._refusals)}

    def problems(self, now: float) -> list[Problem]:
        return [
            Problem(WARNING, reason, text)
            for reason, (at, text) in self._trouble.items()
            if now - at < TROUBLE_LASTS_S
        ]

    def _deliver(self, event: Delivered, now: float) -> None:
        stream = event.stream
        if self.on_news and stream.destination == self.settings.id:
            envelope = _envelope_of(event.data)
            about = stream.destination, _name_of(envelope), stream.traffic_class, len(event.data)
            if _is_users(envelope):
                self.on_news(MessageNews("arrived", stream.source, stream.number, *about), now)
        holder = stream.source, stream.traffic_class
        try:
            message = Message(event.stream, *decode_envelope(event.data), event.deadline)
            kind = message.envelope.content
            if kind not in self._recipients:
                raise Refused("not_accepted", f"it takes no {kind.name.lower()}s")
            if not self._waiting[kind].admits(*holder, MAX_WAITING_BYTES, _cost_bytes(message)):
                raise Refused("backlog_full", f"too many {kind.name.lower()}s wait for it")
        except Refused as refusal:
            self._confirm(event.stream, refusal, now)
            return
        self._waiting[kind].count(*holder, _cost_bytes(message))
        self._recipients[kind](message)

    def _confirm(self, stream: StreamId, refusal: Refused | None, now: float) -> None:
        router, failure = self._engine.router, ""
        if refusal:
            self._refusals[refusal.reason] += 1
            text = f"refused a message from id {stream.source}: {refusal.detail}"
            self._trouble[refusal.reason] = now, text
            failure = f"id {router.settings.id} refused it: {refusal.detail}"
        router.endpoint.confirm(stream, failure, now)

    def _conclude(self, event: SendCompleted, now: float) -> None:
        sent = self._sent.pop(event.number)
        if sent.is_users:
            self._counts["confirmed"] += not event.failure
            self._counts[SUPERSEDED] += event.reason == SUPERSEDED
            if self.on_news:
                news = MessageNews("ended", self.settings.id, event.number)
                self.on_news(news._replace(failure=event.failure, reason=event.reason), now)
        sent.on_end(event.failure)


def _cost_bytes(message: Message) -> int:
    """The least cost bounds the number of messages, and the greatest lets one of any size in."""
    least_bytes = MAX_WAITING_BYTES // MAX_WAITING_MESSAGES
    return min(max(len(message.content), least_bytes), MAX_WAITING_BYTES // 2)


def _envelope_of(message: bytes) -> Envelope | None:
    try:
        return decode_envelope(message)[0]
    except Refused:
        return None


def _is_users(envelope: Envelope | None) -> bool:
    return envelope is None or envelope.content != Content.ROSTER


def _flow_of(envelope: Envelope | None) -> Hashable:
    """Each topic or service is a flow. Files have any number of names, so they make one."""
    if envelope is None or envelope.content in (Content.FILE, Content.PIECE):
        return None
    return envelope.content, envelope.name


def _name_of(envelope: Envelope | None) -> str:
    if envelope is None:
        return ""
    return envelope.name + (f", piece {envelope.piece.number}" if envelope.piece else "")
