"""Messages at their source: admitted, kept outside the buffer, fed into it, and repaired.

What always holds:
- Every message ends in exactly one `SendCompleted` event.
- In a full outbox, the class, destination or flow that holds the most loses its newest message.
"""

from bisect import insort
from collections import deque
from collections.abc import Hashable
from typing import Final

from uav_router.protocol.counters import Counters
from uav_router.protocol.events import Emit, PacketBatch, SendCompleted
from uav_router.protocol.forwarding.buffer import DUE_SOON_S, Buffer
from uav_router.protocol.forwarding.intake import Intake
from uav_router.protocol.forwarding.paths import Paths
from uav_router.protocol.ranges import Span
from uav_router.protocol.routing.ground import GroundChoice
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.shares import Shares
from uav_router.protocol.transport.admission import MIN_FEED_PACKETS, Admitter, Message
from uav_router.protocol.transport.limits import repair_wait_s
from uav_router.protocol.wire.frame import GROUND
from uav_router.protocol.wire.packet import StreamId
from uav_router.protocol.wire.receipt import Outcome, Receipt

MAX_MESSAGES = 1024
SUPERSEDED: Final = "superseded"
CANCELLED: Final = "it was cancelled"
MIN_OUTBOX_BYTES = 256_000_000
_FULL: Final = "too many messages are waiting to be sent"
_ASK_AGAIN_S: Final = 0.4
_LONGEST_ASK_S: Final = 4.0
_GRACE_S: Final = 0.5  # for the receipt of a message that arrived at the last moment
_SLACK_S: Final = 1e-6
_FEED_SLOTS: Final = 2


def cut(data: bytes, payload_bytes: int, start: int, end: int) -> list[bytes]:
    """The payloads of packets start..end. An empty message is one empty packet."""
    return [data[each * payload_bytes : (each + 1) * payload_bytes] for each in range(start, end)]


class MessageSender:
    def __init__(
        self,
        settings: RouterSettings,
        buffer: Buffer,
        intake: Intake,
        paths: Paths,
        ground: GroundChoice,
        counters: Counters,
        emit: Emit,
    ) -> None:
        self.held_bytes = 0
        self._settings = settings
        self._buffer = buffer
        self._intake = intake
        self._paths = paths
        self._ground = ground
        self._counters = counters
        self._emit = emit
        self._admitter = Admitter(settings.slot_s, buffer, intake, paths)
        self._messages: dict[int, Message] = {}
        self._shares: Shares[int] = Shares()
        self._feeding: list[Message] = []  # those with unfed packets, the most urgent first

    def __len__(self) -> int:
        return len(self._messages)

    def add(
        self, stream: StreamId, data: bytes, deadline: float, now: float, flow: Hashable = None
    ) -> None:
        holder = stream.traffic_class, stream.destination, flow
        follows_ground = stream.destination == GROUND
        if follows_ground:
            stream = stream._replace(destination=self._ground.id)
        message = Message(stream, flow, data, deadline, deque(), now, follows_ground)
        limit = self._settings.max_task_bytes
        outbox_bytes = max(MIN_OUTBOX_BYTES, 2 * limit)
        cost_bytes = max(len(data), outbox_bytes // MAX_MESSAGES)  # which bounds their number too
        if len(data) > limit:
            reason, failure = "too_large", f"it has {len(data)} bytes; max_task_bytes is {limit}"
        elif (giving_way := self._shares.giving_way(holder, cost_bytes, outbox_bytes)) is None:
            reason, failure = "outbox_full", _FULL
        elif self._admitter.comes_too_late(message, self._messages.values(), now):
            reason, failure = "congested", "earlier messages take the links until its deadline"
        else:
            for number in giving_way:
                ended = self._end(self._messages[number], now, _FULL, "outbox_full")
                self._counters.fail(ended, now)
            self._messages[stream.number] = message
            self._shares.put(stream.number, holder, cost_bytes)
            self.held_bytes += len(data)
            self._admitter.apply(message, now)
            self._resend(message, [(0, stream.packets)])
            self.feed(now)
            return
        message.unfed.append((0, stream.packets))
        self._drop_unfed(message, reason, now)
        self._counters.fail(SendCompleted(stream.number, failure, reason), now)

    def follow_ground(self, now: float) -> None:
        """The messages for the ground start again, toward the station that is now this UAV's."""
        for message in self._messages.values():
            if message.follows_ground:
                self._buffer.drop_stream(message.stream, "readdressed", now)
                if message.unfed:
                    self._feeding.remove(message)
                    message.unfed.clear()
                message.stream = message.stream._replace(destination=self._ground.id)
                if now < message.deadline:
                    self._resend(message, [(0, message.stream.packets)])

    def withdraw(self, number: int, now: float) -> bool:
        """Take back a message, unless any of it has left. A newer one takes its place."""
        message = self._messages.get(number)
        if message is None or message.asked:
            return False
        stream = message.stream
        waiting = sum(
            len(b) for b in self._buffer.batches(stream.destination) if b.stream == stream
        )
        if waiting + sum(end - start for start, end in message.unfed) < stream.packets:
            return False
        self._buffer.drop_stream(stream, SUPERSEDED, now)
        self._emit(self._end(message, now, "a newer one came", SUPERSEDED))
        return True

    def cancel(self, number: int, now: float) -> None:
        """Send no more of a message. If all of it has left, it may arrive all the same."""
        if message := self._messages.get(number):
            self._emit(self._end(message, now, CANCELLED, "cancelled"))

    def sent_bytes(self, number: int) -> int:
        """How much of a message has entered the queue."""
        message = self._messages.get(number)
        if message is None:
            return 0
        unfed = sum(end - start for start, end in message.unfed)
        return max(len(message.data) - unfed * self._settings.payload_bytes, 0)

    def unfed_batches(self) -> list[PacketBatch]:
        """The packets that still wait outside the buffer."""
        return [batch for message in self._feeding for batch in _placeholders(message)]

    def feed(self, now: float) -> None:
        """Queue what is due soon, for the policy to see. Of the rest, queue two slots' worth."""
        if not self._feeding:
            return
        waiting = []
        for message in list(self._feeding):
            if now + _SLACK_S >= message.deadline:
                self._drop_unfed(message, "expired", now)
                self._feeding.remove(message)
            elif message.needs_admission:
                waiting.append(message)
            else:
                self._feed(message, now)
        for message in sorted(waiting, key=lambda k: (k.stream.traffic_class, -k.deadline)):
            if self._admitter.is_admitted(message.stream, now):
                self._feed(message, now)

    def receive(self, receipt: Receipt, now: float) -> None:
        message = self._messages.get(receipt.number)
        if message is None or message.stream.boot != receipt.boot:
            return
        message.asked = 0
        if receipt.outcome == Outcome.DONE:
            self._emit(self._end(message, now))
        elif receipt.outcome == Outcome.FAILED:
            failure = receipt.failure or "the destination refused it"
            self._counters.fail(self._end(message, now, failure, "refused"), now)
        elif receipt.outcome == Outcome.TOO_LATE:
            self._counters.fail(self._end(message, now, receipt.failure, "congested"), now)
        elif not (message.unfed or self._may_be_queued(message, now)):
            spans = [(start, min(end, message.stream.packets)) for start, end in receipt.missing]
            self._resend(message, [(start, end) for start, end in spans if start < end])

    def begin_slot(self, now: float) -> None:
        if not self._messages:
            return
        queued = self._queued_streams()
        for message in list(self._messages.values()):
            stream = message.stream
            if now >= message.deadline + _GRACE_S:
                self._counters.fail(
                    self._end(message, now, self._why_late(stream, now), "late"), now
                )
            elif message.unfed or stream in queued:
                message.quiet_since = now
            elif now < message.deadline and now - message.quiet_since >= self._patience_s(
                message, now
            ):
                # Whatever was lost, the last packet draws a receipt from the destination.
                message.asked += 1
                self._resend(message, [(stream.packets - 1, stream.packets)])

    def _may_be_queued(self, message: Message, now: float) -> bool:
        """Here, or at a next hop: over several paths, packets overtake each other."""
        stream = message.stream
        loads = self._paths.to(stream.destination, now).loads().values()
        waits_s = [load.waits_s[stream.traffic_class] for load in loads]
        is_recent = now - message.quiet_since < max(waits_s, default=0.0)
        return is_recent or stream in self._queued_streams()

    def _patience_s(self, message: Message, now: float) -> float:
        wait_s = max(_ASK_AGAIN_S, repair_wait_s(message.deadline - now))
        backed_off_s = min(wait_s * 1.5 ** min(message.asked, 8), _LONGEST_ASK_S)
        return max(wait_s, min(backed_off_s, (message.deadline - now) / 4))

    def _feed(self, message: Message, now: float) -> None:
        settings, buffer, stream = self._settings, self._buffer, message.stream
        room = self._admitter.room(stream) if stream.destination != GROUND else 0
        room, unfed = min(room, buffer.room_at_source(stream)), message.unfed
        if room > 0 and message.deadline - now > DUE_SOON_S:
            rate_pps = self._paths.to(stream.destination, now).estimate.first_hop_pps
            depth = max(rate_pps * _FEED_SLOTS * settings.slot_s, MIN_FEED_PACKETS)
            room = min(room, int(min(depth, (buffer.size + 1) // 2)) - buffer.queued(stream))
        while room > 0 and unfed:
            start, end = unfed.popleft()
            if end > start + room:
                unfed.appendleft((start + room, end))
                end = start + room
            payloads = cut(message.data, settings.payload_bytes, start, end)
            batch = PacketBatch(stream, start, payloads, message.deadline, settings.hop_limit)
            self._intake.offer(batch, now)
            self._counters.originated += self._intake.accept(batch, now)
            self._counters.recently_made += len(batch)
            room -= len(batch)
            message.quiet_since, message.needs_admission = now, False
        if not unfed:
            self._feeding.remove(message)

    def _why_late(self, stream: StreamId, now: float) -> str:
        if self._paths.to(stream.destination, now).route.hops:
            return "the deadline passed before the destination confirmed it whole"
        is_ground = stream.destination == self._ground.id
        name = "the ground station" if is_ground else f"id {stream.destination}"
        return f"the deadline passed, and there is no route to {name}"

    def _queued_streams(self) -> set[StreamId]:
        return {batch.stream for batch in self._buffer.batches()}

    def _resend(self, message: Message, spans: list[Span]) -> None:
        message.unfed.extend(spans)
        if message.unfed:
            insort(self._feeding, message, key=lambda each: each.urgency)

    def _drop_unfed(self, message: Message, reason: str, now: float) -> None:
        for batch in _placeholders(message):
            self._counters.originated += len(batch)
            self._counters.recently_made += len(batch)
            self._counters.drop(batch, reason, now)
        message.unfed.clear()

    def _end(
        self, message: Message, now: float, failure: str = "", reason: str = ""
    ) -> SendCompleted:
        del self._messages[message.stream.number]
        self._shares.remove(message.stream.number)
        self.held_bytes -= len(message.data)
        if failure:
            lost = reason if failure == CANCELLED else "message_lost"
            self._buffer.drop_stream(message.stream, lost, now)
        if message.unfed:
            self._feeding.remove(message)
            if failure:
                self._drop_unfed(message, reason, now)
        return SendCompleted(message.stream.number, failure, reason)


def _placeholders(message: Message) -> list[PacketBatch]:
    """Its unfed packets, without their bytes."""
    return [
        PacketBatch(message.stream, start, [b""] * (end - start), message.deadline, 0)
        for start, end in message.unfed
    ]
