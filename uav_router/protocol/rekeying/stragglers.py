"""Hands a node that has missed a change its own grant, outside the swarm key.

Nothing here is authentic but a grant's signature, so anybody can cause work in both directions.
Each has a limit, and what is done within it is drawn by lot. A flood thus delays a straggler in
proportion to its size, and cannot shut it out by coming first.
"""

import math
import random
from collections.abc import Hashable
from typing import Final

from uav_router.protocol.counters import Counters
from uav_router.protocol.link.beacon_timer import UNDERLAY_BYTES
from uav_router.protocol.link.neighbours import Neighbours
from uav_router.protocol.security.builder import FrameBuilder
from uav_router.protocol.security.keyring import Keyring
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.frame import HEADER_BYTES, Refused
from uav_router.protocol.wire.grants import GRANT, Grant, decode_grant_frame, encode_grant_frame

AIR_SHARE: Final = 0.02  # of the broadcast rate, for a router and its neighbours together
MOST_ANSWERS_A_SECOND: Final = 10.0
CHECKS_A_SECOND: Final = 200.0
MAX_CALLERS = 256
_MOST_CREDIT: Final = 3.0
_FIRST_PAUSE_S: Final = 0.25
_LONGEST_PAUSE_S: Final = 2.0
_ANSWER_BITS: Final[int] = 2 * 8 * (HEADER_BYTES + GRANT.size + UNDERLAY_BYTES)

Caller = tuple[str, Hashable, int]  # a device, an address, and the id that was claimed there


class Stragglers:
    def __init__(
        self,
        settings: RouterSettings,
        neighbours: Neighbours,
        builder: FrameBuilder,
        counters: Counters,
        rng: random.Random,
    ) -> None:
        self.answered: dict[Caller, tuple[float, float]] = {}  # when, and the pause after that
        self._settings = settings
        self._neighbours = neighbours
        self._builder = builder
        self._counters = counters
        self._rng = rng
        self._callers: dict[Caller, None] = {}  # since the last slot
        self._unchecked: list[Grant] = []
        self._credit = _MOST_CREDIT
        self._served_at = -math.inf

    def hear_beacon(self, caller: Caller, keyring: Keyring, now: float) -> None:
        """One under a key that this router lacks."""
        at, pause_s = self.answered.get(caller, (-math.inf, 0.0))
        if caller[2] in keyring.by_node and now - at >= pause_s:
            self._callers[caller] = None

    def hear_grant(self, frame: bytes, keyring: Keyring, now: float) -> None:
        try:
            grant = decode_grant_frame(frame)
        except Refused as refusal:
            self._counters.refuse(refusal, 1, now)
            return
        if grant.node == self._settings.id and keyring.lacks(grant):
            self._unchecked.append(grant)

    def begin_slot(self, keyring: Keyring, now: float) -> None:
        if self._unchecked:
            self._check(keyring, now)
        if self._callers:
            self._answer(keyring, now)

    def _check(self, keyring: Keyring, now: float) -> None:
        grants, self._unchecked = list(dict.fromkeys(self._unchecked)), []
        checks = min(len(grants), math.ceil(CHECKS_A_SECOND * self._settings.slot_s))
        if checks < len(grants):
            self._counters.refuse(Refused("too_many_grants"), len(grants) - checks, now)
        for grant in self._rng.sample(grants, checks):
            try:
                keyring.take([grant])
            except Refused as refusal:
                self._counters.refuse(refusal, 1, now)

    def _answer(self, keyring: Keyring, now: float) -> None:
        share = AIR_SHARE / (1 + len(self._neighbours.links))
        rate = min(share * self._settings.broadcast_rate_bps / _ANSWER_BITS, MOST_ANSWERS_A_SECOND)
        self._credit = min(self._credit + rate * (now - self._served_at), _MOST_CREDIT)
        self._served_at = now
        callers, self._callers = [k for k in self._callers if k[2] in keyring.by_node], {}
        for caller in self._rng.sample(callers, min(len(callers), int(self._credit))):
            self._credit -= 1
            self._send(caller, keyring.by_node[caller[2]], now)
            at, pause_s = self.answered.pop(caller, (-math.inf, 0.0))
            pause_s = 2 * pause_s if now - at < 4 * _LONGEST_PAUSE_S else _FIRST_PAUSE_S
            self.answered[caller] = now, min(pause_s, _LONGEST_PAUSE_S)
            if len(self.answered) > MAX_CALLERS:
                del self.answered[next(iter(self.answered))]

    def _send(self, caller: Caller, grant: Grant, now: float) -> None:
        """A tunnel has no broadcasts, and on a radio a false ARP answer could divert a unicast."""
        device, frame = caller[0], encode_grant_frame(self._settings.id, grant)
        self._builder.send_unsealed(device, caller[1], frame)
        if self._neighbours.sends_beacons(self._neighbours.interfaces[device], now):
            self._builder.send_unsealed(device, None, frame)
