"""The programs that a user would run on Wi-Fi: they offer the traffic, and take it at the ground.

Datagrams are plain UDP. Our router is given an image as a file; any other gets it by the transfer
with end-to-end retransmission. Times are the channel's.
"""

from collections.abc import Sequence
from functools import partial

from sim_bridge.netns.ports import Ports
from sim_bridge.netns.station import Station
from sim_bridge.netns.uploads import Uploads
from sim_bridge.swarm.plan import Plan
from sim_bridge.wifi.flight import Flight
from sim_bridge.wifi.offers import HEAD, Offer
from sim_bridge.wifi.transfer import TRANSFER_TICK_S, Sink, Source

# The bridge sees no router's queue. This is the fate of a packet that nothing else explains.
_UNEXPLAINED = "in_routers"


class Applications:
    def __init__(
        self, plan: Plan, flight: Flight, stations: Sequence[Station], sends_files: bool
    ) -> None:
        self._flight = flight
        self._ports = Ports([each.socket for each in stations])
        self._uploads = Uploads(plan, flight, stations) if sends_files else None
        self._sink = Sink(flight.payloads)
        self._sources = [
            Source(flight.scenario.packet_bytes, partial(self._send, node))
            for node in range(flight.ground)
        ]
        self._next_tick_s = 0.0

    def close(self) -> None:
        if self._uploads:
            self._uploads.close()

    def offer(self, offer: Offer, payload: bytes) -> None:
        flight, now = self._flight, self._flight.channel.now
        if offer.is_datagram:
            self._send(offer.source, payload)
            return
        flight.scoreboard.dropped(offer.number, "expired")
        if self._uploads:
            self._uploads.add(offer, payload)
        else:
            self._sink.expect(offer.number, offer.source, flight.scoreboard.packets(offer))
            self._sources[offer.source].add(offer.number, payload, now + offer.deadline_s)
            self._sources[offer.source].poll(now)

    def hear(self, node: int) -> None:
        flight = self._flight
        for payload, _ in self._ports.waiting(node):
            if node != flight.ground:
                self._sources[node].hear(payload, flight.channel.now)
                self._sources[node].poll(flight.channel.now)
            elif offer := flight.scoreboard.offer(HEAD.unpack_from(payload)[0]):
                if offer.is_datagram:
                    flight.deliver(offer.number, payload)
                else:
                    self._hear_transfer(payload)

    def poll(self) -> None:
        now = self._flight.channel.now
        if self._uploads:
            self._uploads.poll()
        elif now >= self._next_tick_s:
            self._next_tick_s = now + TRANSFER_TICK_S
            for node, receipt in self._sink.take_receipts():
                self._ports.send(self._flight.ground, node, receipt)
            for source in self._sources:
                source.poll(now)

    def _send(self, node: int, payload: bytes) -> bool:
        number, place = HEAD.unpack_from(payload)
        is_taken = self._ports.send(node, self._flight.ground, payload)
        self._flight.scoreboard.dropped(number, _UNEXPLAINED if is_taken else "no_route", place, 1)
        return is_taken

    def _hear_transfer(self, packet: bytes) -> None:
        flight = self._flight
        self._sink.hear(packet)
        events = self._sink.take_events()
        for _, number, place, count, intact in events["arrived"]:
            if intact:
                flight.scoreboard.arrived(number, flight.traffic_s, place, count)
            else:
                flight.scoreboard.dropped(number, "corrupted", place, count)
        for _, number in events["whole"]:
            flight.complete(number)
