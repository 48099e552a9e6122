"""Carries packets to every node, by the simplified multicast forwarding of RFC 6621.

What always holds:
- A packet is delivered at most once, and queued at most once on each interface.
- On the interface that it came by, it is passed on only by a relay that a sender has named.
- It crosses a backup or a slow interface only if a neighbour there has no other way.
- This router's own packets enter the mesh only as fast as its part of the budget allows. Its
  classes and flows share that part, and the room to wait for it.
"""

import math
import random
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Final, NamedTuple

from uav_router.protocol.counters import Counters
from uav_router.protocol.events import PacketBatch
from uav_router.protocol.forwarding.flood_budget import FloodBudget
from uav_router.protocol.forwarding.flood_queue import FloodQueue
from uav_router.protocol.forwarding.flood_turns import Lane, Turns
from uav_router.protocol.forwarding.relays import Neighbourhood
from uav_router.protocol.link.beacon_timer import UNDERLAY_BYTES
from uav_router.protocol.link.link import Link
from uav_router.protocol.link.neighbours import Neighbours
from uav_router.protocol.ranges import Ranges
from uav_router.protocol.security.builder import FrameBuilder, Hop
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.shares import Shares
from uav_router.protocol.wire.backup import NO_BACKUP
from uav_router.protocol.wire.flood import (
    PACKET_OVERHEAD_BYTES,
    Flood,
    encode_flood,
    flood_overhead_bytes,
)
from uav_router.protocol.wire.frame import EVERYONE, Kind
from uav_router.protocol.wire.packet import StreamId

MAX_SOURCES = 1024
MAX_OWN_PACKETS: Final = 256
_MAX_RECENT: Final = 2048
_MAX_GAPS = 256
# A source is remembered this long past its last deadline, to know its duplicates.
_LINGER_S: Final = 30.0
_ACTIVE_S: Final = 5.0
_SURVEY_S: Final = 0.25
_ALONE_BYTES: Final = PACKET_OVERHEAD_BYTES + flood_overhead_bytes(0) + UNDERLAY_BYTES


@dataclass(slots=True)
class _Source:
    keep_until: float
    seen: Ranges = field(default_factory=Ranges)


class _Recent(NamedTuple):
    """A packet of which more copies may come."""

    senders: set[int]
    queued_on: set[str]


@dataclass(slots=True, eq=False)
class _Own:
    lane: Lane
    leave_by: float  # with half of its time to spare
    batch: PacketBatch


class Flooder:
    def __init__(
        self,
        settings: RouterSettings,
        boot: int,
        neighbours: Neighbours,
        builder: FrameBuilder,
        counters: Counters,
        rng: random.Random,
    ) -> None:
        self.due_at = math.inf
        self._active_until = -math.inf  # until then, what was lately heard is kept
        self.counts = Counter(
            dict.fromkeys(("sent", "delivered", "duplicates", "transmissions"), 0)
        )
        self.sources: dict[tuple[int, int], _Source] = {}
        self.queues: dict[str, FloodQueue] = {}
        self._settings = settings
        self._boot = boot % 2**32
        self._neighbours = neighbours
        self._builder = builder
        self._counters = counters
        self._rng = rng
        self._budget_bps = settings.multicast_share * settings.broadcast_rate_bps
        self._budget = FloodBudget(self._budget_bps)
        self._own: dict[Lane, list[_Own]] = {}  # none is empty
        self._shares: Shares[_Own] = Shares()
        self._turns = Turns()
        self._recent: dict[StreamId, _Recent] = {}
        self._backup_classes: dict[str, int] = {}
        self._sent = 0
        self._surveyed_at = -math.inf

    def supersede(self, traffic_class: int, flow: Hashable, now: float) -> None:
        """Drop what waits of a flow, since something newer follows."""
        for each in list(self._own.get((traffic_class, flow), ())):
            self._drop_own(self._take(each), "superseded", now)

    def originate(self, batch: PacketBatch, flow: Hashable, now: float) -> None:
        """Queue one packet."""
        own = _Own((batch.stream.traffic_class, flow), (now + batch.deadline) / 2, batch)
        giving_way = self._shares.giving_way(own.lane, 1, MAX_OWN_PACKETS)
        if giving_way is None:
            self._drop_own(batch, "multicast_capped", now)
        else:
            for each in giving_way:
                self._drop_own(self._take(each), "multicast_capped", now)
            self._own.setdefault(own.lane, []).append(own)
            self._shares.put(own, own.lane)
        self.due_at, self._active_until = now, now + _ACTIVE_S

    def receive(self, link: Link, flood: Flood, now: float) -> list[PacketBatch]:
        """Returns the packets that are new."""
        self._active_until = now + _ACTIVE_S
        self._survey(now)
        is_relay, new = self._settings.id in flood.relays, []
        for stream, hop_limit, lifetime_s, payload in flood.packets:
            batch = PacketBatch(stream, 0, [payload], now + lifetime_s, hop_limit - 1)
            recent = self._recent.get(stream)
            if recent is None and self._is_new(batch, now):
                recent = self._remember(stream)
                self._budget.count(stream.source, len(payload) + _ALONE_BYTES)
                new.append(batch)
            else:
                self.counts["duplicates"] += 1
            if recent is not None:
                recent.senders.add(link.id)
                for name, queue in self.queues.items():
                    if is_relay or queue.interface is not link.interface:
                        self._enqueue(batch, recent, name, now)
        self.counts["delivered"] += len(new)
        self._counters.received += len(new)
        return new

    def transmit(self, now: float) -> None:
        self._survey(now)
        self.due_at = self._admit_own(now)
        for queue in self.queues.values():
            if now >= queue.due_at:
                frames, expired = queue.take(now)
                for flood in frames:
                    hop = Hop(queue.interface.device, queue.interface.address, EVERYONE, queue.mtu)
                    self._builder.send_whole(Kind.FLOOD, hop, encode_flood(flood))
                    self.counts["transmissions"] += len(flood.packets)
                for batch in expired:
                    self._drop_copy(batch, "multicast_capped", now)
            self.due_at = min(self.due_at, queue.due_at)

    def expire(self, now: float) -> None:
        if self.sources:
            self.sources = {
                key: each for key, each in self.sources.items() if now < each.keep_until
            }
        if now > self._active_until:
            self._recent.clear()

    def _admit_own(self, now: float) -> float:
        """Returns when to try again."""
        bucket = self._budget.own
        is_heard = any(queue.neighbourhood.reach for queue in self.queues.values())
        for late in [each for lane in self._own.values() for each in lane if each.leave_by < now]:
            self._drop_own(self._take(late), "multicast_capped" if is_heard else "no_route", now)
        while self._own and is_heard and bucket.level(now) >= 0:
            lane = self._turns.first(self._own)
            batch = self._take(self._own[lane][0])
            size_bytes = len(batch.payloads[0]) + _ALONE_BYTES
            self._turns.count(lane, size_bytes, self._own)
            wraps, number = divmod(self._sent, 2**32)
            batch.stream = batch.stream._replace(boot=(self._boot + wraps) % 2**32, number=number)
            self._sent += 1
            self._is_new(batch, now)
            recent = self._remember(batch.stream)
            for name in self.queues:
                self._enqueue(batch, recent, name, now)
            bucket.spend(size_bytes)
            self.counts["sent"] += 1
            self._counters.originated += 1
            self._counters.forwarded += 1
        if not self._own:
            return math.inf
        return bucket.ready_at() if is_heard else now + self._settings.slot_s

    def _take(self, own: _Own) -> PacketBatch:
        self._shares.remove(own)
        self._own[own.lane].remove(own)
        if not self._own[own.lane]:
            del self._own[own.lane]
        return own.batch

    def _enqueue(self, batch: PacketBatch, recent: _Recent, interface: str, now: float) -> None:
        queue, is_own = self.queues[interface], batch.stream.source == self._settings.id
        if interface in recent.queued_on or not queue.neighbourhood.reach:
            return
        if batch.stream.traffic_class > self._backup_classes[interface]:
            return
        recent.queued_on.add(interface)
        if batch.hop_limit <= 0:
            self._drop_copy(batch, "hop_limit", now)
        elif crowded_out := queue.add(batch, recent.senders, now, is_own=is_own):
            self._drop_copy(crowded_out, "multicast_capped", now)
        self.due_at = min(self.due_at, queue.due_at)

    def _is_new(self, batch: PacketBatch, now: float) -> bool:
        stream = batch.stream
        source = self.sources.get(stream[:2])
        if source is None:
            boots = sum(node == stream.source for node, _ in self.sources)
            if boots >= MAX_SOURCES - len(self.sources):  # a node leaves as much free as it holds
                self._drop_copy(batch, "too_many_sources", now)
                return False
            source = self.sources[stream[:2]] = _Source(now)
        source.keep_until = max(source.keep_until, batch.deadline + _LINGER_S)
        if not source.seen.unseen_from(stream.number, 1):
            return False
        source.seen.add(stream.number, stream.number + 1)
        source.seen.close_oldest_gaps(_MAX_GAPS)
        return True

    def _remember(self, stream: StreamId) -> _Recent:
        if len(self._recent) >= _MAX_RECENT:
            del self._recent[next(iter(self._recent))]
        recent = self._recent[stream] = _Recent({stream.source}, set())
        return recent

    def _survey(self, now: float) -> None:
        """Choose the relays anew, now and then. Nothing is done while nothing is flooded."""
        is_alone = not any(queue.neighbourhood.reach for queue in self.queues.values())
        if now - self._surveyed_at < _SURVEY_S and not is_alone:
            return
        self._surveyed_at = now
        self._budget.update(now)
        for name, interface in self._neighbours.interfaces.items():
            if name not in self.queues:
                self.queues[name] = FloodQueue(interface, self._budget_bps, self._rng)
            queue, links = self.queues[name], self._neighbours.on(interface)
            if interface.is_last_resort and not interface.is_only_way:
                links = []
            self._backup_classes[name] = min([NO_BACKUP, *[link.backup_class for link in links]])
            queue.neighbourhood = Neighbourhood.of(self._settings.id, links, now)
            queue.mtu = min([interface.mtu, *(link.hop.mtu for link in links)])

    def _drop_own(self, batch: PacketBatch, reason: str, now: float) -> None:
        self._counters.originated += 1
        self._counters.drop(batch, reason, now)

    def _drop_copy(self, batch: PacketBatch, reason: str, now: float) -> None:
        self._counters.received += 1
        self._counters.drop(batch, reason, now)
