"""The flooded packets that one interface is still to send, or may have to send again.

A packet waits for a random moment, so that relays do not collide (RFC 5148), and leaves in one
frame with all others that wait. It is not sent if the neighbours have most likely heard it by then.
Sources and classes share the queue and the air. A packet that has been sent gives way to any other.
"""

import math
import random
from dataclasses import dataclass
from typing import Final

from uav_router.protocol.events import PacketBatch
from uav_router.protocol.forwarding.flood_budget import TokenBucket
from uav_router.protocol.forwarding.flood_turns import Lane, Turns
from uav_router.protocol.forwarding.relays import Neighbourhood
from uav_router.protocol.link.beacon_timer import UNDERLAY_BYTES
from uav_router.protocol.link.interface import Interface
from uav_router.protocol.shares import Shares
from uav_router.protocol.wire.flood import (
    PACKET_OVERHEAD_BYTES,
    Flood,
    FloodedPacket,
    flood_overhead_bytes,
)
from uav_router.protocol.wire.packet import StreamId

MAX_WAITING: Final = 512
JITTER_S: Final = 0.025
REPEAT_AFTER_S: Final = 0.06
MOST_SENDS: Final = 3
LEAST_WORTH: Final = 0.02
LEAST_REPEAT_WORTH: Final = 0.05
LEAST_CONGESTED_WORTH: Final = 0.25
_GAP_S: Final = 0.005  # between frames that are not full
_HOP_S: Final = 0.002  # is taken off a packet's lifetime
_DEPTH_S: Final = 1.0


@dataclass(slots=True)
class _Waiting:
    batch: PacketBatch
    senders: set[int]  # from whom it was heard, and its source
    due_at: float
    sends: int = 0


class FloodQueue:
    def __init__(self, interface: Interface, budget_bps: float, rng: random.Random) -> None:
        self.interface = interface
        self.neighbourhood = Neighbourhood(0, {}, {})
        self.mtu = interface.mtu
        self.due_at = math.inf
        self.waiting: dict[StreamId, _Waiting] = {}
        self._shares: Shares[StreamId] = Shares()
        self._turns = Turns()
        self._bucket = TokenBucket(budget_bps, _DEPTH_S)
        self._rng = rng
        self._sent_at = -math.inf

    def add(
        self, batch: PacketBatch, senders: set[int], now: float, *, is_own: bool
    ) -> PacketBatch | None:
        """Returns the packet that is lost for lack of room, if any. `senders` may still grow."""
        lane, lost = _lane(batch.stream), None
        if len(self.waiting) >= MAX_WAITING:
            if repeat := next((key for key, each in self.waiting.items() if each.sends), None):
                self._remove(repeat)
            elif giving_way := self._shares.giving_way(lane, 1, MAX_WAITING):
                lost = self._remove(giving_way[0])
            else:
                return batch
        self._shares.put(batch.stream, lane)
        wait_s = 0.0 if is_own else self._rng.uniform(0, min(JITTER_S, (batch.deadline - now) / 6))
        due_at = max(now + wait_s, self._sent_at + _GAP_S)
        self.waiting[batch.stream] = _Waiting(batch, senders, due_at)
        self.due_at = min(self.due_at, due_at)
        return lost

    def take(self, now: float) -> tuple[list[Flood], list[PacketBatch]]:
        """The frames to send now, and the packets that expired before they were ever sent."""
        ready, expired = self._sift(now)
        frames = []
        if any(each.due_at <= now for each in ready):
            lanes: list[dict[Lane, list[_Waiting]]] = [{} for _ in range(MOST_SENDS)]  # by sends
            for each in sorted(ready, key=lambda each: each.batch.deadline):
                lanes[each.sends].setdefault(_lane(each.batch.stream), []).append(each)
            while any(lanes) and self._bucket.level(now) >= 0:
                frames.append(self._fill_frame(lanes, now))
        due_at = min([each.due_at for each in self.waiting.values()], default=math.inf)
        self.due_at = max(due_at, self._bucket.ready_at(), self._sent_at + _GAP_S)
        return frames, expired

    def _sift(self, now: float) -> tuple[list[_Waiting], list[PacketBatch]]:
        is_congested = self.interface.window.is_congested(now)
        may_repeat = not is_congested and self._bucket.level(now) > 0.5
        least = LEAST_CONGESTED_WORTH if is_congested else LEAST_WORTH
        around, ready, expired = self.neighbourhood, [], []
        for stream, each in list(self.waiting.items()):
            is_late = each.batch.deadline <= now + 2 * _HOP_S
            if not each.sends:
                is_worth_it = around.worth_of_relaying(each.senders) >= least
                if is_worth_it and is_late:
                    expired.append(each.batch)
            elif each.due_at > now:
                continue
            else:
                worth = around.worth_of_repeating(each.senders) if may_repeat else 0.0
                is_worth_it = worth >= LEAST_REPEAT_WORTH * 4 ** (each.sends - 1)
            if is_worth_it and not is_late:
                ready.append(each)
            else:
                self._remove(stream)
        return ready, expired

    def _fill_frame(self, lanes: list[dict[Lane, list[_Waiting]]], now: float) -> Flood:
        relays = self.neighbourhood.relays
        packets: list[FloodedPacket] = []
        size_bytes = flood_overhead_bytes(len(relays))
        while ready := next(filter(None, lanes), None):
            lane = self._turns.first(ready)
            batch = ready[lane][0].batch
            more_bytes = PACKET_OVERHEAD_BYTES + len(batch.payloads[0])
            if packets and size_bytes + more_bytes > self.mtu:
                break
            size_bytes += more_bytes
            left_s = batch.deadline - now - _HOP_S
            packets.append(FloodedPacket(batch.stream, batch.hop_limit, left_s, batch.payloads[0]))
            sent = ready[lane].pop(0)
            if not ready[lane]:
                del ready[lane]
            self._turns.count(lane, more_bytes, ready)
            sent.sends += 1
            sent.due_at = now + min(REPEAT_AFTER_S, left_s / 2) * self._rng.uniform(0.75, 1)
            if sent.sends >= MOST_SENDS:
                self._remove(batch.stream)
        self._bucket.spend(size_bytes + UNDERLAY_BYTES)
        self._sent_at = now
        return Flood(relays, packets)

    def _remove(self, stream: StreamId) -> PacketBatch:
        self._shares.remove(stream)
        return self.waiting.pop(stream).batch


def _lane(stream: StreamId) -> Lane:
    return stream.traffic_class, stream.source
