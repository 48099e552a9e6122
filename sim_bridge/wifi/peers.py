"""Other ways to route on the same channel: ns-3's OLSR and AODV, and the `informed` reference.

They carry plain UDP, so a task travels by the end-to-end transfer of `transfer.py`.
"""

import math
from functools import partial
from typing import Any, Protocol

from sim_bridge.wifi.air import Use
from sim_bridge.wifi.channel import Frame, WifiChannel
from sim_bridge.wifi.course import Moment
from sim_bridge.wifi.flight import Flight
from sim_bridge.wifi.informed import Informed
from sim_bridge.wifi.names import PROTOCOLS, hellos_s
from sim_bridge.wifi.offers import HEAD, Offer
from sim_bridge.wifi.transfer import TRANSFER_TICK_S, Sink, Source
from sim_bridge.world.scenario import Scenario

_INDEX_BITS = 24


class _Network(Protocol):
    channel: WifiChannel

    def begin_slot(self, moment: Moment) -> None: ...

    def send(self, source: int, destination: int, payload: bytes, use: Use, label: int) -> bool:
        """False if the source has no route."""

    def hear(self, frame: Frame) -> bytes | None:
        """The UDP payload, if the frame has reached its destination."""


class _RoutedByNs3:
    def __init__(self, scenario: Scenario, seed: int, protocol: str, hello_s: float) -> None:
        self.channel = WifiChannel(scenario.radio, scenario.uavs + 1, seed, protocol, hello_s)
        self.send = self.channel.send_routed

    def begin_slot(self, moment: Moment) -> None:
        """These protocols are told nothing."""

    def hear(self, frame: Frame) -> bytes:
        return frame.payload


class Peers:
    def __init__(self, name: str, hello_s: float | None = None) -> None:
        self.name = name
        self._hello_s = hellos_s(name)[0] if hello_s is None else hello_s
        self._sources: dict[int, Source] = {}
        self._senders: dict[int, int] = {}  # of the packets between two nodes, by label
        self._next_tick_s = math.inf

    def join(self, flight: Flight) -> WifiChannel:
        scenario, seed = flight.scenario, flight.seed
        self._flight = flight
        self._sink = Sink(flight.payloads)
        self._network: _Network
        if self.name in PROTOCOLS:
            self._network = _RoutedByNs3(scenario, seed, self.name, self._hello_s)
        else:
            self._network = Informed(scenario, seed)
        return self._network.channel

    def begin_slot(self, moment: Moment) -> None:
        self._network.begin_slot(moment)
        self._follow_packets()

    def offer(self, offer: Offer, payload: bytes) -> None:
        flight, node = self._flight, offer.source
        if offer.is_datagram:
            self._send(node, payload)
            return
        if node not in self._sources:
            self._sources[node] = Source(flight.scenario.packet_bytes, partial(self._send, node))
        now = flight.channel.now
        self._sink.expect(offer.number, node, flight.scoreboard.packets(offer))
        flight.scoreboard.dropped(offer.number, "expired")  # the fate of what is never sent
        self._sources[node].add(offer.number, payload, now + offer.deadline_s)
        self._sources[node].poll(now)
        self._next_tick_s = min(self._next_tick_s, now + TRANSFER_TICK_S)

    def hear(self, frame: Frame) -> None:
        flight, payload = self._flight, self._network.hear(frame)
        if payload is None:
            return
        if frame.receiver != flight.ground:
            self._sources[frame.receiver].hear(payload, flight.channel.now)
            self._sources[frame.receiver].poll(flight.channel.now)
            return
        if flight.observer:
            self._follow_packets()
        offer = flight.scoreboard.offer(HEAD.unpack_from(payload)[0])
        if offer and offer.is_datagram:
            flight.deliver(offer.number, payload)
            return
        self._sink.hear(payload)
        events = self._sink.take_events()
        for _, number, index, count, intact in events["arrived"]:
            if intact:
                flight.scoreboard.arrived(number, flight.traffic_s, index, count)
            else:
                flight.scoreboard.dropped(number, "corrupted", index, count)
        for _, number in events["whole"]:
            flight.complete(number)

    def poll(self) -> float:
        now = self._flight.channel.now
        if now >= self._next_tick_s:
            self._next_tick_s = now + TRANSFER_TICK_S
            for node, receipt in self._sink.take_receipts():
                self._network.send(self._flight.ground, node, receipt, Use.ROUTER_ACKS, 0)
            for source in self._sources.values():
                source.poll(now)
        return self._next_tick_s

    def finish(self) -> dict[str, Any]:
        self._follow_packets()
        return {"hello_s": self._hello_s} if self.name in PROTOCOLS else {}

    def _send(self, node: int, payload: bytes) -> bool:
        number, index = HEAD.unpack_from(payload)
        label = 1 + (number << _INDEX_BITS | index)
        is_taken = self._network.send(node, self._flight.ground, payload, Use.DATA, label)
        if is_taken:
            self._flight.scoreboard.held(number, index, 1)
        else:
            self._flight.scoreboard.dropped(number, "no_route", index, 1)
        return is_taken

    def _follow_packets(self) -> None:
        flight, observer = self._flight, self._flight.observer
        for label, node, next_hop, happening, at_s in flight.channel.take_sightings():
            number, index = divmod(label - 1, 1 << _INDEX_BITS)
            seen_s, head = at_s - flight.start_s, HEAD.pack(number, index)
            if happening == "sent":
                flight.carried[node, next_hop] += 1
                if observer:
                    self._senders[label] = node
                    observer.sent(seen_s, node, next_hop, head)
            elif happening != "heard":
                flight.scoreboard.dropped(number, happening, index, 1)
            elif observer and label in self._senders:
                observer.heard(seen_s, self._senders.pop(label), node, head)
