"""Follows a fleet's key changes. While none is under way, nothing is sent for them.

A router's beacons *offer* a change while that is recent to it. So a beacon under the newest key
without an offer shows that the swarm changed long ago, and that whoever still uses an older key was
left behind, perhaps with a revoked node. Only a holder of the newest key can say that.
"""

import math
import random
from collections.abc import Callable, Hashable
from typing import Final

from uav_router.protocol.counters import Counters
from uav_router.protocol.link.link import UP, Link
from uav_router.protocol.link.neighbours import Neighbours
from uav_router.protocol.rekeying.gathering import Gathering
from uav_router.protocol.rekeying.stragglers import Stragglers
from uav_router.protocol.rekeying.switch import KeySwitch
from uav_router.protocol.security.authenticator import Authenticator, Session
from uav_router.protocol.security.builder import FrameBuilder
from uav_router.protocol.security.keyring import Keyring
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.frame import HEADER, HEADER_BYTES, Kind, Refused

_RECENT_S: Final = 15.0  # longer than a neighbour's switch takes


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
        clear: Callable[[bool, float], None],
    ) -> None:
        """`clear` is called as the older keys go, with whether this router was left behind."""
        self.keyring = keyring
        self.offer = 0  # the serial that beacons carry; 0: none
        self.is_busy = False  # with a recent change
        self._stragglers = Stragglers(settings, neighbours, builder, counters, rng)
        self._gathering = Gathering(neighbours, builder, settings.broadcast_rate_bps, rng)
        self._switch = KeySwitch(keyring.key, neighbours)
        self._authenticator = authenticator
        self._builder = builder
        self._neighbours = neighbours
        self._counters = counters
        self._clear = clear
        self._known_serial = self._old_serial = 0
        self._gathered_at = -math.inf
        self._use_keys()

    def begin_slot(self, now: float) -> bool:
        """Returns whether a beacon has been brought forward."""
        keyring, switch = self.keyring, self._switch
        self._stragglers.begin_slot(keyring, now)
        self._gathering.begin_slot(keyring, now)
        sealing, is_news = switch.sealing, keyring.serial > self._known_serial
        if is_news and keyring.by_place:  # at a start too, since it cannot know
            self._gathered_at = now + self._gathering.takes_s(keyring.total)
        if keyring.key != switch.newest:
            switch.begin(keyring.key, max(self._gathered_at, now))
            self._use_keys()
        if switch.older:
            switch.advance(now)
            for link in self._neighbours.links.values():
                if link.state is UP and link.beacon.offer < self.offer:
                    self._fetch_back(link, now)
            if switch.sealing != sealing or not switch.older:
                self._use_keys()
            if not switch.older:
                self._clear(False, now)
        self._known_serial = keyring.serial
        self.is_busy = now < self._gathered_at + _RECENT_S and keyring.serial != self._old_serial
        offered, self.offer = self.offer, self._to_offer() if self.is_busy else 0
        has_switched = switch.sealing != sealing  # even a backup that sleeps must say so
        if not (has_switched or self.offer > offered):
            return False
        for interface in self._neighbours.interfaces.values():
            if has_switched or not interface.standby.is_asleep(now):
                interface.beacons.wake(0.0, now)
        return True

    def leaves_out(self, node: int) -> bool:
        """Whether a change is under way without it. Traffic is to leave it before it goes deaf."""
        return (
            bool(self._switch.older) and self.keyring.is_whole and node not in self.keyring.by_node
        )

    def hear_no_offer(self, session: Session, counter: int, now: float) -> None:
        """In an authentic beacon, before anything else is taken from it."""
        switch, keyring = self._switch, self.keyring
        if session.newest_key_id == switch.newest.id and counter >= session.newest_from:
            if keyring.key == switch.newest:
                self._old_serial = keyring.key_serial
            if switch.older:
                switch.finish()
                self._use_keys()
                self._clear(True, now)
            if self.offer == self._old_serial:
                self.offer = 0

    def hear_other_key(
        self, device: str, address: Hashable, frame: bytes, refusal: Refused, now: float
    ) -> None:
        """A frame that no key of this router opens."""
        if frame[1] == Kind.GRANT:
            self._stragglers.hear_grant(frame, self.keyring, now)
            return
        self._counters.refuse(refusal, 1, now)
        if frame[1] == Kind.BEACON:
            caller = device, address, HEADER.unpack(frame[:HEADER_BYTES])[3]
            self._stragglers.hear_beacon(caller, self.keyring, now)

    def receive(self, link: Link, body: bytes, now: float) -> None:
        self._gathering.receive(link, body, self.keyring, now)
        self._fetch_back(link, now)

    def _to_offer(self) -> int:
        """Asks go to those who offer, so it first gathers all. But it never seals without."""
        keyring, switch = self.keyring, self._switch
        if keyring.is_whole:
            return keyring.serial
        is_sealing = switch.sealing == switch.newest and keyring.key_serial != self._old_serial
        return keyring.key_serial if is_sealing else self.offer

    def _fetch_back(self, link: Link, now: float) -> None:
        """A neighbour that lacks the key at the switch is a straggler: it can open no answer."""
        if self._switch.older and self._switch.sealing == self._switch.newest:
            caller = link.hop.interface, link.hop.address, link.id
            self._stragglers.hear_beacon(caller, self.keyring, now)

    def _use_keys(self) -> None:
        self._authenticator.use_keys(self._switch.keys(), self._switch.newest.id)
        self._builder.use_key(self._switch.sealing)
