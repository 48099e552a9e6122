"""Sends what waits in the buffer: the scheduler says whose turn it is, and the policy where to.

What always holds, whatever the policy answers:
- A packet takes only the hops that `Path` allows it.
- An urgent packet is never held back, and no packet crosses a backup that is not for its class.
- A source has at least a full frame's worth of its newest packets sent in every `SILENCE_S`.
- A link is given no more than it has room for, and what is late is dropped.
"""

import math
from typing import Final

from uav_router.protocol.counters import Counters
from uav_router.protocol.events import PacketBatch
from uav_router.protocol.forwarding.buffer import SHORT_PACKETS, Buffer, FlowQueue, Lane
from uav_router.protocol.forwarding.custody import Custody
from uav_router.protocol.forwarding.decider import Decider
from uav_router.protocol.forwarding.estimate import DOUBTFUL, HOPELESS
from uav_router.protocol.forwarding.path import ANY, Path
from uav_router.protocol.forwarding.paths import Paths
from uav_router.protocol.forwarding.scheduler import Scheduler
from uav_router.protocol.forwarding.split import Split
from uav_router.protocol.link.link import Link
from uav_router.protocol.security.builder import FrameBuilder
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.packet import DATA_OVERHEAD_BYTES, TRAFFIC, Service, TrafficClass

SILENCE_S: Final = 0.25
_QUANTUM_PACKETS: Final = 256


class Forwarder:
    def __init__(
        self,
        settings: RouterSettings,
        buffer: Buffer,
        paths: Paths,
        decider: Decider,
        custody: Custody,
        builder: FrameBuilder,
        counters: Counters,
    ) -> None:
        self.shares: dict[Link, float] = {}  # each link's part of the last busy slot's packets
        self.paced_until = math.inf  # when a link that had no room will have some
        self._sent: dict[Link, int] = {}
        self._owed_from: dict[Lane, float] = {}  # when a lane is owed a packet, whatever the split
        self._scheduler = Scheduler()
        self._id: int = settings.id
        self._slot_s: float = settings.slot_s
        self._frame_bytes: int = settings.frame_bytes
        self._buffer = buffer
        self._paths = paths
        self._decider = decider
        self._custody = custody
        self._builder = builder
        self._counters = counters

    def begin_slot(self, now: float) -> None:
        buffer, paths = self._buffer, self._paths
        if self._sent:
            total = sum(packets for packets in self._sent.values())
            self.shares = {link: packets / total for link, packets in self._sent.items()}
            self._sent.clear()
        if self._owed_from:
            since = now - self._slot_s
            self._owed_from = {lane: at for lane, at in self._owed_from.items() if at > since}
        self._scheduler.forget_all_but(buffer.queues.values())
        self._decider.begin_slot(paths.known, now)
        addresses = buffer.destinations()
        addresses += [
            a for a, path in paths.known.items() if path.meter.expected and not buffer.waiting(a)
        ]
        busy = [paths.to(each, now) for each in addresses]
        buffer.mark_unroutable({path.address for path in busy if not path.route.hops})
        for path in busy:
            self._check_links(path, now)

    def transmit(self, now: float) -> None:
        self.paced_until = math.inf
        ready = [*self._buffer.queues.values()] if self._buffer.queues else []
        while ready:
            has_rivals = len(ready) > 1
            queue, is_owed = self._scheduler.choose(ready) if has_rivals else (ready[0], False)
            if not self._serve(queue, now, has_rivals, is_owed):
                ready = [each for each in ready if each.lane != queue.lane]
            elif not queue.heap:
                ready.remove(queue)

    def _serve(self, queue: FlowQueue, now: float, has_rivals: bool, is_owed: bool) -> bool:
        """Send from the queue's first batch, or drop it. False if no link takes any of it now."""
        buffer, head = self._buffer, queue.heap[0][-1]
        if head.deadline <= now + 0.001:
            buffer.drop_due(queue, now + 0.001, "expired", now)
            return True
        path = self._paths.to(queue.destination, now)
        if queue.traffic_class > path.route.backup_class:
            return False
        split = self._decider.split(path, now)
        frame_bytes = len(head.payloads[0]) + DATA_OVERHEAD_BYTES
        is_urgent = is_owed or queue.traffic_class == TrafficClass.URGENT
        quantum = 1 if is_owed else _QUANTUM_PACKETS if has_rivals else ANY
        for link, allowance, wants_newest in self._ways(queue, path, split, now):
            if not (room := path.room_at(link, queue.traffic_class)):
                continue
            if not (room := min(room, link.room(frame_bytes, is_urgent, now))):
                self.paced_until = min(self.paced_until, link.ready_at())
                continue
            if _gives_way(queue, head, path, link, now):
                buffer.drop_due(queue, head.deadline, "too_late", now)
                return True
            place = 0
            if wants_newest or self._detours_after(head, queue, path, link) < 0:
                place = self._place_of_allowed(queue, path, link, wants_newest)
            batch = buffer.dequeue(queue, min(min(allowance, room), quantum), place)
            split.spend(link, len(batch.payloads))
            full_frames = len(batch.payloads) * frame_bytes / self._frame_bytes
            owed_from = self._owed_from.get(queue.lane, now) + full_frames * SILENCE_S
            self._owed_from[queue.lane] = min(owed_from, now + SILENCE_S)
            if queue.source == self._id:
                path.demand.count_own(queue.traffic_class, len(batch.payloads), full_frames)
                if queue.traffic_class != TrafficClass.URGENT:
                    path.hold.spend(queue.key, len(batch.payloads), now)
            else:
                path.demand.count_relayed(queue.traffic_class, full_frames)
            self._send(batch, self._detours_after(batch, queue, path, link), link, path, now)
            if has_rivals:
                rate_pps = max(path.estimate.first_hop_pps, link.rate_pps(now))
                self._scheduler.charge(queue, full_frames / rate_pps)
            return True
        return False

    def _ways(
        self, queue: FlowQueue, path: Path, split: Split, now: float
    ) -> list[tuple[Link, int, bool]]:
        """The links to try in turn, the packets that each may take, and whether the newest."""
        allowances, barred, ways = split.allowances(self._buffer.waiting(path.address)), 0, []
        if queue.traffic_class == TrafficClass.URGENT:
            allowances += [(link, ANY) for link in split.links + path.carriers]
        elif queue.source == self._id and (most := path.hold.room(now)) < ANY:
            allowances = [(link, min(packets, most)) for link, packets in allowances if most]
            if not most:
                self.paced_until = min(self.paced_until, path.hold.ready_at())
        for link, packets in allowances:
            if self._may_take(queue, path, link):
                ways.append((link, packets, False))
            else:
                barred = max(barred, packets)
        is_silent = self._owed_from.get(queue.lane, now) <= now
        if path.carriers and (barred or is_silent):  # the policy meant those barred to leave
            best = path.carriers[0]
            if self._may_take(queue, path, best):
                ways.append((best, barred or 1, not barred))
        return ways

    def _may_take(self, queue: FlowQueue, path: Path, link: Link) -> bool:
        """Whether any batch of the queue may take a hop over this link."""
        is_source = queue.source == self._id
        return any(
            batches > 0 and path.detours_after(link, detours, is_source) >= 0
            for detours, batches in queue.batches_with.items()
        )

    def _detours_after(self, batch: PacketBatch, queue: FlowQueue, path: Path, link: Link) -> int:
        return path.detours_after(link, batch.detours, queue.source == self._id)

    def _place_of_allowed(self, queue: FlowQueue, path: Path, link: Link, newest: bool) -> int:
        """In the queue's heap, of the newest or the oldest batch that may take the hop."""
        allowed = [k for k in queue.heap if self._detours_after(k[-1], queue, path, link) >= 0]
        return queue.heap.index(max(allowed) if newest else min(allowed))

    def _send(self, batch: PacketBatch, detours: int, link: Link, path: Path, now: float) -> None:
        packets = len(batch.payloads)
        link.send(batch, detours, self._builder, now)
        path.count_sent(link, packets, now)
        self._custody.watch(link)
        self._sent[link] = self._sent.get(link, 0) + packets
        self._counters.transmissions += packets
        if batch.stream.service in TRAFFIC:
            self._counters.recently_sent[path.address, link.id] += packets

    def _check_links(self, path: Path, now: float) -> None:
        """The next hop and its runner-up; or, with none left, those that are down."""
        links = path.carriers[:2]
        if path.target and not links:
            links = [link for link in path.target.adverts if not link.carries_routes]
        for link in links:
            link.check(self._builder, not path.room_at(link, TrafficClass.BULK), now)


def _gives_way(queue: FlowQueue, head: PacketBatch, path: Path, link: Link, now: float) -> bool:
    """Whether the first batch is late, while sending it would cost a later one its turn."""
    if queue.packets == len(head.payloads):
        return False
    margin = DOUBTFUL if head.stream.service == Service.DATAGRAM else HOPELESS
    is_backed_up = queue.packets > SHORT_PACKETS or link.interface.window.is_congested(now)
    return is_backed_up and path.estimate.is_late(
        0, queue.traffic_class, head.deadline - now, margin
    )
