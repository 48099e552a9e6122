"""A link whose link layer grants a number of frames in each slot, and takes them at once.

It answers within the slot or never, and carries beacons apart from that grant. Whatever its rate,
a hop takes one slot, and takes the air from nobody.
"""

import math

from uav_router.protocol.events import PacketBatch
from uav_router.protocol.link.link import Link
from uav_router.protocol.link.pacer import MAX_ACK_FRAMES
from uav_router.protocol.position import Fix
from uav_router.protocol.security.builder import FrameBuilder


class SlottedLink(Link):
    _granted_pps = 0.0
    _sent_frames = 0  # in this slot

    @property
    def capacity_pps(self) -> float:
        return self._granted_pps

    @property
    def planning_rate_pps(self) -> float:
        return self._granted_pps

    @property
    def latency_s(self) -> float:
        return 0.0

    def begin_slot(self) -> None:
        self._sent_frames = 0

    def judge_beacon(self, missed: int, rate_pps: float | None, fix: Fix, now: float) -> None:
        self._granted_pps, self.airtime_s = rate_pps or 0.0, self.interface.fair_airtime_s
        if not rate_pps:
            self.fall_silent()

    def room(self, frame_bytes: int, is_urgent: bool, now: float) -> int:
        return max(0, round(self._granted_pps * self._slot_s) - self._sent_frames)

    def timeout_at(self) -> float:
        pending = self.recovery.pending
        return pending[0].sent_at + 0.9 * self._slot_s if pending else math.inf

    def on_timeout(self, builder: FrameBuilder, now: float) -> list[PacketBatch]:
        if self._answered_at < self.recovery.pending[0].sent_at:
            self.fall_silent()
        return self.recovery.recall(lambda sent: True)

    def _ack_every(self, frames: int, frame_bytes: int, now: float) -> int:
        return MAX_ACK_FRAMES

    def _on_sent(self, counter: int, frames: int, size_bytes: int, now: float) -> None:
        self._sent_frames += frames
