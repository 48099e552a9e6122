"""Tests, while an interface is idle, whether its links have a channel each.

A burst is over before `Separation` can learn from it, so the answer must be there beforehand. Each
round takes two links. A train of padded probes goes over the first, with an empty probe over the
second behind it. On a radio with one queue that probe waits, and a short train shows it. If it does
not wait, the train goes again, behind an equal one over the second link. That slows it on one
channel, however the radio takes turns. Rounds vote, since a single one is at the mercy of noise.
"""

import math
import random
from enum import Enum
from typing import Final

from uav_router.protocol.link.recovery import answers
from uav_router.protocol.security.builder import FrameBuilder, Hop
from uav_router.protocol.wire.control import Ack
from uav_router.protocol.wire.frame import FRAME_OVERHEAD_BYTES, Kind

_MOST_FRAMES: Final = 64
_MOST_GROWTH: Final = 4.0
_TRAIN_S: Final = 0.025
_TELLING_S: Final = 0.003  # a shorter train is lost in the host's own delays
_SLOWED: Final = 0.25  # of the shorter train's time; one channel adds half of it, or more
_VOTES_APART: Final = 4
_VOTES_SHARED: Final = -2
_MOST_ROUNDS: Final = 16
_PATIENCE_S: Final = 1.0
_LEAST_PAUSE_S: Final = 0.05
_LONGEST_PAUSE_S: Final = 0.2
_FIRST_RETRY_S: Final = 10.0
_VERDICT_LASTS_S: Final = 900.0


class _Step(Enum):
    EMPTY = 0
    ALONE = 1
    TOGETHER = 2


class _Leg:
    """One of a round's links."""

    def __init__(self, hop: Hop) -> None:
        self.hop = hop
        self.last_counter = 0
        self.empty_s = 0.0  # the round trip of an empty probe
        self.wait_s = math.nan  # of its last probe, beyond that; NaN until the answer


class Survey:
    def __init__(self, frame_bytes: int, rng: random.Random) -> None:
        self.due_at = math.nan  # of the next round; NaN until there are two links
        self._frame_bytes = frame_bytes
        self._rng = rng
        self._hops: list[Hop] = []
        self._legs: list[_Leg] = []
        self._step = _Step.EMPTY
        self._sent_at = self._alone_s = 0.0
        self._frames = 1  # in a train; it grows, since the link may be slow
        self._votes = self._rounds = 0
        self._retry_s = _FIRST_RETRY_S

    @property
    def is_running(self) -> bool:
        return self._rounds > 0

    def is_due(self, now: float) -> bool:
        if math.isnan(self.due_at):
            self._pause(now)
        return now >= self.due_at

    def go_on(self, hops: list[Hop], builder: FrameBuilder, now: float) -> None:
        """Over these links. If a round is still unanswered, it tries again later."""
        self._hops = hops
        self._begin_round(builder, now)

    def give_way(self, now: float) -> None:
        """To traffic, or to a neighbour's survey, behind whose frames the answers would wait."""
        if self._legs or self.due_at < now + _LEAST_PAUSE_S:
            self._pause(now)

    def on_ack(self, neighbour: int, ack: Ack, builder: FrameBuilder, now: float) -> bool | None:
        """Whether the links are apart, if that has just been decided."""
        for leg in self._legs:
            is_awaited = leg.hop.receiver == neighbour and math.isnan(leg.wait_s)
            if is_awaited and answers(ack, leg.last_counter, leg.last_counter + 1):
                leg.wait_s = now - self._sent_at - ack.delay_s - leg.empty_s
        if not self._legs or any(math.isnan(leg.wait_s) for leg in self._legs):
            return None
        vote = self._judge(builder, now)
        if vote is None:
            return None
        self._votes, self._legs = self._votes + vote, []
        if _VOTES_SHARED < self._votes < _VOTES_APART:
            self._begin_round(builder, now)
            return None
        is_apart = self._votes > 0
        self._end(_VERDICT_LASTS_S * self._rng.uniform(0.5, 1), now)
        return is_apart

    def _begin_round(self, builder: FrameBuilder, now: float) -> None:
        if self._legs or self._rounds >= _MOST_ROUNDS:
            self._end(self._retry_s, now)
            self._retry_s = min(2 * self._retry_s, _VERDICT_LASTS_S)
            return
        self._rounds += 1
        self._legs = [_Leg(hop) for hop in self._rng.sample(self._hops, 2)]
        self._send(_Step.EMPTY, builder, now)

    def _judge(self, builder: FrameBuilder, now: float) -> int | None:
        """The round's vote, or None if it goes on."""
        first, second = self._legs
        if self._step is _Step.TOGETHER:
            if second.wait_s < self._alone_s / 2:
                return 0
            slowed_s = first.wait_s - self._alone_s
            return 1 if slowed_s < _SLOWED * min(self._alone_s, second.wait_s) else -1
        if self._step is _Step.EMPTY:
            first.empty_s, second.empty_s = first.wait_s, second.wait_s
            self._send(_Step.ALONE, builder, now)
        elif first.wait_s > _TELLING_S and second.wait_s > first.wait_s / 2:
            return -1
        elif first.wait_s > _TRAIN_S / 2:
            self._alone_s = first.wait_s
            self._send(_Step.TOGETHER, builder, now)
        elif self._frames < _MOST_FRAMES:
            growth = min(_TRAIN_S / max(first.wait_s, 1e-6), _MOST_GROWTH)
            self._frames = min(math.ceil(self._frames * growth), _MOST_FRAMES)
            self._send(_Step.ALONE, builder, now)
        else:  # links so fast are seldom full, and then for long
            self._end(_VERDICT_LASTS_S, now)
        return None

    def _send(self, step: _Step, builder: FrameBuilder, now: float) -> None:
        first, second = self._legs
        self._step, self._sent_at, self.due_at = step, now, now + _PATIENCE_S
        if step is _Step.TOGETHER:
            self._probe(second, self._frames, builder)
        self._probe(first, 0 if step is _Step.EMPTY else self._frames, builder)
        if step is not _Step.TOGETHER:
            self._probe(second, 0, builder)

    def _probe(self, leg: _Leg, frames: int, builder: FrameBuilder) -> None:
        """So many full frames, or else an empty one."""
        padding = bytes(min(self._frame_bytes, leg.hop.mtu) - FRAME_OVERHEAD_BYTES)
        for body in [padding] * frames or [b""]:
            leg.last_counter = builder.send(Kind.PROBE, leg.hop, body)
        leg.wait_s = math.nan

    def _pause(self, now: float) -> None:
        self._legs, self.due_at = [], now + self._rng.uniform(_LEAST_PAUSE_S, _LONGEST_PAUSE_S)

    def _end(self, wait_s: float, now: float) -> None:
        self._legs, self.due_at = [], now + wait_s
        self._frames, self._votes, self._rounds = 1, 0, 0
