"""Lets packets into the buffer, from neighbours and from this router's own sources."""

import math
from typing import Final

from uav_router.policy.base import Admission
from uav_router.protocol.counters import Counters
from uav_router.protocol.events import PacketBatch
from uav_router.protocol.forwarding.buffer import SHORT_PACKETS, Buffer
from uav_router.protocol.forwarding.decider import Decider
from uav_router.protocol.forwarding.estimate import DOUBTFUL, HOPELESS
from uav_router.protocol.forwarding.lost_messages import LostMessages
from uav_router.protocol.forwarding.path import ANY
from uav_router.protocol.forwarding.paths import Paths
from uav_router.protocol.wire.packet import Service, TrafficClass

# What one destination's packets from neighbours leave free. Less room is offered than is taken,
# since frames may be on their way.
_HEADROOM: Final = 1 / 32
_OFFERED_HEADROOM: Final = 1 / 16
_STANDING_S: Final = 0.5


class Intake:
    def __init__(
        self, buffer: Buffer, paths: Paths, decider: Decider, lost: LostMessages, counters: Counters
    ) -> None:
        self._buffer = buffer
        self._paths = paths
        self._decider = decider
        self._lost = lost
        self._counters = counters

    @property
    def admission(self) -> Admission:
        return self._decider.policy.admission

    def offered_room(self, address: int) -> int:
        reserve = self.admission.reserve
        return self._buffer.room(address, TrafficClass.BULK, _OFFERED_HEADROOM, reserve)

    def relay(self, batch: PacketBatch, now: float) -> int:
        """Take packets that are for another node. Returns how many of the last found no room."""
        if batch.hop_limit <= 0:
            self._counters.drop(batch, "hop_limit", now)
            return 0
        if self._lost.deadlines and batch.stream in self._lost.deadlines:
            self._counters.drop(batch, "message_lost", now)
            return 0
        excess = len(batch.payloads) - self.offer(batch, now)
        if excess > 0:
            self._counters.drop(batch.part(0, excess), "congested", now)
            batch = batch.part(excess)
        return len(batch.payloads) - self.accept(batch, now, _HEADROOM)

    def offer(self, batch: PacketBatch, now: float) -> int:
        """Count packets as demand, and return how many of them could leave their queue in time.

        A burst of datagrams may wait until it is hopeless. In a queue that stands they would all
        reach the next hop just in time to expire there, so none may be in doubt.
        """
        stream, path = batch.stream, self._paths.to(batch.stream.destination, now)
        path.meter.count_offered(len(batch.payloads))
        queue = self._buffer.queues.get(self._buffer.key_of(stream))
        if stream.service != Service.DATAGRAM or queue is None or queue.packets <= SHORT_PACKETS:
            return ANY
        if not path.estimate.rate_pps:
            return max(0, self._buffer.size // 4 - queue.packets)
        left_s = batch.deadline - now
        long_for_s = 0.0 if queue.short_at is None else now - queue.short_at
        margin = DOUBTFUL if long_for_s > min(left_s, _STANDING_S) else HOPELESS
        long_queues = sum(each > SHORT_PACKETS for each in self._buffer.lane_packets(stream))
        most = path.estimate.room(stream.traffic_class, left_s, margin) / long_queues
        return max(0, math.ceil(most) - queue.packets)

    def kept(self, batch: PacketBatch, now: float) -> int:
        """How many of this router's own datagrams may join those that the policy holds back."""
        stream, path = batch.stream, self._paths.to(batch.stream.destination, now)
        if not (path.hold.is_watching and path.demand.is_heavy[stream.traffic_class]):
            return ANY
        key, demand = self._buffer.key_of(stream), path.demand
        sent_pps = demand.own_pps / demand.packet_frames
        kept = path.hold.places(
            key, self._buffer.queued(stream), sent_pps, batch.deadline - now, now
        )
        demand.count_refused(stream.traffic_class, max(0, len(batch.payloads) - kept))
        return kept

    def accept(self, batch: PacketBatch, now: float, headroom: float = 0.0) -> int:
        """Queue as much of a batch as there is room for, and return how many packets that is."""
        stream, buffer, reserve = batch.stream, self._buffer, self.admission.reserve
        packets = len(batch.payloads)
        if buffer.held + packets > (0.9 - reserve) * buffer.size:
            room = buffer.room(stream.destination, stream.traffic_class, headroom, reserve)
            if room < packets:
                batch, packets = batch.part(0, room), room
        if packets:
            buffer.add(batch, now)
        return packets
