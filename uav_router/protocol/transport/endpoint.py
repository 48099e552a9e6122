"""Where traffic enters the mesh and leaves it: messages and datagrams."""

import math
from collections.abc import Hashable
from typing import Final

from uav_router.protocol.counters import Counters
from uav_router.protocol.events import (
    Datagrams,
    Delivered,
    Emit,
    PacketBatch,
    SendCompleted,
    StatusPacket,
)
from uav_router.protocol.forwarding.buffer import Buffer
from uav_router.protocol.forwarding.flooder import Flooder
from uav_router.protocol.forwarding.intake import Intake
from uav_router.protocol.forwarding.paths import Paths
from uav_router.protocol.routing.ground import GroundChoice
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.transport.flows import IncomingFlows, OutgoingFlows
from uav_router.protocol.transport.reassembler import Reassembler
from uav_router.protocol.transport.sender import MessageSender
from uav_router.protocol.tuples import made
from uav_router.protocol.wire.flood import MAX_FLOOD_LIFETIME_S
from uav_router.protocol.wire.frame import EVERYONE, GROUND, Refused
from uav_router.protocol.wire.packet import (
    MAX_LIFETIME_S,
    MAX_PAYLOAD_BYTES,
    Service,
    StreamId,
    TrafficClass,
)
from uav_router.protocol.wire.receipt import Outcome, Receipt, decode_receipt, encode_receipt

_RECEIPT_LIFETIME_S: Final = 1.0
_SWEEP_S: Final = 1.0
_REFUSALS: Final = {
    "misaddressed": "its destination must be one other node",
    "too_many_destinations": "packets already wait for too many nodes that are not known",
}


class Endpoint:
    """A destination is any node's id, or `GROUND` for this UAV's ground station.

    Datagrams may also go to `EVERYONE`.
    """

    def __init__(
        self,
        settings: RouterSettings,
        boot: int,
        last_number: int,
        buffer: Buffer,
        intake: Intake,
        paths: Paths,
        ground: GroundChoice,
        flooder: Flooder,
        counters: Counters,
        emit: Emit,
    ) -> None:
        self._settings = settings
        self._boot = boot % 2**32
        self.last_number = last_number
        self.receipts = 0  # among the packets that count as delivered
        self._buffer = buffer
        self._intake = intake
        self._paths = paths
        self._ground = ground
        self._flooder = flooder
        self._counters = counters
        self._emit = emit
        self._swept_at = -math.inf
        self._not_others = {settings.id, EVERYONE, *[GROUND] * settings.is_ground}
        self.sender = MessageSender(settings, buffer, intake, paths, ground, counters, emit)
        self.reassembler = Reassembler(settings, counters, emit, self._send_receipt)
        self.outgoing_flows = OutgoingFlows(self._next_number)
        self.incoming_flows = IncomingFlows(settings.reorder_wait_s, counters, emit)

    def send_message(
        self,
        data: bytes,
        lifetime_s: float,
        now: float,
        destination: int = GROUND,
        traffic_class: int = TrafficClass.NORMAL,
        flow: Hashable = None,
    ) -> int:
        """Send data whole or not at all. A `SendCompleted` with the returned number follows.

        Messages with the same `flow`, such as a topic's, have one share of a full outbox.
        """
        stream = self._stream(destination, Service.MESSAGE, traffic_class, self._packets(data))
        deadline = now + min(lifetime_s, MAX_LIFETIME_S)
        if reason := self._refusal(destination):
            self._counters.drop_outside(stream.packets, reason, now, delivered=False)
            self._counters.fail(SendCompleted(stream.number, _REFUSALS[reason], reason), now)
        else:
            self.sender.add(stream, data, deadline, now, flow)
        return stream.number

    def flood_message(
        self, data: bytes, lifetime_s: float, now: float, traffic_class: int, topic: Hashable = None
    ) -> None:
        """Send a message of one packet to every node. None confirms it.

        It takes the place of one that still waits with the same `topic`.
        """
        if topic is not None:
            self._flooder.supersede(traffic_class, topic, now)
        self._flood(Service.MESSAGE, [data], lifetime_s, now, traffic_class, topic)

    def send_datagrams(
        self,
        flow: Hashable,
        packets: list[bytes],
        lifetime_s: float,
        now: float,
        destination: int = GROUND,
        traffic_class: int = TrafficClass.NORMAL,
    ) -> None:
        """Send packets of one flow. Those that are refused leave no gap in its numbering."""
        if destination == EVERYONE:
            self._flood(Service.DATAGRAM, packets, lifetime_s, now, traffic_class, flow)
            return
        destination = destination or self._ground.id
        self._counters.recently_made += len(packets)
        stream = self._flow_stream(destination, traffic_class, 0)
        batch = self._batch(stream, packets, lifetime_s, now)
        if reason := self._refusal(destination) or ("no_route" if destination == GROUND else ""):
            self._drop_at_source(batch, reason, now)
            return
        limit = MAX_PAYLOAD_BYTES  # the ground passes on packets from larger MTUs than its own
        if any(len(packet) > limit for packet in packets):
            oversized = [packet for packet in packets if len(packet) > limit]
            self._drop_at_source(self._batch(stream, oversized, lifetime_s, now), "oversized", now)
            batch.payloads = [packet for packet in packets if len(packet) <= limit]
        outgoing = self.outgoing_flows.find(flow, destination, traffic_class, len(batch), now)
        if outgoing is None:
            self._drop_at_source(batch, "too_many_flows", now)
            return
        stream = batch.stream = self._flow_stream(destination, traffic_class, outgoing.number)
        batch = self._first(self._intake.offer(batch, now), batch, "congested", now)
        batch = self._first(self._intake.kept(batch, now), batch, "held_back", now)
        room = self._buffer.make_room(stream, len(batch), now)
        batch = self._first(room, batch, "buffer_full", now)
        if batch.payloads:
            batch.index = outgoing.take_indices(len(batch))
            self._originate(batch, now)

    def send_status(
        self, payload: bytes, lifetime_s: float, now: float, destination: int, traffic_class: int
    ) -> None:
        """One packet, which nothing confirms or repeats."""
        stream = self._stream(destination, Service.STATUS, traffic_class, 1)
        batch = self._batch(stream, [payload], lifetime_s, now)
        if reason := self._refusal(destination):
            self._drop_at_source(batch, reason, now)
        else:
            self._originate(batch, now)

    def confirm(self, stream: StreamId, failure: str, now: float) -> None:
        """Tell a delivered message's source that it was stored, or why not."""
        self.reassembler.confirm(stream, failure, now)

    def report_lost(self, stream: StreamId, now: float) -> None:
        """Tell its source that this router has given a message up."""
        failure = f"id {self._settings.id} had no air to pass it on by its deadline"
        receipt = Receipt(stream.boot, stream.number, Outcome.TOO_LATE, failure)
        if stream.source == self._settings.id:
            self.sender.receive(receipt, now)
        else:
            self._send_receipt(stream, receipt, now)

    def receive(self, batch: PacketBatch, now: float) -> None:
        if batch.stream.service == Service.DATAGRAM:
            self.incoming_flows.receive(batch, now)
        elif batch.stream.service == Service.RECEIPT:
            for place, payload in enumerate(batch.payloads):
                try:
                    self.sender.receive(decode_receipt(payload), now)
                    self._counters.delivered += 1
                    self.receipts += 1
                except Refused as refusal:
                    self._counters.drop(batch.part(place, place + 1), refusal.reason, now)
        elif batch.stream.service == Service.MESSAGE:
            self.reassembler.receive(batch, now)
        elif batch.stream.service == Service.STATUS:
            self._counters.delivered += len(batch)
            for payload in batch.payloads:
                self._emit(StatusPacket(batch.stream.source, payload))
        else:
            self._counters.drop(batch, "malformed", now)

    def receive_flooded(self, batch: PacketBatch, now: float) -> None:
        stream, counters = batch.stream, self._counters
        if stream.service == Service.DATAGRAM:
            self._emit(Datagrams(stream.source, batch.payloads))
        elif stream.service == Service.MESSAGE:
            self._emit(Delivered(stream, batch.payloads[0], batch.deadline))
        else:
            counters.drop(batch, "malformed", now)
            return
        counters.delivered += 1

    def begin_slot(self, now: float) -> None:
        self.reassembler.begin_slot(now)
        self.sender.begin_slot(now)
        if now - self._swept_at >= _SWEEP_S:
            self._swept_at = now
            self.outgoing_flows.expire(now)
            self.incoming_flows.expire(now)

    def _refusal(self, destination: int) -> str:
        if destination in self._not_others:
            return "misaddressed"
        is_admitted = destination == GROUND or self._paths.admits(destination)
        return "" if is_admitted else "too_many_destinations"

    def _flood(
        self,
        service: int,
        packets: list[bytes],
        lifetime_s: float,
        now: float,
        traffic_class: int,
        flow: Hashable,
    ) -> None:
        stream = StreamId(self._settings.id, self._boot, EVERYONE, service, traffic_class, 0, 1)
        for packet in packets:
            batch = self._batch(stream, [packet], min(lifetime_s, MAX_FLOOD_LIFETIME_S), now)
            if len(packet) > MAX_PAYLOAD_BYTES:
                self._drop_at_source(batch, "oversized", now)
            else:
                self._flooder.originate(batch, flow, now)

    def _send_receipt(self, about: StreamId, receipt: Receipt, now: float) -> None:
        stream = self._stream(about.source, Service.RECEIPT, TrafficClass.URGENT, 1)
        payload = encode_receipt(receipt, self._settings.payload_bytes)
        self._originate(self._batch(stream, [payload], _RECEIPT_LIFETIME_S, now), now)

    def _originate(self, batch: PacketBatch, now: float) -> None:
        taken = self._intake.accept(batch, now)
        self._counters.originated += taken
        if taken < len(batch):
            self._drop_at_source(batch.part(taken), "buffer_full", now)

    def _first(self, packets: int, batch: PacketBatch, reason: str, now: float) -> PacketBatch:
        """So many packets of the batch. The rest is dropped."""
        if packets >= len(batch):
            return batch
        self._drop_at_source(batch.part(packets), reason, now)
        return batch.part(0, packets)

    def _drop_at_source(self, batch: PacketBatch, reason: str, now: float) -> None:
        self._counters.originated += len(batch)
        self._counters.drop(batch, reason, now)

    def _next_number(self) -> int:
        self.last_number = (self.last_number + 1) % 2**32
        return self.last_number

    def _packets(self, data: bytes) -> int:
        return max(1, -(-len(data) // self._settings.payload_bytes))

    def _stream(self, destination: int, service: int, traffic_class: int, packets: int) -> StreamId:
        number = self._next_number()
        return StreamId(
            self._settings.id, self._boot, destination, service, traffic_class, number, packets
        )

    def _flow_stream(self, destination: int, traffic_class: int, number: int) -> StreamId:
        fields = self._settings.id, self._boot, destination, Service.DATAGRAM, traffic_class
        return made(StreamId, (*fields, number, 0))

    def _batch(
        self, stream: StreamId, payloads: list[bytes], lifetime_s: float, now: float
    ) -> PacketBatch:
        deadline = now + min(lifetime_s, MAX_LIFETIME_S)
        return PacketBatch(stream, 0, payloads, deadline, self._settings.hop_limit)
