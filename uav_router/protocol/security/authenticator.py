"""Decides which frames are authentic and fresh. Nothing else sees a frame before it has.

What always holds:
- A session, one boot of one sender, is *proven* only while its beacons go on echoing challenges
  that this router issued moments before. A recording cannot, whoever has rebooted since.
- An unproven session changes nothing but the echo that lets it prove itself in turn.
- Each counter of a proven session is accepted once. Beacons are counted apart from the rest,
  because broadcast and unicast overtake each other.
- Data that waited in a socket while this router was paused is refused: its age is unknown.
- A session is forgotten only once every challenge that it could have echoed has expired.
- In a fleet, no counter that was claimed under an older key stands against the newest.
"""

import hashlib
import math
from collections.abc import Sequence
from operator import attrgetter
from typing import Final

from cryptography.exceptions import InvalidTag

from uav_router.protocol.ranges import Ranges
from uav_router.protocol.security.keys import Cipher, Key
from uav_router.protocol.wire.control import Beacon
from uav_router.protocol.wire.extensions import CHALLENGE_BYTES, echoes_of
from uav_router.protocol.wire.frame import (
    EVERYONE,
    HEADER,
    HEADER_BYTES,
    NONCE_AT,
    VERSION,
    Kind,
    Refused,
)
from uav_router.protocol.wire.packet import (
    DATA_HEAD,
    DATA_HEAD_BYTES,
    DATA_OVERHEAD_BYTES,
    MAX_PAYLOAD_BYTES,
)

MAX_SESSIONS = 512
MAX_COUNTER_RANGES = 8192
_MAX_FRAME_BYTES: Final = MAX_PAYLOAD_BYTES + DATA_OVERHEAD_BYTES + 255
_FRESH_INTERVALS: Final = 10
_MIN_FRESH_S: Final = 1.0
_MAX_PROOF_S: Final = 60.0
_OVERTAKING_S: Final = 1.0  # a frame is stale once a later beacon is this old
_PAUSE_S: Final = 1.5  # a router that runs calls `expire` more often, even with the longest slot
_BACKLOG_S: Final = 0.1  # to read what has waited
_ONE_WAY_BEACONS: Final = 10
_KINDS: Final = frozenset(Kind) - {Kind.GRANT}
_ECHOED_AT: Final = attrgetter("echoed_at")


def fresh_for_s(interval_s: float) -> float:
    """How long something lasts that is renewed at this interval, over a link that loses some."""
    return max(_MIN_FRESH_S, _FRESH_INTERVALS * interval_s)


class Presence:
    """A session's beacons on one interface."""

    def __init__(self, sender: int, boot: int) -> None:
        self.sender = sender
        self.boot = boot
        self.counter = -1
        self.challenge = b""
        self.heard_until = self.proven_at = self.proven_until = -math.inf
        self.echoed_at = -math.inf  # by this router
        self.unproven_beacons = 0  # in a row


class Session:
    def __init__(self, sender: int, boot: int) -> None:
        self.sender = sender
        self.boot = boot
        self.ciphers: dict[int, Cipher] = {}
        self.interfaces: dict[str, Presence] = {}
        self.keep_until = self.proven_until = -math.inf
        self.floor = 0  # lower counters were sent too long ago
        self.floors: list[tuple[float, int]] = []  # each with when it applies
        self.replay_window = Ranges()
        self.newest_key_id = 0  # of a fleet, once a frame has come under it
        self.newest_from = 0  # that frame's counter

    def begin_key(self, key_id: int, counter: int) -> None:
        """A sender never goes back to an older key, so any higher counter came from an impostor."""
        self.newest_key_id, self.newest_from = key_id, counter
        self.replay_window.cut_from(counter)
        self.floor = min(self.floor, counter)
        self.floors = [(at, min(floor, counter)) for at, floor in self.floors]
        for presence in self.interfaces.values():
            presence.counter = min(presence.counter, counter - 1)

    def may_know_this_boot(self, interface: str) -> bool:
        """It cannot have proven this router before it has been echoed."""
        return interface in self.interfaces and self.interfaces[interface].echoed_at > -math.inf

    def mark_seen(self, start: int, end: int) -> None:
        self.replay_window.add(start, end)
        self.replay_window.close_oldest_gaps(MAX_COUNTER_RANGES)


class Opened:
    """One frame, or consecutive data frames of one batch."""

    def __init__(
        self,
        kind: int,
        session: Session,
        counter: int,
        bodies: list[bytes],
        first_index: int = 0,
        packet_header: bytes = b"",
    ) -> None:
        self.kind = kind
        self.session = session
        self.counter = counter
        self.bodies = bodies
        self.first_index = first_index
        self.packet_header = packet_header


class Authenticator:
    def __init__(self, own_id: int, boot: int, keys: Sequence[Key], secret: bytes) -> None:
        self._id = own_id
        self._boot = boot
        self._challenge_source = hashlib.blake2s(key=secret, digest_size=CHALLENGE_BYTES)
        self._challenges: dict[bytes, tuple[str, float]] = {}
        self._last_expiry = -math.inf  # of any challenge
        self._paused_from = math.inf  # unless `expire` is called before then
        self._backlog_until = -math.inf
        self.sessions: dict[tuple[int, int], Session] = {}
        self.use_keys(keys)

    def use_keys(self, keys: Sequence[Key], newest_id: int = 0) -> None:
        """`newest_id` names a fleet's latest key. Other keys have no order."""
        self._newest_id = newest_id
        self.keys = {key.id: key for key in keys}
        for session in self.sessions.values():
            session.ciphers.clear()

    def forget_old_sessions(self) -> None:
        """Those that never used the newest key. No frame of theirs can be opened any more."""
        kept = self.sessions.items()
        self.sessions = {key: each for key, each in kept if each.newest_key_id == self._newest_id}

    def issue_challenge(self, interface: str, interval_s: float, now: float) -> bytes:
        self._challenge_source.update(b".")
        challenge, expiry = self._challenge_source.digest(), now + fresh_for_s(interval_s)
        self._challenges[challenge] = (interface, expiry)
        self._last_expiry = max(self._last_expiry, expiry)
        return challenge

    def take_echoes(self, interface: str, most: int, now: float) -> tuple[list[Presence], int]:
        """Whom the next beacon echoes, and the beacons that it takes to echo every neighbour.

        They take turns. Strangers get at most half the places, so recordings crowd nobody out.
        """
        proven: list[Presence] = []
        strangers: list[Presence] = []
        for session in self.sessions.values():
            presence = session.interfaces.get(interface)
            if presence and now < presence.heard_until:
                (proven if now < presence.proven_until else strangers).append(presence)
        strangers.reverse()
        chosen = sorted(strangers, key=_ECHOED_AT)[: max(most // 2, most - len(proven))]
        chosen = sorted(chosen + proven, key=_ECHOED_AT)[:most]
        for presence in chosen:
            presence.echoed_at = now
        return chosen, max(1, math.ceil((len(proven) + min(len(strangers), len(proven))) / most))

    def one_way(self, now: float) -> str:
        """The ids that have been heard for a while, and still are, without proving themselves."""
        ids = {
            presence.sender
            for session in self.sessions.values()
            for presence in session.interfaces.values()
            if presence.unproven_beacons >= _ONE_WAY_BEACONS and now < presence.heard_until
        }
        return ", ".join(map(str, sorted(ids)[:8]))

    def expire(self, now: float) -> None:
        if now > self._paused_from:
            self._backlog_until = now + _BACKLOG_S
        self._paused_from = now + _PAUSE_S
        self._challenges = {key: each for key, each in self._challenges.items() if now < each[1]}
        self.sessions = {key: each for key, each in self.sessions.items() if now < each.keep_until}

    def open(self, data: bytes, start: int, frame_bytes: int, now: float) -> Opened | None:
        """Open the frame at `start`, and those after it that continue its batch.

        Returns None for this router's own broadcasts. A beacon must then pass `prove`.
        """
        end = min(start + frame_bytes, len(data))
        if end > start and data[start] != VERSION:
            raise Refused("other_version", f"version {data[start]}")
        if not HEADER_BYTES <= end - start <= _MAX_FRAME_BYTES:
            raise Refused("malformed")
        fields: tuple[int, int, int, int, int, int, int] = HEADER.unpack_from(data, start)
        _, kind, key_id, sender, receiver, boot, counter = fields
        if sender == self._id and boot == self._boot:
            return None
        if key_id not in self.keys:
            raise Refused("other_key", f"id {sender}")
        body_at = start + (DATA_HEAD_BYTES if kind == Kind.DATA else HEADER_BYTES)
        if kind not in _KINDS or end < body_at or counter >> 63:
            raise Refused("malformed")

        session = self.sessions.get((sender, boot)) or Session(sender, boot)
        cipher = session.ciphers.get(key_id)
        if cipher is None:
            cipher = session.ciphers[key_id] = self.keys[key_id].cipher(sender, boot)
        head = data[start:body_at]
        try:
            bodies = [cipher.decrypt(head[NONCE_AT:HEADER_BYTES], data[body_at:end], head)]
        except InvalidTag:
            raise Refused("forged") from None
        is_broadcast = kind in (Kind.BEACON, Kind.FLOOD) or (
            kind in (Kind.FRAGMENT, Kind.KEYS) and receiver == EVERYONE
        )
        if receiver != (EVERYONE if is_broadcast else self._id):
            raise Refused("misaddressed")
        if key_id == self._newest_id:
            if key_id != session.newest_key_id:
                session.begin_key(key_id, counter)
        elif session.newest_key_id == self._newest_id != 0 and counter >= session.newest_from:
            raise Refused("stale")
        if kind == Kind.BEACON:
            return Opened(kind, session, counter, bodies)

        if now >= session.proven_until or counter < session.floor:
            raise Refused("stale")
        if not self._backlog_until <= now <= self._paused_from and kind in (Kind.DATA, Kind.FLOOD):
            raise Refused("stale")
        frames = 1 + (len(data) - start - 1) // frame_bytes
        unseen = session.replay_window.unseen_from(counter, frames)
        if not unseen:
            raise Refused("replayed")
        index, packet_header = 0, b""
        if kind == Kind.DATA:
            _, _, index, packet_header = DATA_HEAD.unpack(head)
            if unseen > 1:
                bodies += _open_rest_of_batch(cipher, head, data, end, frame_bytes, unseen - 1)
        session.mark_seen(counter, counter + len(bodies))
        session.keep_until = max(session.keep_until, self._last_expiry)
        return Opened(kind, session, counter, bodies, index, packet_header)

    def prove(self, opened: Opened, beacon: Beacon, interface: str, now: float) -> float | None:
        """Note a beacon's challenge, and refuse the beacon unless its session is proven.

        Returns the share of this router's beacons that the sender hears, if this beacon says.
        """
        session, counter = opened.session, opened.counter
        presence = session.interfaces.get(interface) or self._admit(session, interface)
        if counter <= presence.counter:
            raise Refused("replayed")
        presence.counter, presence.challenge = counter, beacon.challenge
        presence.heard_until = now + fresh_for_s(beacon.interval_s)
        session.keep_until = max(session.keep_until, max(presence.heard_until, self._last_expiry))
        delivery = self._delivery_in_fresh_echo(beacon.echoes, interface, now)
        if delivery is not None:
            presence.proven_at = now
        elif now >= presence.proven_until:
            presence.unproven_beacons += 1
            raise Refused("unproven")
        presence.unproven_beacons = 0
        presence.proven_until = presence.proven_at + min(beacon.proof_s, _MAX_PROOF_S)
        if now >= session.proven_until:
            session.floor = max(session.floor, counter)
        session.proven_until = max(session.proven_until, presence.proven_until)
        floors = session.floors
        floors.append((now + _OVERTAKING_S, counter))
        while floors[0][0] <= now:
            session.floor = max(session.floor, floors.pop(0)[1])
        session.mark_seen(0, session.floor)
        return delivery

    def _admit(self, session: Session, interface: str) -> Presence:
        key = session.sender, session.boot
        if key not in self.sessions and len(self.sessions) >= MAX_SESSIONS:
            stranger = next((k for k, each in self.sessions.items() if not each.floors), None)
            if stranger is None:
                raise Refused("too_many_neighbours")
            del self.sessions[stranger]
        self.sessions[key] = session
        presence = session.interfaces[interface] = Presence(session.sender, session.boot)
        return presence

    def _delivery_in_fresh_echo(self, echoes: bytes, interface: str, now: float) -> float | None:
        for challenge, delivery in echoes_of(self._id, echoes):
            issue = self._challenges.get(challenge)
            if issue and issue[0] == interface and now < issue[1]:
                return delivery
        return None


def _open_rest_of_batch(
    cipher: Cipher, first_head: bytes, data: bytes, start: int, frame_bytes: int, most: int
) -> list[bytes]:
    """Stops at a frame that is foreign, short or damaged; `open` then takes it on its own."""
    fields: tuple[bytes, int, int, bytes] = DATA_HEAD.unpack(first_head)
    prefix, counter, index, packet_header = fields
    pack, decrypt = DATA_HEAD.pack, cipher.decrypt
    bodies: list[bytes] = []
    try:
        for _ in range(min(min(most, (len(data) - start) // frame_bytes), 2**32 - 1 - index)):
            counter, index, body_at = counter + 1, index + 1, start + DATA_HEAD_BYTES
            head, start = data[start:body_at], start + frame_bytes
            if head != pack(prefix, counter, index, packet_header):
                break
            bodies.append(decrypt(head[NONCE_AT:HEADER_BYTES], data[body_at:start], head))
    except InvalidTag:
        pass
    return bodies
