"""Hop-by-hop loss recovery, after RFC 9002.

The link layer has retries of its own, and these must never race them. So time alone does not
declare a frame lost: an acknowledgement of a later frame does, since links keep their order.
When no answer comes, a small probe is sent behind the data, to draw one. On a link that has been
seen to reorder frames, the later frame must have been sent well after.
"""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Callable
from operator import attrgetter
from typing import Final

from uav_router.protocol.events import PacketBatch
from uav_router.protocol.wire.control import Ack

FIRST_TIMEOUT_S: Final = 0.15
# Of data. A radio is slow until it has found its rate, and a probe shows little.
FIRST_ACKS: Final = 3
RTT_LASTS_S: Final = 5.0
MIN_TIMEOUT_S: Final = 0.01
MAX_TIMEOUT_S: Final = 1.0
PEAK_MEMORY_S: Final = 6.0
LONGEST_STALL_S: Final = 0.3
_REORDER_MEMORY_S: Final = 10.0
_LEAST_REORDER_S: Final = 0.002
_MOST_REORDER_S: Final = 0.1
_COUNTER: Final = attrgetter("counter")


class PeakRtt:
    """The longest recent round trip on an interface. A busy channel delays all its links alike."""

    def __init__(self) -> None:
        self._rtt_s = 0.0
        self._at = -math.inf

    def value_s(self, now: float) -> float:
        return self._rtt_s * math.exp((self._at - now) / PEAK_MEMORY_S)

    def add(self, rtt_s: float, now: float) -> None:
        self._rtt_s, self._at = max(rtt_s, self.value_s(now)), now


class SentBatch:
    def __init__(self, counter: int, batch: PacketBatch, sent_at: float, ack_by: float) -> None:
        self.counter = counter  # of the batch's first frame
        self.batch = batch
        self.sent_at = sent_at
        self.ack_by = ack_by  # when the receiver answers, even if no more frames come

    def part(self, start: int, end: int) -> "SentBatch":
        batch = self.batch.part(start, end)
        return SentBatch(self.counter + start, batch, self.sent_at, self.ack_by)


class AckResult:
    def __init__(
        self,
        taken_packets: int,
        refused: list[PacketBatch],
        lost: list[PacketBatch],
        arrived_bytes: int,
        rtt_s: float,
        end_counter: int,
        held_s: float,
        span_s: float,
    ) -> None:
        self.taken_packets = taken_packets
        self.refused = refused
        self.lost = lost
        self.arrived_bytes = arrived_bytes
        self.rtt_s = rtt_s
        self.end_counter = end_counter  # just past the last frame that has arrived
        self.held_s = held_s  # how long the receiver waited to answer
        self.span_s = span_s  # the round trip of the oldest frame that it answers
        self.lost_packets = sum(len(batch.payloads) for batch in lost)


class LossRecovery:
    """What was sent over one link. `pending` is in order of counter, and so of time."""

    def __init__(self, peak: PeakRtt) -> None:
        self.pending: list[SentBatch] = []
        self.in_flight_frames = 0
        self.in_flight_bytes = 0
        self.ack_due_at = math.inf  # when the receiver should have sent an acknowledgement
        self.rtt_s = self.last_rtt_s = 0.0
        self.timeout_s = FIRST_TIMEOUT_S
        self._deviation_s = 0.0
        self._peak = peak
        self._ack_every = 1
        self._data_acks = 0  # since the link was last idle for long
        self._data_acked_at = -math.inf
        # Probes, and frames that were given up. A late answer still tells the round trip.
        self._awaited: deque[tuple[int, int, float]] = deque(maxlen=64)
        self._overdue: tuple[int, float] | None = None  # the first probe's counter, and since when
        # Frames declared lost, each with how long before its overtaker it was sent.
        self._overtaken: deque[tuple[int, int, float]] = deque(maxlen=16)
        self._reorder_s = 0.0
        self._reordered_at = -math.inf

    @property
    def knows_rtt(self) -> bool:
        return self._data_acks >= FIRST_ACKS

    def one_way_s(self, latency_s: float) -> float:
        """Answers go first, so any queue is on the way there.

        A slow first answer may be due to a pause, and must not use up the next packets' lifetimes.
        """
        there_s = max(0.0, min(self.rtt_s, self.last_rtt_s) - latency_s)
        return there_s if self.knows_rtt else min(there_s, FIRST_TIMEOUT_S)

    def before_sending(self, now: float) -> None:
        """What was measured before a long rest is no longer known."""
        if not self.pending and now - self._data_acked_at > RTT_LASTS_S:
            self._data_acks, self.timeout_s = 0, max(self.timeout_s, FIRST_TIMEOUT_S)

    def on_sent(self, sent: SentBatch, size_bytes: int, ack_every: int) -> None:
        self.pending.append(sent)
        self.in_flight_frames += len(sent.batch.payloads)
        self.in_flight_bytes += size_bytes
        self._ack_every = ack_every
        due_at = sent.sent_at if self.in_flight_frames >= ack_every else sent.ack_by
        if due_at < self.ack_due_at:
            self.ack_due_at = due_at

    def on_probe_sent(self, counter: int, now: float) -> None:
        self._awaited.append((counter, counter + 1, now))
        if self.pending and not self._overdue:
            self._overdue = counter, min(self.ack_due_at, now)

    def on_ack(self, ack: Ack, now: float) -> AckResult | None:
        """None if it answers nothing that was still open."""
        taken_packets, refused, in_flight_bytes = 0, [], self.in_flight_bytes
        largest, newest_at, oldest_at = 0, -math.inf, now
        for start, frames, was_taken in ack.ranges:
            largest = max(largest, start + frames)
            for sent in self._cut_out(start, start + frames):
                self._forget(sent)
                newest_at, oldest_at = max(newest_at, sent.sent_at), min(oldest_at, sent.sent_at)
                if was_taken:
                    taken_packets += len(sent.batch.payloads)
                else:
                    refused.append(sent.batch)
        arrived_bytes = in_flight_bytes - self.in_flight_bytes
        if self._awaited:
            newest_at = max(newest_at, self._answer_awaited(ack))
        if self._overtaken:
            self._notice_reordering(ack, now)
        if newest_at == -math.inf:
            return None
        if self._overdue:
            probe, since = self._overdue
            if largest <= probe:  # the data has come through by itself: the link was only slow
                self._peak.add(min(now - since, LONGEST_STALL_S), now)
            self._overdue = None
        lost = self._declare_lost(largest, newest_at, now)
        rtt_s = max(0.0, now - newest_at - ack.delay_s)
        if arrived_bytes:
            self._data_acks, self._data_acked_at = self._data_acks + 1, now
        self._measure(rtt_s, now)
        self.ack_due_at = max(self._next_ack_at(), now)
        span_s = max(0.0, now - oldest_at - ack.delay_s)
        return AckResult(
            taken_packets, refused, lost, arrived_bytes, rtt_s, largest, ack.delay_s, span_s
        )

    def recall(self, wanted: Callable[[SentBatch], bool]) -> list[PacketBatch]:
        """Give up waiting for some batches, and return them."""
        kept, recalled = [], []
        for sent in self.pending:
            if wanted(sent):
                self._forget(sent)
                self._awaited.append((sent.counter, sent.counter + len(sent.batch), sent.sent_at))
                recalled.append(sent.batch)
            else:
                kept.append(sent)
        self.pending = kept
        self.ack_due_at = self._next_ack_at()
        return recalled

    def _declare_lost(self, largest: int, newest_at: float, now: float) -> list[PacketBatch]:
        if now - self._reordered_at > _REORDER_MEMORY_S:
            self._reorder_s = 0.0
        pending, lost = self.pending, []
        while pending and pending[0].counter < largest:
            counter, batch, sent_at = pending[0].counter, pending[0].batch, pending[0].sent_at
            if sent_at > newest_at - self._reorder_s:
                break
            self._forget(pending.pop(0))
            self._overtaken.append((counter, counter + len(batch), newest_at - sent_at))
            lost.append(batch)
        return lost

    def _notice_reordering(self, ack: Ack, now: float) -> None:
        for each in list(self._overtaken):
            if answers(ack, *each[:2]):
                self._overtaken.remove(each)
                wider_s = max(self._reorder_s, 2 * each[2], _LEAST_REORDER_S)
                self._reorder_s, self._reordered_at = min(wider_s, _MOST_REORDER_S), now
        oldest = min([first for first, _, _ in ack.ranges], default=0)
        while self._overtaken and self._overtaken[0][1] < oldest:
            self._overtaken.popleft()

    def _forget(self, sent: SentBatch) -> None:
        self.in_flight_frames -= len(sent.batch.payloads)
        self.in_flight_bytes -= sent.batch.wire_bytes()

    def _next_ack_at(self) -> float:
        due_at, frames = math.inf, 0
        for sent in self.pending:
            frames += len(sent.batch.payloads)
            if frames >= self._ack_every:
                return min(due_at, sent.sent_at)
            due_at = min(due_at, sent.ack_by)
        return due_at

    def _cut_out(self, start: int, end: int) -> list[SentBatch]:
        pending, cut = self.pending, []
        if not pending or end <= max(start, pending[0].counter):
            return []
        place = 0
        if start > pending[0].counter:
            place = bisect_right(pending, start, key=_COUNTER) - 1
        while place < len(pending) and pending[place].counter < end:
            sent = pending[place]
            frames = len(sent.batch.payloads)
            low, high = max(0, start - sent.counter), min(frames, end - sent.counter)
            if low >= high:
                place += 1
                continue
            rest = []
            if low:
                rest.append(sent.part(0, low))
            if high < frames:
                rest.append(sent.part(high, frames))
            cut.append(sent.part(low, high) if rest else sent)
            pending[place : place + 1] = rest
            place += len(rest)
        return cut

    def _answer_awaited(self, ack: Ack) -> float:
        """When the newest of those that `ack` answers was sent."""
        answered = [
            (sent_at, start) for start, end, sent_at in self._awaited if answers(ack, start, end)
        ]
        sent_at, newest = max(answered, default=(-math.inf, -1))
        largest = max((first + frames for first, frames, _ in ack.ranges), default=0)
        still = [each for each in self._awaited if each[0] > newest and each[1] > largest]
        self._awaited = deque(still, self._awaited.maxlen)
        return sent_at

    def _measure(self, rtt_s: float, now: float) -> None:
        if self.rtt_s:
            self._deviation_s += (abs(rtt_s - self.rtt_s) - self._deviation_s) / 4
            self.rtt_s += (rtt_s - self.rtt_s) / 8
        else:
            self.rtt_s, self._deviation_s = rtt_s, rtt_s / 2
        self.last_rtt_s = rtt_s
        self._peak.add(rtt_s, now)
        timeout_s = max(self.rtt_s + 4 * self._deviation_s, self._peak.value_s(now))
        least_s = MIN_TIMEOUT_S if self.knows_rtt else FIRST_TIMEOUT_S
        self.timeout_s = min(max(timeout_s, least_s), MAX_TIMEOUT_S)


def answers(ack: Ack, start: int, end: int) -> bool:
    """Whether it covers any of these counters."""
    return any(first < end and start < first + frames for first, frames, _ in ack.ranges)
