"""Counts what happens to packets and frames, and remembers recent trouble.

For packets, at every moment:

    originated + received = forwarded + delivered + dropped + held
"""

from collections import Counter
from typing import Final

from uav_router.protocol.events import Dropped, Emit, PacketBatch, SendCompleted
from uav_router.protocol.wire.frame import EVERYONE, Refused
from uav_router.protocol.wire.packet import TRAFFIC, Service

TROUBLE_LASTS_S: Final = 3.0
LONG_PAUSE_S: Final = 1.0  # after a longer one, what waited outside the router counts as that old
_NO_LOSS: Final = ("duplicate", "readdressed", "superseded")


class Counters:
    def __init__(self, emit: Emit) -> None:
        self.originated = 0
        self.received = 0
        self.forwarded = 0
        self.delivered = 0
        self.transmissions = 0
        self.drops: Counter[str] = Counter()
        self.refused_frames: Counter[str] = Counter()
        self.failed_messages: Counter[str] = Counter()
        # Users' packets, since the monitor last took these counts.
        self.recently_made = 0
        self.recently_sent: Counter[tuple[int, int]] = Counter()  # by destination and next hop
        self.recently_lost: Counter[tuple[int, int]] = Counter()  # by source and destination
        self._emit = emit
        self._trouble: dict[str, tuple[float, str]] = {}

    def drop(self, batch: PacketBatch, reason: str, now: float) -> None:
        if batch.payloads:
            stream = batch.stream
            if stream.service == Service.STATUS:
                reason = f"status_{reason}"  # which is no trouble
            elif stream.service in TRAFFIC and stream.destination != EVERYONE:
                lost = len(batch) * (reason not in _NO_LOSS)
                self.recently_lost[stream.source, stream.destination] += lost
            self.drops[reason] += len(batch)
            self._emit(Dropped(batch, reason))
            self.note(reason, now)

    def drop_outside(self, packets: int, reason: str, now: float, *, delivered: bool) -> None:
        """Count packets lost at the mesh's edge: on their way in, or after their delivery."""
        if delivered:
            self.delivered -= packets
        else:
            self.originated += packets
        self.drops[reason] += packets
        self.note(reason, now)

    def forget_recent(self) -> None:
        self.recently_made = 0
        self.recently_sent.clear()
        self.recently_lost.clear()

    def refuse(self, refusal: Refused, frames: int, now: float) -> None:
        self.refused_frames[refusal.reason] += frames
        self.note(refusal.reason, now, refusal.detail)

    def fail(self, completion: SendCompleted, now: float) -> None:
        self.failed_messages[completion.reason] += 1
        self._emit(completion)
        self.note("message_failed", now, completion.failure)

    def note(self, cause: str, now: float, detail: str = "") -> None:
        self._trouble[cause] = (now, detail)

    def trouble(self, now: float) -> dict[str, str]:
        """Each recent cause of trouble, with its latest detail."""
        recent = now - TROUBLE_LASTS_S
        return {cause: detail for cause, (at, detail) in self._trouble.items() if at > recent}
