"""Moves packets between the buffer and the links, as the splits and the scheduler direct."""

import math
from collections import Counter

from uav_router.policy.base import Admission, Policy
from uav_router.policy.wifi import SENT_GAIN
from uav_router.protocol.counters import Counters
from uav_router.protocol.events import PacketBatch
from uav_router.protocol.forwarding.buffer import Buffer, FlowQueue, queue_key
from uav_router.protocol.forwarding.lost_messages import LostMessages
from uav_router.protocol.forwarding.scheduler import Scheduler
from uav_router.protocol.forwarding.split import ANY, HeardLoad, Split
from uav_router.protocol.forwarding.splitter import Splitter
from uav_router.protocol.link.link import RESTING, Link
from uav_router.protocol.link.recovery import AckResult
from uav_router.protocol.routing.ground import GroundChoice
from uav_router.protocol.routing.table import RouteTable
from uav_router.protocol.security.builder import FrameBuilder
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.control import Report
from uav_router.protocol.wire.extensions import Lifetimes, Load
from uav_router.protocol.wire.packet import DATA_OVERHEAD_BYTES, TRAFFIC, Service

# What one destination's packets from neighbours leave free. Less room is offered than is taken,
# since frames may be on their way.
_HEADROOM = 1 / 32
_OFFERED_HEADROOM = 1 / 16
LOAD_LASTS_S = 1.0
LOAD_LASTS_BEACONS = 4
_IDLE_SPLIT_S = 5.0
IDLE_PROBE_S = 30.0
FIRST_PROBE_S = 0.4
LEAST_DATAGRAMS = 16
_STANDING_S = 0.5
CAUTION = 1.5  # a datagram that only may arrive in time gives way to one behind it that will
_QUANTUM_PACKETS = 256
MAX_UNKNOWN = 64  # destinations that packets may wait for, although the table lacks them


class Forwarder:
    def __init__(
        self,
        settings: RouterSettings,
        buffer: Buffer,
        splitter: Splitter,
        table: RouteTable,
        ground: GroundChoice,
        builder: FrameBuilder,
        counters: Counters,
    ) -> None:
        self.splits: dict[int, Split] = {}  # by address
        self.ground = ground
        self.shares: dict[Link, float] = {}  # each link's part of the last busy slot's packets
        self.lost_messages = LostMessages(buffer)
        self._sent: Counter[Link] = Counter()
        self._settings = settings
        self._buffer = buffer
        self._splitter = splitter
        self._table = table
        self._builder = builder
        self._counters = counters
        self._scheduler = Scheduler()
        self._unanswered: dict[Link, None] = {}  # a set, in an order that repeats
        self._timeout_at = math.inf  # no later than the first of those links' timeouts
        self._paced_until = math.inf

    @property
    def admission(self) -> Admission:
        return self._splitter.policy.admission

    def use_policy(self, policy: Policy) -> None:
        self._splitter.policy, self._splitter.failure = policy, ""
        for split in self.splits.values():
            split.policy_state = policy.initial_state(1)

    def split(self, address: int, now: float) -> Split:
        """The split toward an address, planned in this slot."""
        split = self._split(address, now)
        if now - split.planned_at > 1.5 * self._settings.slot_s:
            self._splitter.plan(split, 0, now, new_slot=False)
            split.is_outdated = True  # nothing was queued
        return split

    def admits(self, address: int) -> bool:
        """Each split is planned every slot, so a scan of the subnet must not make thousands."""
        knows = self._table.knows
        if address in self.splits or knows(address):
            return True
        return sum(not knows(each) for each in self.splits) < MAX_UNKNOWN

    def begin_slot(self, now: float) -> None:
        buffer = self._buffer
        if total := self._sent.total():
            self.shares = {link: packets / total for link, packets in self._sent.items()}
            self._sent.clear()
        buffer.expire(now)
        self.lost_messages.expire(now)
        self._scheduler.forget_all_but(buffer.queues)
        for address, split in list(self.splits.items()):
            if split.loads:
                split.loads = {
                    k: heard for k, heard in split.loads.items() if now < heard.expires_at
                }
            # A stream that flowed through in the last slot is planned for as if it were queued.
            expected = min(split.credits_earned, split.sent_in_passing)
            split.sent_a_slot += SENT_GAIN * (split.sent_in_slot - split.sent_a_slot)
            split.credits = split.credits_earned = split.sent_in_passing = split.sent_in_slot = 0
            if expected or buffer.waiting(address):
                split.used_at = now
                self.lost_messages.sweep(split, now)
                self._splitter.plan(split, expected, now, new_slot=True)
                self._probe_for(split, now)
            elif split.loads or now - split.used_at < _IDLE_SPLIT_S:
                split.is_outdated = True
            else:
                del self.splits[address]
        buffer.unroutable = {d for d in buffer.destinations() if not self.split(d, now).route.hops}

    def accept(self, batch: PacketBatch, now: float, came_from: Link | None = None) -> int:
        """Queue as much of a batch as there is room for, and return how many packets that is."""
        stream, buffer = batch.stream, self._buffer
        packets = len(batch.payloads)
        if buffer.held + packets > (0.9 - self.admission.reserve) * buffer.size:
            headroom = _HEADROOM if came_from else 0.0
            room = buffer.room(
                stream.destination, stream.traffic_class, headroom, self.admission.reserve
            )
            if room < packets:
                batch, packets = batch.part(0, room), room
        if packets:
            buffer.add(batch, now)
            split = self.splits.get(stream.destination) or self._split(stream.destination, now)
            # A packet that came from a next hop earns none: two routers would bounce it.
            if came_from not in split.quotas:
                split.credits += packets
                split.credits_earned += packets
        return packets

    def relay(self, batch: PacketBatch, link: Link, now: float) -> int:
        """Take packets that are for another node. Returns how many of the last found no room."""
        if batch.hop_limit <= 0:
            self._counters.drop(batch, "hop_limit", now)
            return 0
        if batch.stream in self.lost_messages.deadlines:
            self._counters.drop(batch, "message_lost", now)
            return 0
        link.served[batch.stream.destination] = now
        link.unreported_packets += len(batch.payloads)
        excess = len(batch.payloads) - self.datagram_room(batch, now)
        if excess > 0:
            self._counters.drop(batch.part(0, excess), "congested", now)
            batch = batch.part(excess)
        return len(batch.payloads) - self.accept(batch, now, came_from=link)

    def datagram_room(self, batch: PacketBatch, now: float) -> int:
        """How many datagrams may join their queue."""
        stream = batch.stream
        queue = self._buffer.queues.get(queue_key(stream))
        if stream.service != Service.DATAGRAM or queue is None:
            return ANY
        if queue.packets <= LEAST_DATAGRAMS or queue.short_at == -math.inf:
            queue.short_at = now
            return ANY
        split, left_s = self.split(stream.destination, now), batch.deadline - now
        if not split.outflow_pps:
            return max(0, self._buffer.size // 4 - queue.packets)
        return max(
            0, most_datagrams(split.outflow_pps, left_s, now - queue.short_at) - queue.packets
        )

    def load(self, address: int, now: float) -> Load:
        """What this router tells its neighbours of its queue toward an address."""
        split, buffer = self._split(address, now), self._buffer
        if now - split.planned_at > 0.9 * self._settings.slot_s:
            self._splitter.plan(split, 0, now, new_slot=True)
            split.is_outdated = True
        return Load(
            address,
            buffer.waiting(address),
            self.offered_room(address),
            split.direct_rate_pps,
            split.path_rate_pps,
            split.latency_s,
            split.delay_slots * self._settings.slot_s,
            split.waits_s,
        )

    def offered_room(self, address: int) -> int:
        lowest_class = len(self._buffer.waiting_by_class) - 1
        return self._buffer.room(address, lowest_class, _OFFERED_HEADROOM, self.admission.reserve)

    def hear(self, link: Link, report: Report, now: float) -> None:
        """Take a neighbour's report, which its link and the route table have taken already."""
        for load in report.loads:
            address = load.destination
            if address in self.splits or address == self.ground.id:
                lifetimes = next((x for x in report.lifetimes if x.destination == address), None)
                self._hear_load(self._split(address, now), link, load, lifetimes, now)
        if report.routes:
            for split in self.splits.values():
                via = split.target and split.target.via
                if not (split.route.hops and via is split.route.next_hops[0].link):
                    split.is_outdated |= bool(via or split.route.hops) or split.target is None

    def acknowledged(self, link: Link, result: AckResult, was_up: bool, now: float) -> None:
        self._buffer.release(result.taken_packets)
        self._counters.forwarded += result.taken_packets
        for batch in result.refused:
            self._refused(link, batch, now)
        for batch in result.lost:
            self._counters.note("lossy_link", now, f"id {link.id}")
            self._requeue(batch, now)
        if not was_up:
            self.links_changed()
        self._timeout_at = min(self._timeout_at, link.timeout_at())

    def link_lost(self, link: Link, now: float, *, for_good: bool = False) -> None:
        """Take back what it has not acknowledged, to go by any path."""
        link.interface.window.forget(link, now)
        self._table.link_lost(link, now, for_good=for_good)
        self.links_changed()
        for batch in link.recovery.recall(lambda sent: True):
            self._requeue(batch, now)
        if for_good:
            self._unanswered.pop(link, None)
            self.shares.pop(link, None)

    def links_changed(self) -> None:
        for split in self.splits.values():
            split.is_outdated = True

    def check_timeouts(self, now: float) -> None:
        if now < self._timeout_at:
            return
        for link in list(self._unanswered):
            if now >= link.timeout_at():
                self._on_timeout(link, now)
            if not (link.recovery.pending or link.consecutive_timeouts):
                del self._unanswered[link]
        self._timeout_at = min([link.timeout_at() for link in self._unanswered], default=math.inf)

    def watch(self, link: Link) -> None:
        """A link that left data unanswered is heard again, and is to be probed."""
        self._unanswered[link] = None
        self._timeout_at = min(self._timeout_at, link.timeout_at())

    def transmit(self, now: float, *, new_slot: bool) -> None:
        self._paced_until = math.inf
        ready = list(self._buffer.queues.values())
        while ready:
            queue = ready[0] if len(ready) == 1 else self._scheduler.choose(ready)
            if not (self._serve(queue, now, new_slot, len(ready) > 1) and queue.heap):
                ready.remove(queue)

    def next_transmission(self) -> float:
        return min(self._timeout_at, self._paced_until)

    def _split(self, address: int, now: float) -> Split:
        split = self.splits.get(address)
        if split is None:
            split = self.splits[address] = Split(
                address, self._splitter.policy.initial_state(1), now
            )
        return split

    def _serve(self, queue: FlowQueue, now: float, new_slot: bool, has_rivals: bool) -> bool:
        """Send from the queue's first batch. False if no link takes any of it now."""
        buffer, split = self._buffer, self.splits[queue.destination]
        head = queue.heap[0][-1]
        if head.deadline <= now + 0.001:
            buffer.drop_due(queue, now + 0.001, "expired", now)
            return True
        if split.is_outdated:
            self._splitter.plan(split, 0, now, new_slot=False)
        frame_bytes = len(head.payloads[0]) + DATA_OVERHEAD_BYTES
        for link, most in split.allowances(head):
            if most <= 0:
                continue
            room = link.room(frame_bytes, not queue.traffic_class, now)
            if not room:
                self._paced_until = min(self._paced_until, link.pacer.ready_at())
                continue
            if queue.packets > len(head.payloads) and not link.interface.slotted:
                way_s = link.transit_s() + split.onward_s(link, queue.traffic_class)
                caution = CAUTION if head.stream.service == Service.DATAGRAM else 1.0
                if head.deadline <= now + caution * way_s and _is_backed_up(queue, link, now):
                    buffer.drop_due(queue, head.deadline, "too_late", now)
                    return True
            batch = buffer.dequeue(queue, min(most, room, _QUANTUM_PACKETS if has_rivals else ANY))
            packets = len(batch.payloads)
            detours = batch.detours - (link not in split.feasible)
            link.send(batch, detours, self._builder, now)
            split.spend(link, packets)
            split.sent_in_passing += 0 if new_slot else packets
            if has_rivals:
                full_frames = packets * frame_bytes / self._settings.frame_bytes
                rate_pps = max(split.outflow_pps, link.rate_pps(now))
                self._scheduler.charge(queue, full_frames / rate_pps)
            self._sent[link] += packets
            self._counters.transmissions += packets
            if batch.stream.service in TRAFFIC:
                self._counters.recently_sent[queue.destination, link.id] += packets
            self.watch(link)
            return True
        return False

    def _hear_load(
        self, split: Split, link: Link, load: Load, lifetimes: Lifetimes | None, now: float
    ) -> None:
        lasts_s = LOAD_LASTS_S
        if split.address == self.ground.id:  # which beacons repeat
            lasts_s = max(lasts_s, LOAD_LASTS_BEACONS * link.beacon.interval_s)
        in_flight = 0 if link.interface.slotted else link.recovery.in_flight_frames
        room = load.room_packets - in_flight
        if room > 0 and not split.quotas and split.room_at(link) <= 0:
            split.is_outdated |= not link.interface.slotted
        split.loads[link] = HeardLoad(load, now, now + lasts_s, room, lifetimes)

    def _refused(self, link: Link, batch: PacketBatch, now: float) -> None:
        split = self._split(batch.stream.destination, now)
        link.lowest_class = min(link.lowest_class, batch.stream.traffic_class)
        link.free_packets = 0
        if heard := split.loads.get(link):
            heard.room_packets = 0
        self._requeue(batch, now)

    def _requeue(self, batch: PacketBatch, now: float) -> None:
        self._buffer.requeue(batch)
        self._split(batch.stream.destination, now).credits += len(batch)

    def _on_timeout(self, link: Link, now: float) -> None:
        state = link.state
        for batch in link.on_timeout(self._builder, now):
            self._counters.note("lossy_link", now, f"id {link.id}")
            self._requeue(batch, now)
        if link.state is state:
            return
        if link.state is not RESTING:
            self.link_lost(link, now)
            return
        link.interface.window.forget(link, now)
        # The link layer may yet deliver them, so only those that have another way are sent twice.
        self.links_changed()
        addresses = {sent.batch.stream.destination for sent in link.recovery.pending}
        for address in addresses:
            self._splitter.plan(self._split(address, now), 0, now, new_slot=False)
        diverted = {a for a in addresses if self.splits[a].direct or self.splits[a].downhill}
        for batch in link.recovery.recall(lambda sent: sent.batch.stream.destination in diverted):
            self._requeue(batch, now)
        self.links_changed()

    def _probe_for(self, split: Split, now: float) -> None:
        """Ask a full next hop whether it has room yet, and time the runner-up ahead of need."""
        if split.target and not (split.direct or split.downhill):  # these are all that there is
            for link in split.target.adverts:
                wait_s = max(self._settings.slot_s, link.recovery.timeout_s)
                is_down = not (link.carries_routes or link.interface.slotted)
                if is_down and now - link.probed_at >= wait_s:
                    link.probe(self._builder, now)
        for link in split.downhill[:2]:
            if link.interface.slotted or link.recovery.pending:
                continue
            if split.room_at(link) <= 0:
                interval_s = self._settings.slot_s
            else:
                interval_s = IDLE_PROBE_S if link.pacer.latency_s else FIRST_PROBE_S
            if now - max(link.probed_at, link.answered_at) >= interval_s:
                link.probe(self._builder, now)


def most_datagrams(outflow_pps: float, left_s: float, long_for_s: float) -> int:
    """The longest that a queue of datagrams may be.

    A burst or a stall may use all of their time, and a stall makes the rate look lower than it is.
    In a queue that stands, they would all reach the next hop just in time to expire there, so they
    must leave it with half to spare.
    """
    is_standing = long_for_s > min(left_s, _STANDING_S)
    return math.ceil(max(outflow_pps * left_s * (0.5 if is_standing else 2.0), LEAST_DATAGRAMS))


def _is_backed_up(queue: FlowQueue, link: Link, now: float) -> bool:
    """Whether the link has more to do than it can, so that sending one packet costs another."""
    return queue.packets > LEAST_DATAGRAMS or link.interface.window.is_congested(now)
