"""The reward of `ippo-dm` on Wi-Fi, worked out from the frames of a whole flight.

A decision earns the packets that left under it and went on to arrive in time. It pays for the air
that they took, as far as neighbours were using it too. A source's packets are worth the less the
more of them arrive, or the best policy would starve the farthest aircraft.
"""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from training.learning.config import Wifi
from uav_router.policy.decision import Decision
from uav_router.policy.view import Floats, Own, Peer
from uav_router.protocol.link.air import MOST_AIRTIME
from uav_router.protocol.wire.frame import Kind, kind_of
from uav_router.protocol.wire.packet import (
    DATA_HEAD,
    TRAFFIC,
    PacketHeader,
    StreamId,
    decode_packet_header,
)

Packet = tuple[StreamId, int]


class Credit:
    """A flight's `Observer`."""

    def __init__(self, settings: Wifi) -> None:
        self._settings = settings
        self._rows: dict[tuple[int, int], int] = {}  # by node and destination
        self._standing: dict[tuple[int, int], tuple[int, Decision]] = {}
        self._earned: list[float] = []  # by each decision
        self._handlers: dict[Packet, dict[int, int]] = defaultdict(dict)  # each node's last one
        self._deadlines: dict[Packet, float] = {}
        self._on_time: dict[Packet, None] = {}

    def decided(self, decision: Decision) -> int:
        """Returns the number of that router's row for that destination."""
        key = decision.node, int(decision.view.own[0, Own.DESTINATION]) + 1
        self._standing[key] = len(self._earned), decision
        self._earned.append(0.0)
        return self._rows.setdefault(key, len(self._rows))

    def sent(self, now: float, sender: int, receiver: int, frame: bytes) -> None:
        if not (found := _packet_in(frame)):
            return
        packet, header = found
        self._deadlines.setdefault(packet, now + header.lifetime_s)
        number, decision = self._standing[sender + 1, header.stream.destination]
        self._handlers[packet][sender] = number
        own, peers = decision.view.own[0], decision.view.peers[0]
        link_s = peers[peers[:, Peer.ID] == receiver, Peer.LINK_AIRTIME_S].max(initial=0)
        air = min(link_s / max(own[Own.FAIR_AIRTIME_S], 1e-9), MOST_AIRTIME)
        self._earned[number] -= self._settings.air_price * air * own[Own.OTHERS_BUSY]

    def heard(self, now: float, sender: int, receiver: int, frame: bytes) -> None:
        found = _packet_in(frame)
        is_home = found and found[1].stream.destination == receiver + 1
        if found and is_home and now <= self._deadlines.get(found[0], -1):
            self._on_time[found[0]] = None

    def world(self, *_: Any) -> None:
        pass

    offered = arrived = dropped = world

    def settle(self) -> Floats:
        """Every decision's reward, in the order in which they were made, on a scale of about 1."""
        by_stream = Counter(stream for stream, _ in self._on_time)
        by_source = Counter(stream.source for stream, _ in self._on_time)
        earned = np.array(self._earned)
        for packet in self._on_time:
            stream = packet[0]
            worth = (len(self._on_time) / len(by_source) / by_source[stream.source]) ** 0.5
            worth *= 1 - self._settings.whole_weight * (by_stream[stream] < stream.packets)
            earned[list(self._handlers[packet].values())] += worth
        return (earned * len(earned) / max(10 * len(self._deadlines), 1)).astype(np.float32)


def _packet_in(frame: bytes) -> tuple[Packet, PacketHeader] | None:
    if kind_of(frame) != Kind.DATA:
        return None
    _, _, index, packed = DATA_HEAD.unpack_from(frame)
    header = decode_packet_header(packed)
    return ((header.stream, index), header) if header.stream.service in TRAFFIC else None
