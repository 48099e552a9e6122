"""Fetches the grants of a change from neighbours, under the swarm key that both still hold.

A router asks for one frame of them at a time, and leaves a slow link half of its time. Each
neighbour has a patience of its own, so one that offers and never sends holds no other up.
"""

import math
import random
from typing import Final, NamedTuple

from uav_router.protocol.link.link import UP, Link
from uav_router.protocol.link.neighbours import Neighbours
from uav_router.protocol.security.builder import FrameBuilder
from uav_router.protocol.security.keyring import Keyring
from uav_router.protocol.wire.frame import Kind
from uav_router.protocol.wire.grants import GRANT, Ask, decode_keys, encode_keys, grants_in_a_frame

_FIRST_PATIENCE_S: Final = 0.1
_LONGEST_PATIENCE_S: Final = 5.0
_QUICK_S: Final = 0.03  # after a quicker answer, the next ask goes at once
_LONGEST_ANSWER_S: Final = 1.0


class _Asked(NamedTuple):
    offer: int  # that the neighbour made then
    at: float
    again_at: float
    patience_s: float


class Gathering:
    def __init__(
        self, neighbours: Neighbours, builder: FrameBuilder, rate_bps: float, rng: random.Random
    ) -> None:
        self._rate_bps = rate_bps
        self._answer_s = 0.0  # that the last answer took
        self._neighbours = neighbours
        self._builder = builder
        self._rng = rng
        self._unanswered: dict[Link, _Asked] = {}
        self._answer_due_at = -math.inf

    def takes_s(self, grants: int) -> float:
        """At the broadcast rate, which no link is below, and with a margin."""
        return 3 * 8 * GRANT.size * grants / self._rate_bps

    def begin_slot(self, keyring: Keyring, now: float) -> None:
        if now < self._answer_due_at:
            return
        is_whole, due, unanswered = keyring.is_whole, [], {}
        for link in self._neighbours.links.values():
            if link.state is UP and (link.beacon.offer > keyring.serial or not is_whole):
                asked = self._unanswered.get(link)
                if asked is not None and asked.offer == link.beacon.offer:
                    unanswered[link] = asked
                if link not in unanswered or now >= unanswered[link].again_at:
                    due.append(link)
        self._unanswered = unanswered
        if due:
            offering = [link for link in due if link.beacon.offer >= keyring.serial]
            self._ask(self._rng.choice(offering or due), keyring, now)

    def receive(self, link: Link, body: bytes, keyring: Keyring, now: float) -> None:
        ask, grants = decode_keys(body)
        if ask and keyring.serial >= ask.serial:
            first = ask.place if ask.serial == keyring.serial else 0
            places = sorted([place for place in keyring.by_place if place >= first])
            if held := [keyring.by_place[k] for k in places[: grants_in_a_frame(link.hop.mtu)]]:
                self._builder.send(Kind.KEYS, link.hop, encode_keys(None, held))
        if keyring.take(grants):
            if asked := self._unanswered.pop(link, None):
                self._answer_s = min(now - asked.at, _LONGEST_ANSWER_S)
            self._answer_due_at = now + self._answer_s
            if not keyring.is_whole and self._answer_s < _QUICK_S:
                self._ask(link, keyring, now)

    def _ask(self, link: Link, keyring: Keyring, now: float) -> None:
        ask = Ask(keyring.serial, keyring.first_missing())
        self._builder.send(Kind.KEYS, link.hop, encode_keys(ask, ()))
        due_at = now + 1.5 * max(self._answer_s, 8 * link.hop.mtu / self._rate_bps)
        before = self._unanswered.get(link)
        patience_s = _FIRST_PATIENCE_S if before is None else 1.5 * before.patience_s
        patience_s = min(patience_s, _LONGEST_PATIENCE_S)
        self._unanswered[link] = _Asked(link.beacon.offer, now, due_at + patience_s, patience_s)
        self._answer_due_at = due_at + _FIRST_PATIENCE_S / 2
