"""Finds out whether the links behind one interface have a channel each.

They are taken to share one until a `Survey` says otherwise, or frames keep overtaking a queue that
stands on another link. That is not proof, since some drivers keep a queue for each neighbour on one
radio. So the links are used side by side, and share a channel after all if each then carries much
less than it did alone.
"""

import math
from collections.abc import Hashable
from typing import Final

from uav_router.protocol.link.recovery import AckResult

_STANDING_S: Final = 0.03
_SAME_TIME_S: Final = 0.2
# A slow answer can look like a queue, so a frame that did wait outweighs several that did not.
_OVERTAKES: Final = 3
_HELD_UP: Final = 3
_MOST_CREDIT: Final = 12
_FIRST_ASK_S: Final = 0.03
_LONGEST_ASK_S: Final = 30.0
_FIRST_BAN_S: Final = 30.0
_LONGEST_BAN_S: Final = 600.0
_ALONE_LASTS_S: Final = 3.0
_LEAST_KEPT: Final = 0.7  # of the rate alone; two links on one channel keep half
_GAIN: Final = 0.15


class _Spell:
    """One link's acknowledgements between two reviews."""

    def __init__(self, now: float) -> None:
        self._first_at = self._last_at = now
        self._size_bytes = 0
        self._least_wait_s = math.inf

    def add(self, size_bytes: int, wait_s: float, now: float) -> None:
        self._size_bytes += size_bytes
        self._least_wait_s, self._last_at = min(self._least_wait_s, wait_s), now

    def rate(self) -> float:
        """In bytes a second; 0 unless a queue stood on it throughout."""
        span_s = self._last_at - self._first_at
        is_full = span_s > _SAME_TIME_S / 3 and self._least_wait_s > _STANDING_S / 3
        return self._size_bytes / span_s if is_full else 0.0


class Separation:
    def __init__(self) -> None:
        self.is_apart = False
        self._credit = 0
        self._queued: Hashable = None  # the link on which a queue last stood
        self._queued_at = self._asked_at = self._banned_until = -math.inf
        self._quick_sent_at = -math.inf  # of a frame on another link that has not waited since
        self._ask_s = _FIRST_ASK_S
        self._ban_s = _FIRST_BAN_S
        self._alone: dict[Hashable, tuple[float, float]] = {}  # each link's rate, and when
        self._spells: dict[Hashable, _Spell] = {}
        self._kept = 1.0

    def asks(self, link: Hashable, now: float) -> bool:
        """Whether to probe this idle link now, beside another's queue. It asks ever more rarely."""
        if link is self._queued or now - self._queued_at > _SAME_TIME_S:
            return False
        if now < max(self._asked_at + self._ask_s, self._banned_until):
            return False
        self._asked_at, self._ask_s = now, min(1.5 * self._ask_s, _LONGEST_ASK_S)
        return True

    def on_ack(self, link: Hashable, result: AckResult, wait_s: float, now: float) -> None:
        """`wait_s` is the part of the round trip that was spent in a queue."""
        sent_at, is_queued = now - result.rtt_s, link is self._queued
        if result.arrived_bytes:
            if spell := self._spells.get(link):
                spell.add(result.arrived_bytes, wait_s, now)
            else:
                self._spells[link] = _Spell(now)
            if wait_s > _STANDING_S:
                if is_queued and sent_at < self._quick_sent_at < sent_at + wait_s - _STANDING_S / 2:
                    self._quick_sent_at = -math.inf
                    self._judge(1, now)
                self._queued, self._queued_at = link, now
        elif not (is_queued or result.lost_packets) and now - self._queued_at < _SAME_TIME_S:
            if wait_s > _STANDING_S / 3:
                self._judge(-_HELD_UP, now)
            else:
                self._quick_sent_at = sent_at

    def take_verdict(self, is_apart: bool, now: float) -> None:
        """That of a `Survey`. It cannot undo a trial that has lately failed under traffic."""
        is_apart = is_apart and now >= self._banned_until
        self.is_apart, self._credit = is_apart, _MOST_CREDIT if is_apart else min(self._credit, 0)

    def review(self, now: float) -> None:
        """Compare what the links that were kept full have carried since the last review."""
        if not self._spells:
            return
        spells, self._spells = self._spells, {}
        full = [(link, spell.rate()) for link, spell in spells.items() if spell.rate()]
        self._alone = {k: v for k, v in self._alone.items() if now - v[1] < _ALONE_LASTS_S}
        for link, rate in full:
            if len(spells) == 1:
                self._alone[link] = rate, now
            elif len(full) > 1 and self.is_apart and link in self._alone:
                self._kept += _GAIN * (min(rate / self._alone[link][0], 1.2) - self._kept)
        if self._kept < _LEAST_KEPT:
            self.is_apart, self._credit, self._kept = False, 0, 1.0
            self._banned_until = now + self._ban_s
            self._ban_s = min(2 * self._ban_s, _LONGEST_BAN_S)

    def _judge(self, credit: int, now: float) -> None:
        if now >= self._banned_until:
            self._credit = min(max(self._credit + credit, -_MOST_CREDIT), _MOST_CREDIT)
            may_try = self._credit >= _OVERTAKES and self._queued in self._alone
            self.is_apart = self._credit > 0 and (self.is_apart or may_try)
            if 0 < credit <= self._credit < 2 * _OVERTAKES:
                self._ask_s = _FIRST_ASK_S
