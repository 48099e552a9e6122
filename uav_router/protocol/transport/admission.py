"""Decides at its source whether a message is taken, and when it may enter the buffer."""

from collections import Counter, deque
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Final

from uav_router.policy.base import SMALL_TASK
from uav_router.protocol.forwarding.buffer import DUE_SOON_S, Buffer
from uav_router.protocol.forwarding.estimate import DOUBTFUL, LATE, passing
from uav_router.protocol.forwarding.intake import Intake
from uav_router.protocol.forwarding.paths import Paths
from uav_router.protocol.ranges import Span
from uav_router.protocol.wire.frame import GROUND
from uav_router.protocol.wire.packet import StreamId, TrafficClass

MIN_FEED_PACKETS: Final = 64
_KEPT_FREE: Final = 1 / 64  # of the buffer, for datagrams, receipts and small messages
_SLACK_S: Final = 1e-6


@dataclass(slots=True, eq=False)
class Message:
    stream: StreamId
    flow: Hashable
    data: bytes
    deadline: float
    unfed: deque[Span]
    quiet_since: float
    follows_ground: bool  # while no station is known, its destination is `GROUND`, and it waits
    asked: int = 0  # in a row, without a receipt
    needs_admission: bool = False  # by the policy's settings, before any of it is queued

    @property
    def urgency(self) -> tuple[int, float]:
        return self.stream.traffic_class, self.deadline


class Admitter:
    def __init__(self, slot_s: float, buffer: Buffer, intake: Intake, paths: Paths) -> None:
        self._slot_s = slot_s
        self._buffer = buffer
        self._intake = intake
        self._paths = paths

    def room(self, stream: StreamId) -> int:
        buffer = self._buffer
        room = buffer.room(stream.destination, stream.traffic_class)
        return room - (stream.packets > SMALL_TASK * buffer.size) * int(_KEPT_FREE * buffer.size)

    def apply(self, message: Message, now: float) -> None:
        """The policy may make room for a large message that is due soon, or have it wait."""
        stream, buffer, admission = message.stream, self._buffer, self._intake.admission
        if stream.packets <= SMALL_TASK * buffer.size or message.deadline - now > DUE_SOON_S:
            return
        is_urgent = stream.traffic_class == TrafficClass.URGENT
        message.needs_admission = bool(admission.whole_tasks) and not is_urgent
        if admission.shed and self.room(stream) < stream.packets:
            delay_s = self._paths.to(stream.destination, now).delay_slots * self._slot_s
            due_by = now + admission.shed * delay_s + _SLACK_S
            buffer.shed(stream.destination, stream.traffic_class, due_by, now)

    def is_admitted(self, stream: StreamId, now: float) -> bool:
        buffer, admission = self._buffer, self._intake.admission
        left = buffer.room(stream.destination, stream.traffic_class) - stream.packets
        return stream.destination != GROUND and bool(
            left >= (1 - admission.fill) * buffer.size
            or not buffer.queued(stream)
            or self._paths.to(stream.destination, now).delay_slots < admission.partial_below_slots
        )

    def comes_too_late(self, message: Message, others: Iterable[Message], now: float) -> bool:
        """Under overload, serving every message in turn would finish none of them.

        A flow is judged as if it had an equal share, so it is the heaviest that is turned away.
        """
        stream = message.stream
        ahead = [
            other
            for other in others
            if other.stream.destination == stream.destination
            and other.urgency <= message.urgency
            and other.deadline > now
        ]
        whole = sum(other.stream.packets for other in ahead if other.flow == message.flow)
        if whole <= MIN_FEED_PACKETS:
            return False
        left: Counter[StreamId] = Counter()
        for batch in self._buffer.batches(stream.destination):
            left[batch.stream] += len(batch)
        by_flow: Counter[Hashable] = Counter({message.flow: stream.packets})
        more_urgent = 0
        for other in ahead:
            packets = left[other.stream] + sum(end - start for start, end in other.unfed)
            if other.stream.traffic_class == stream.traffic_class:
                by_flow[other.flow] += packets
            else:
                more_urgent += packets
        packets = sum(min(each, by_flow[message.flow]) for each in by_flow.values())
        packets += passing(more_urgent, packets)
        path = self._paths.to(stream.destination, now)
        packets += min(path.unreported_packets(), whole)
        # Where only more urgent ones are ahead, this one has a queue to itself at each relay.
        last_class = max(other.stream.traffic_class for other in ahead)
        margin = LATE if stream.traffic_class == TrafficClass.URGENT else DOUBTFUL
        return path.estimate.is_late(packets, last_class, message.deadline - now, margin)
