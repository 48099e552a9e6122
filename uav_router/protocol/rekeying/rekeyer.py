"""Passes key changes from neighbour to neighbour, under the swarm key that both still hold.

A router that has all grants of a new change offers it in its beacons for a while. One that lacks
some asks a neighbour for a frame of them at a time, so a slow link is never flooded. While no
change is under way, nothing is sent.
"""

import math
import random
from collections.abc import Hashable
from typing import Final

from uav_router.protocol.counters import Counters
from uav_router.protocol.link.link import UP, Link
from uav_router.protocol.link.neighbours import Neighbours
from uav_router.protocol.rekeying.stragglers import Stragglers
from uav_router.protocol.rekeying.switch import KeySwitch
from uav_router.protocol.security.authenticator import Authenticator
from uav_router.protocol.security.builder import FrameBuilder
from uav_router.protocol.security.keyring import Keyring
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.frame import HEADER, HEADER_BYTES, Kind, Refused
from uav_router.protocol.wire.grants import Ask, decode_keys, encode_keys, grants_in_a_frame

_OFFERED_S: Final = 15.0  # longer than any switch takes
_FIRST_PATIENCE_S: Final = 0.1
_LONGEST_PATIENCE_S: Final = 5.0
_LONGEST_ANSWER_S: Final = 1.0


class Rekeyer:
    def __init__(
        self,
        keyring: Keyring,
        settings: RouterSettings,
        authenticator: Authenticator,
        builder: FrameBuilder,
        neighbours: Neighbours,
        counters: Counters,
        rng: random.Random,
    ) -> None:
        self.keyring = keyring
        self.offer = 0  # the serial that beacons carry; 0: none
        self.stragglers = Stragglers(settings, neighbours, builder, counters, rng)
        self._switch = KeySwitch(keyring.key, neighbours)
        self._authenticator = authenticator
        self._builder = builder
        self._neighbours = neighbours
        self._counters = counters
        self._rng = rng
        self._offered_serial = 0
        self._offered_until = self._ask_at = -math.inf
        self._patience_s = _FIRST_PATIENCE_S
        self._use_keys()

    def begin_slot(self, now: float) -> bool:
        """Returns whether a beacon has been brought forward."""
        self.stragglers.begin_slot(self.keyring, now)
        is_new = self.keyring.key != self._switch.newest
        if is_new:
            self._switch.begin(self.keyring.key, now)
        if self._switch.advance(now) or is_new:
            self._use_keys()
        if now >= self._ask_at and (links := self._worth_asking()):
            self._ask(self._rng.choice(links), now)
        return self._update_offer(now)

    def hear_other_key(
        self, device: str, address: Hashable, frame: bytes, refusal: Refused, now: float
    ) -> None:
        """A frame that no key of this router opens."""
        if frame[1] == Kind.GRANT:
            self.stragglers.hear_grant(frame, self.keyring, now)
            return
        self._counters.refuse(refusal, 1, now)
        if frame[1] == Kind.BEACON:
            caller = device, address, HEADER.unpack(frame[:HEADER_BYTES])[3]
            self.stragglers.hear_beacon(caller, self.keyring, now)

    def receive(self, link: Link, body: bytes, now: float) -> None:
        ask, grants = decode_keys(body)
        if ask:
            self._answer(link, ask)
        if self.keyring.take(grants):
            self._patience_s, self._ask_at = _FIRST_PATIENCE_S, now
            if not self.keyring.is_whole:
                self._ask(link, now)

    def _use_keys(self) -> None:
        keys = self._switch.keys()
        self._authenticator.use_keys(keys, self._switch.newest.id)
        self._builder.use_key(keys[0])

    def _worth_asking(self) -> list[Link]:
        keyring = self.keyring
        links = [link for link in self._neighbours.links.values() if link.state is UP]
        wanted = keyring.serial + keyring.is_whole
        offering = [link for link in links if link.beacon.offer >= wanted]
        if keyring.is_whole and not offering:
            self._patience_s = _FIRST_PATIENCE_S
            return []
        return offering or links

    def _ask(self, link: Link, now: float) -> None:
        ask = Ask(self.keyring.serial, self.keyring.first_missing())
        self._builder.send(Kind.KEYS, link.hop, encode_keys(ask, ()))
        answer_s = min(link.airtime_s + 2 * link.latency_s, _LONGEST_ANSWER_S)
        self._ask_at = now + answer_s + self._patience_s
        self._patience_s = min(1.5 * self._patience_s, _LONGEST_PATIENCE_S)

    def _answer(self, link: Link, ask: Ask) -> None:
        keyring = self.keyring
        if keyring.serial >= ask.serial:
            first = ask.place if ask.serial == keyring.serial else 0
            places = sorted([place for place in keyring.by_place if place >= first])
            grants = [keyring.by_place[k] for k in places[: grants_in_a_frame(link.hop.mtu)]]
            if grants:
                self._builder.send(Kind.KEYS, link.hop, encode_keys(None, grants))

    def _update_offer(self, now: float) -> bool:
        keyring = self.keyring
        is_news = keyring.is_whole and keyring.serial > self._offered_serial
        if is_news:
            self._offered_serial = keyring.serial
            self._offered_until = now + _OFFERED_S if keyring.by_place else now
        self.offer = self._offered_serial if now < self._offered_until else 0
        if is_news and self.offer:
            for interface in self._neighbours.interfaces.values():
                if not interface.standby.is_asleep(now):
                    interface.beacons.wake(0.0, now)
        return is_news
