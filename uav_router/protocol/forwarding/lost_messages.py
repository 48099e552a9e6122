"""Gives up the messages that can no longer arrive whole, so that they stop taking air.

Under overload, serving each message until its deadline would finish hardly any. A router that
gives one up drops what it holds of it, and what still comes. Its source is told at once.
"""

import math
from collections import Counter

from uav_router.protocol.forwarding.buffer import DUE_SOON_S, Buffer
from uav_router.protocol.forwarding.split import Split
from uav_router.protocol.wire.packet import Service, StreamId

MAX_LOST_MESSAGES = 1024
LEAST_PACKETS = 8  # a shorter queue says little of the rate, and costs little
# Once other senders have finished, the rate may rise and the way may clear by these factors.
_FASTER, _SOONER = 4.0, 2.0


def is_hopeless(packets: int, rate_pps: float, way_s: float, left_s: float) -> bool:
    """`packets` wait here up to the message's last, which then has `way_s` to go."""
    return packets > LEAST_PACKETS and way_s / _SOONER + packets / (_FASTER * rate_pps) > left_s


class LostMessages:
    def __init__(self, buffer: Buffer) -> None:
        self.deadlines: dict[StreamId, float] = {}
        self._unreported: list[StreamId] = []
        self._buffer = buffer

    def sweep(self, split: Split, now: float) -> None:
        """Only a radio that is sending all it can shows how fast a queue will drain."""
        if not (split.route.hops and split.path_rate_pps):
            return
        link = split.route.next_hops[0].link
        if link.interface.window.rate_pps(now) == math.inf:
            return
        packets: Counter[StreamId] = Counter()
        deadlines: dict[StreamId, float] = {}
        for batch in self._buffer.batches(split.address):
            if batch.stream.service == Service.MESSAGE and batch.deadline - now < DUE_SOON_S:
                packets[batch.stream] += len(batch)
                deadlines[batch.stream] = batch.deadline
        ahead = 0
        for stream in sorted(packets, key=lambda each: (each.traffic_class, deadlines[each])):
            way_s = link.transit_s() + split.onward_s(link, stream.traffic_class)
            left_s = deadlines[stream] - now
            if is_hopeless(ahead + packets[stream], split.path_rate_pps, way_s, left_s):
                self._give_up(stream, deadlines[stream], now)
            else:
                ahead += packets[stream]

    def expire(self, now: float) -> None:
        if self.deadlines:
            self.deadlines = {each: at for each, at in self.deadlines.items() if now < at}

    def take_unreported(self) -> list[StreamId]:
        streams, self._unreported = self._unreported, []
        return streams

    def _give_up(self, stream: StreamId, deadline: float, now: float) -> None:
        self._buffer.drop_stream(stream, "too_late", now)
        if stream not in self.deadlines and len(self.deadlines) < MAX_LOST_MESSAGES:
            self.deadlines[stream] = deadline
            self._unreported.append(stream)
