"""Gives up the messages that can no longer arrive whole, so that they stop taking air.

Under overload, serving each message until its deadline would finish hardly any. A router that
gives one up drops what it holds of it, and what still comes. Its source is told at once.
"""

from collections import Counter
from typing import Final

from uav_router.protocol.forwarding.buffer import DUE_SOON_S, SPARSE_PACKETS, Buffer, QueueKey
from uav_router.protocol.forwarding.estimate import HOPELESS, passing
from uav_router.protocol.forwarding.path import Path
from uav_router.protocol.forwarding.paths import Paths
from uav_router.protocol.shares import Quota
from uav_router.protocol.wire.packet import Service, StreamId, TrafficClass

MAX_LOST_MESSAGES: Final = 2048


class LostMessages:
    def __init__(self, buffer: Buffer, paths: Paths) -> None:
        self.deadlines: dict[StreamId, float] = {}
        self._quota = Quota()
        self._buffer = buffer
        self._paths = paths

    def sweep(self, now: float) -> list[StreamId]:
        """Returns those that have just been given up."""
        if not (self.deadlines or self._buffer.queues):
            return []
        for stream in [each for each, at in self.deadlines.items() if now >= at]:
            del self.deadlines[stream]
            self._quota.count(stream.source, stream.traffic_class, -1)
        lost = []
        for address in self._buffer.destinations():
            for stream, deadline in self._hopeless(self._paths.to(address, now), now):
                self._buffer.drop_stream(stream, "too_late", now)
                holder = stream.source, stream.traffic_class
                if stream not in self.deadlines and self._quota.admits(*holder, MAX_LOST_MESSAGES):
                    self._quota.count(*holder)
                    self.deadlines[stream] = deadline
                    lost.append(stream)
        return lost

    def _hopeless(self, path: Path, now: float) -> list[tuple[StreamId, float]]:
        """Only a radio that is sending all it can shows how fast a queue will drain."""
        route = path.route
        if not route.hops or not route.next_hops[0].link.knows_rate(now):
            return []
        packets: Counter[StreamId] = Counter()
        deadlines: dict[StreamId, float] = {}
        for batch in self._buffer.batches(path.address):
            if batch.stream.service == Service.MESSAGE and batch.deadline - now < DUE_SOON_S:
                packets[batch.stream] += len(batch)
                deadlines[batch.stream] = batch.deadline
        kept: Counter[QueueKey] = Counter()
        by_class, hopeless = [0] * len(TrafficClass), []
        for stream in sorted(packets, key=lambda each: (each.traffic_class, deadlines[each])):
            key, traffic_class = self._buffer.key_of(stream), stream.traffic_class
            last, left_s = by_class[traffic_class] + packets[stream], deadlines[stream] - now
            last += passing(sum(by_class[:traffic_class]), last)
            # A short queue waits for no other, says little of the rate, and costs little.
            is_short = kept[key] + packets[stream] <= SPARSE_PACKETS
            if not is_short and path.estimate.is_late(last, traffic_class, left_s, HOPELESS):
                hopeless.append((stream, deadlines[stream]))
            else:
                by_class[traffic_class] += packets[stream]
                kept[key] += packets[stream]
        return hopeless
