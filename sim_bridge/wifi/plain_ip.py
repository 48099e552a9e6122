"""The ends of a flight's traffic over plain IP: datagrams as they are, and tasks by a transfer."""

from collections.abc import Callable
from functools import partial

from sim_bridge.wifi.flight import Flight
from sim_bridge.wifi.offers import HEAD, Offer
from sim_bridge.wifi.transfer import Sink, Source


class PlainIp:
    def __init__(
        self,
        flight: Flight,
        send: Callable[[int, int, bytes], bool],
        send_receipt: Callable[[int, int, bytes], object],
    ) -> None:
        """Both take a source, a destination and a payload. `send` says whether it was taken."""
        self._flight = flight
        self._send = send
        self._send_receipt = send_receipt
        self._sources: dict[tuple[int, int], Source] = {}  # by their two ends
        self._sinks: dict[int, Sink] = {}

    def offer(self, offer: Offer, payload: bytes) -> None:
        flight, ends = self._flight, (offer.source, offer.destination)
        if offer.is_datagram:
            self._send(*ends, payload)
            return
        if ends not in self._sources:
            self._sources[ends] = Source(flight.scenario.packet_bytes, partial(self._send, *ends))
        sink = self._sinks.setdefault(offer.destination, Sink(flight.payloads))
        sink.expect(offer.number, offer.source, flight.scoreboard.packets(offer))
        flight.scoreboard.dropped(offer.number, "expired")  # the fate of what is never sent
        self._sources[ends].add(offer.number, payload, flight.channel.now + offer.deadline_s)
        self._sources[ends].poll(flight.channel.now)

    def hear(self, node: int, payload: bytes) -> None:
        flight = self._flight
        offer = flight.scoreboard.offer(HEAD.unpack_from(payload)[0])
        if offer is None:
            return
        if node == offer.source and (source := self._sources.get((node, offer.destination))):
            source.hear(payload, flight.channel.now)
            source.poll(flight.channel.now)
        elif node == offer.destination and offer.is_datagram:
            flight.deliver(offer.number, payload)
        elif node == offer.destination and node in self._sinks:
            self._hear_transfer(self._sinks[node], payload)

    def tick(self) -> None:
        for node, sink in self._sinks.items():
            for source, receipt in sink.take_receipts():
                self._send_receipt(node, source, receipt)
        for each in self._sources.values():
            each.poll(self._flight.channel.now)

    def _hear_transfer(self, sink: Sink, packet: bytes) -> None:
        flight = self._flight
        sink.hear(packet)
        events = sink.take_events()
        for _, number, index, count, intact in events["arrived"]:
            if intact:
                flight.scoreboard.arrived(number, flight.traffic_s, index, count)
            else:
                flight.scoreboard.dropped(number, "corrupted", index, count)
        for _, number in events["whole"]:
            flight.complete(number)
