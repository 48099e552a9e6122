"""One flight on the Wi-Fi channel, in virtual time, from event to event.

The channel's clock starts when the routers begin to settle. A seed gives the same flights and the
same traffic to every fleet of routers, and the same result each time.
"""

import math
from collections import Counter
from contextlib import closing
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sim_bridge.wifi.backup import BackupLines
from sim_bridge.wifi.calibration import range_m
from sim_bridge.wifi.channel import Frame, WifiChannel
from sim_bridge.wifi.course import Course, Moment
from sim_bridge.wifi.offers import Offer, Payloads, offers
from sim_bridge.wifi.poses import Poses
from sim_bridge.wifi.scoreboard import Scoreboard
from sim_bridge.world.flight import MobilityModel, Reals
from sim_bridge.world.scenario import Scenario


class Observer(Protocol):
    """What a report follows. Times are from the start of traffic."""

    def world(
        self, slot: int, position_m: Reals, linked: NDArray[np.int32], failed: list[int], /
    ) -> None: ...

    def offered(
        self,
        number: int,
        source: int,
        now: float,
        size: int,
        deadline_s: float,
        datagram: bool,
        to: int,
        /,
    ) -> None: ...

    def sent(self, now: float, sender: int, receiver: int, udp_payload: bytes, /) -> None: ...

    def heard(self, now: float, sender: int, receiver: int, udp_payload: bytes, /) -> None: ...

    def arrived(self, number: int, now: float, /) -> None: ...

    def dropped(
        self, number: int, places: range | None, now: float, node: int, reason: str, /
    ) -> None: ...


class Fleet(Protocol):
    """The routers of all nodes. They work through the `Flight` that they join."""

    name: str

    def join(self, flight: "Flight") -> WifiChannel:
        """Open the channel."""

    def begin_slot(self, moment: Moment) -> None: ...

    def offer(self, offer: Offer, payload: bytes) -> None: ...

    def broadcast(self, node: int, pose: bytes) -> None:
        """Send a datagram to all nodes."""

    def hear(self, frame: Frame) -> None: ...

    def poll(self) -> float:
        """Do what is due, and return when to be called again, on the channel's clock."""

    def finish(self) -> dict[str, Any]:
        """Account for what is still held, and return what the result says of these routers."""


class Flight:
    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        fleet: Fleet,
        observer: Observer | None = None,
        live: MobilityModel | None = None,
    ) -> None:
        self.scenario = scenario
        self.seed = seed
        self.ground = scenario.uavs
        self.observer = observer
        self.range_m = max(map(range_m, scenario.radios))
        self.scoreboard = Scoreboard(scenario.packet_bytes)
        self.payloads = Payloads(scenario, seed)
        self.poses = Poses(scenario, seed)
        self.backup = BackupLines(scenario)
        self.carried: Counter[tuple[int, int]] = Counter()  # data frames, by link
        self.start_s = scenario.settle_slots * scenario.slot_s
        self.slots = range(-scenario.settle_slots, scenario.total_slots)
        self._fleet = fleet
        self._course = Course(scenario, seed, live)
        self._offers = offers(scenario, seed)
        self._next_offer = next(self._offers, None)
        self.channel = fleet.join(self)
        self._air_before = self._air_after = self.channel.air()

    @property
    def traffic_s(self) -> float:
        """The time since the start of traffic."""
        return self.channel.now - self.start_s

    def close(self) -> None:
        self.channel.close()

    def play_slot(self) -> Moment:
        moment, channel, scenario = self._course.advance(), self.channel, self.scenario
        channel.move(moment.position_m, moment.velocity_mps)
        channel.cut(moment.failed, moment.blocked)
        self.backup.failed = moment.failed
        self._fleet.begin_slot(moment)
        if moment.slot == 0:
            self.backup.begin_traffic()
            self._air_before = channel.air()
            channel.lost.clear()
        if self.observer and moment.slot >= 0:
            linked = moment.linked(self.range_m)
            self.observer.world(moment.slot, moment.position_m[:-1], linked, moment.failed)
        self._play(moment)
        if 0 <= moment.slot < scenario.traffic_slots:
            self._air_after = channel.air()
        return moment

    def deliver(self, number: int, payload: bytes | memoryview) -> None:
        """Its destination has a datagram or a whole task, which is checked byte for byte."""
        offer = self.scoreboard.offer(number)
        if offer and payload != self.payloads.of(offer):
            self.scoreboard.dropped(number, "corrupted")
        else:
            self.complete(number)

    def complete(self, number: int) -> None:
        if self.scoreboard.completed(number, self.traffic_s) and self.observer:
            self.observer.arrived(number, self.traffic_s)

    def result(self) -> dict[str, Any]:
        """`air` covers the time in which traffic is offered."""
        about_fleet = self._fleet.finish()
        return {
            "scenario": self.scenario.name,
            "router": self._fleet.name,
            "policy": None,
            **about_fleet,
            "seed": self.seed,
            "uavs": self.scenario.uavs,
            **self.scoreboard.result(),
            **self.poses.result(),
            **self.backup.result(),
            "transmissions": self.carried.total(),
            "frames_lost": dict(self.channel.lost),
            "air": self._air_after.since(self._air_before).result(),
        }

    def _play(self, moment: Moment) -> None:
        end_s = self.start_s + (moment.slot + 1) * self.scenario.slot_s
        channel, fleet = self.channel, self._fleet
        offer_s = min(self._make_offers(), self._send_poses(moment))
        while channel.now < end_s:
            for frame in channel.run(min(end_s, offer_s, fleet.poll())):
                fleet.hear(frame)
            if offer_s <= channel.now < end_s:
                offer_s = min(self._make_offers(), self._send_poses(moment))

    def _make_offers(self) -> float:
        """Make those that are due, and return the time of the next."""
        while (offer := self._next_offer) and self.start_s + offer.at_s <= self.channel.now:
            self._next_offer = next(self._offers, None)
            self.scoreboard.offered(offer)
            if self.observer:
                self.observer.offered(offer.number, offer.source, offer.at_s, *offer[3:])
            self._fleet.offer(offer, self.payloads.of(offer))
        return self.start_s + offer.at_s if offer else math.inf

    def _send_poses(self, moment: Moment) -> float:
        while self.start_s + self.poses.next_at_s <= self.channel.now:
            if pose := self.poses.take_next(moment):
                self._fleet.broadcast(*pose)
        return self.start_s + self.poses.next_at_s


def run_flight(
    scenario: Scenario, seed: int, fleet: Fleet, observer: Observer | None = None
) -> dict[str, Any]:
    """A whole flight in this process, without ROS."""
    with closing(Flight(scenario, seed, fleet, observer)) as flight:
        for _ in flight.slots:
            flight.play_slot()
        return flight.result()
