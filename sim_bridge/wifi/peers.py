"""Other ways to route on the same channel: ns-3's OLSR and AODV, and two references.

They carry plain UDP, so a task travels by the end-to-end transfer of `transfer.py`.
"""

import math
from typing import Any, Protocol

from sim_bridge.wifi.air import Use
from sim_bridge.wifi.channel import Frame, WifiChannel
from sim_bridge.wifi.course import Moment
from sim_bridge.wifi.flight import Flight
from sim_bridge.wifi.informed import Informed
from sim_bridge.wifi.names import PLANNED, PROTOCOLS, hellos_s
from sim_bridge.wifi.offers import HEAD, Offer
from sim_bridge.wifi.plain_ip import PlainIp
from sim_bridge.wifi.planned import Planned
from sim_bridge.wifi.transfer import TRANSFER_TICK_S
from sim_bridge.world.scenario import Scenario

_INDEX_BITS = 24


class _Network(Protocol):
    channel: WifiChannel

    def begin_slot(self, moment: Moment) -> None: ...

    def send(self, source: int, destination: int, payload: bytes, use: Use, label: int) -> str:
        """Returns why the source drops it; empty if it does not."""

    def hear(self, frame: Frame) -> bytes | None:
        """The UDP payload, if the frame has reached its destination."""


class _RoutedByNs3:
    def __init__(self, scenario: Scenario, seed: int, protocol: str, hello_s: float) -> None:
        self.channel = WifiChannel(scenario.radios, scenario.uavs + 1, seed, protocol, hello_s)

    def send(self, source: int, destination: int, payload: bytes, use: Use, label: int) -> str:
        is_sent = self.channel.send_routed(source, destination, payload, use, label)
        return "" if is_sent else "no_route"

    def begin_slot(self, moment: Moment) -> None:
        """These protocols are told nothing."""

    def hear(self, frame: Frame) -> bytes:
        return frame.payload


class Peers:
    def __init__(self, name: str, hello_s: float | None = None) -> None:
        self.name = name
        self._hello_s = hellos_s(name)[0] if hello_s is None else hello_s
        self._senders: dict[int, int] = {}  # of the packets between two nodes, by label
        self._next_tick_s = math.inf

    def join(self, flight: Flight) -> WifiChannel:
        scenario, seed = flight.scenario, flight.seed
        self._flight = flight
        self._ends = PlainIp(flight, self._send, self._send_receipt)
        self._network: _Network
        if self.name in PROTOCOLS:
            self._network = _RoutedByNs3(scenario, seed, self.name, self._hello_s)
        else:
            self._network = (Planned if self.name == PLANNED else Informed)(scenario, seed)
        return self._network.channel

    def begin_slot(self, moment: Moment) -> None:
        self._network.begin_slot(moment)
        self._follow_packets()

    def offer(self, offer: Offer, payload: bytes) -> None:
        self._ends.offer(offer, payload)
        if not offer.is_datagram:
            self._next_tick_s = min(self._next_tick_s, self._flight.channel.now + TRANSFER_TICK_S)

    def broadcast(self, node: int, pose: bytes) -> None:
        """None of the peers carries multicast."""

    def hear(self, frame: Frame) -> None:
        if (payload := self._network.hear(frame)) is not None:
            if self._flight.observer:
                self._follow_packets()
            self._ends.hear(frame.receiver, payload)

    def poll(self) -> float:
        now = self._flight.channel.now
        if now >= self._next_tick_s:
            self._next_tick_s = now + TRANSFER_TICK_S
            self._ends.tick()
        return self._next_tick_s

    def finish(self) -> dict[str, Any]:
        self._follow_packets()
        return {"hello_s": self._hello_s} if self.name in PROTOCOLS else {}

    def _send_receipt(self, source: int, destination: int, receipt: bytes) -> None:
        self._network.send(source, destination, receipt, Use.ROUTER_ACKS, 0)

    def _send(self, source: int, destination: int, payload: bytes) -> bool:
        number, index = HEAD.unpack_from(payload)
        label = 1 + (number << _INDEX_BITS | index)
        if refusal := self._network.send(source, destination, payload, Use.DATA, label):
            self._flight.scoreboard.dropped(number, refusal, index, 1)
        else:
            self._flight.scoreboard.held(number, index, 1)
        return not refusal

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
