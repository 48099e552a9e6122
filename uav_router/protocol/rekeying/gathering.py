"""Fetches the grants of a change from neighbours, under the swarm key that both still hold.

A router asks for one frame of them at a time, and leaves a slow link half of its time. Each
neighbour has a patience of its own, so one that offers and never sends holds no other up.

In a crowd, few ask, over good links, and the rest overhear: a router broadcasts each grant the
first time that it is asked for it. Whoever has missed that asks again, and gets it alone.
"""

import math
import random
from typing import Final, NamedTuple

from uav_router.protocol.link.link import UP, Link
from uav_router.protocol.link.neighbours import Neighbours
from uav_router.protocol.security.builder import FrameBuilder, Hop
from uav_router.protocol.security.keyring import Keyring
from uav_router.protocol.wire.frame import EVERYONE, Kind
from uav_router.protocol.wire.grants import GRANT, Ask, decode_keys, encode_keys, grants_in_a_frame

_FIRST_PATIENCE_S: Final = 0.1
_LONGEST_PATIENCE_S: Final = 5.0
_QUICK_S: Final = 0.03  # after a quicker answer, the next ask goes at once
_LONGEST_ANSWER_S: Final = 1.0
_CROWD: Final = 6  # neighbours on one channel
_GOOD: Final = 1.5  # times the airtime of the best link, or of a fair one
_ASKERS: Final = 2  # of a crowd, in one slot
_OVERHEARD_WITHIN_S: Final = 1.2  # whoever still lacks grants then asks
_KEYLESS_FOR_S: Final = 0.4  # sooner without its own, since it goes deaf when its neighbours switch
_BURST_S: Final = 0.01  # of broadcasts, in answer to one ask
_UNDER_WAY_S: Final = 0.05  # an ask may have crossed the broadcast that answers it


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
        self._giver: Link | None = None  # of the last news
        self._content_at = -math.inf  # when it last lacked nothing
        self._broadcast_serial = 0
        self._broadcast_at: dict[tuple[str, int], float] = {}  # by interface and place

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
        if not (due or unanswered):
            self._content_at = now
        if due:
            link = self._choose(due, keyring)
            has_key = keyring.key_serial >= max(link.beacon.offer, keyring.serial)
            wait_s = _OVERHEARD_WITHIN_S if has_key else _KEYLESS_FOR_S
            crowd, has_waited = self._crowd(link), now - self._content_at > wait_s
            is_chosen = self._rng.random() * len(crowd) < _ASKERS and _is_good(link)
            if is_chosen or has_waited or not crowd:
                self._ask(link, keyring, now)

    def receive(self, link: Link, body: bytes, keyring: Keyring, now: float) -> None:
        ask, grants = decode_keys(body)
        if ask and keyring.serial >= ask.serial:
            self._answer(link, ask.place if ask.serial == keyring.serial else 0, keyring, now)
        if keyring.take(grants):
            self._giver = link
            if asked := self._unanswered.pop(link, None):
                self._answer_s = min(now - asked.at, _LONGEST_ANSWER_S)
            self._answer_due_at = now + (self._answer_s if asked else _FIRST_PATIENCE_S)
            if asked and not keyring.is_whole and self._answer_s < _QUICK_S:
                self._ask(link, keyring, now)

    def _choose(self, links: list[Link], keyring: Keyring) -> Link:
        """An answer over a poor link takes the air many times."""
        links = [link for link in links if link.beacon.offer >= keyring.serial] or links
        least_s = min([link.airtime_s for link in links])
        links = [link for link in links if link.airtime_s <= _GOOD * least_s]
        return self._rng.choice([link for link in links if link is self._giver] or links)

    def _answer(self, link: Link, first: int, keyring: Keyring, now: float) -> None:
        places = sorted([place for place in keyring.by_place if place >= first])
        if not places:
            return
        if keyring.serial != self._broadcast_serial:
            self._broadcast_serial, self._broadcast_at = keyring.serial, {}
        hop, frames, interface, crowd = link.hop, 1, link.interface, self._crowd(link)
        at = self._broadcast_at.get((interface.name, places[0]))
        if at is not None and now - at < _UNDER_WAY_S:
            return
        if crowd and at is None:
            mtu = min([each.hop.mtu for each in crowd])
            hop = Hop(interface.device, interface.address, EVERYONE, mtu)
            frames = max(int(_BURST_S * self._rate_bps / (8 * mtu)), 1)
            places = [k for k in places if (interface.name, k) not in self._broadcast_at]
        size = grants_in_a_frame(hop.mtu)
        places = places[: frames * size]
        if hop.receiver == EVERYONE:
            self._broadcast_at.update({(interface.name, place): now for place in places})
        for start in range(0, len(places), size):
            grants = [keyring.by_place[place] for place in places[start : start + size]]
            self._builder.send(Kind.KEYS, hop, encode_keys(None, grants))

    def _crowd(self, link: Link) -> list[Link]:
        """The links that share a channel with this one, if they are many."""
        links = [each for each in self._neighbours.on(link.interface) if each.carries_routes]
        is_crowd = link.interface.is_one_channel and not link.interface.is_peer
        return links if is_crowd and len(links) >= _CROWD else []

    def _ask(self, link: Link, keyring: Keyring, now: float) -> None:
        ask = Ask(keyring.serial, keyring.first_missing())
        self._builder.send(Kind.KEYS, link.hop, encode_keys(ask, ()))
        due_at = now + 1.5 * max(self._answer_s, 8 * link.hop.mtu / self._rate_bps)
        before = self._unanswered.get(link)
        patience_s = _FIRST_PATIENCE_S if before is None else 1.5 * before.patience_s
        patience_s = min(patience_s, _LONGEST_PATIENCE_S)
        self._unanswered[link] = _Asked(link.beacon.offer, now, due_at + patience_s, patience_s)
        self._answer_due_at = due_at + _FIRST_PATIENCE_S / 2


def _is_good(link: Link) -> bool:
    return link.airtime_s <= _GOOD * link.interface.fair_airtime_s
