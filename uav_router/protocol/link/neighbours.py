"""The neighbour table: interfaces, and the links on them by id and boot."""

import math
import random
from collections.abc import Hashable, Mapping
from statistics import median

from uav_router.protocol.counters import Counters
from uav_router.protocol.link.air import MOST_AIRTIME, smoothed
from uav_router.protocol.link.driver import Evidence, Reading
from uav_router.protocol.link.interface import Interface
from uav_router.protocol.link.link import SILENT, Link, LinkEvent
from uav_router.protocol.link.pacer import Pacer, SlottedPacer
from uav_router.protocol.link.radio_range import delivery_at
from uav_router.protocol.position import NO_FIX, Fix, distance_m, lifetime_s
from uav_router.protocol.security.authenticator import Session, fresh_for_s
from uav_router.protocol.security.builder import Hop
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.control import Beacon
from uav_router.protocol.wire.frame import Refused

MAX_LINKS = 128
COST_INTERVAL_S = 0.2
FIT_INTERVAL_S = 1.0
LOOK_AHEAD_S = 0.5  # or until the next beacon, if that is longer
USABLE_REACH = 0.9  # of the range: beyond it a link carries next to nothing
MOST_MISSED = 16  # of a longer gap, the neighbour was elsewhere
LEAST_CLEAR = 0.8
ANSWER_LASTS_S = 0.3
DOUBTED = 8  # times a fair link's airtime: enough to leave it for any fair path nearby
# Where beacons fade, the link layer retries and backs off, and answers may take this long.
FADING = 0.8
RETRIES_S = 0.1


class Neighbours:
    def __init__(self, settings: RouterSettings, counters: Counters, rng: random.Random) -> None:
        self.interfaces: dict[str, Interface] = {}
        self.links: dict[tuple[str, int, int], Link] = {}
        self.fix: Fix = NO_FIX  # this router's own, as of this slot
        self._settings = settings
        self._counters = counters
        self._rng = rng
        self.fair_airtime_s = 8 * settings.frame_bytes / settings.link_rate_bps
        self._costed_at = self._fitted_at = -math.inf

    def attach(self, name: str, mtu: int, slotted: bool, hardware_address: bytes) -> None:
        if name not in self.interfaces:
            self.interfaces[name] = Interface(name, mtu, slotted, self._settings, self._rng)
        self.interfaces[name].mtu, self.interfaces[name].is_attached = mtu, True
        self.interfaces[name].hardware_address = hardware_address

    def on(self, interface: Interface) -> list[Link]:
        return [link for link in self.links.values() if link.interface is interface]

    def hear(
        self,
        session: Session,
        beacon: Beacon,
        interface: Interface,
        address: Hashable,
        rate_pps: float | None,
        now: float,
    ) -> Link:
        """Take a beacon that the authenticator has proven."""
        mtu = min(beacon.mtu, interface.mtu)
        key = (interface.name, session.sender, session.boot)
        link, missed = self.links.get(key), 0
        if link is None:
            if len(self.links) >= MAX_LINKS:
                raise Refused("too_many_neighbours")
            hop = Hop(interface.name, address, session.sender, mtu)
            link = self.links[key] = Link(interface, hop, beacon, self._settings, now)
        else:
            missed = min((beacon.number - link.beacon.number - 1) % 2**16, MOST_MISSED)
            if link.hop.address != address or link.hop.mtu != mtu:
                link.hop = link.hop._replace(address=address, mtu=mtu)
        link.hear(beacon, now)
        if isinstance(link.pacer, SlottedPacer):
            link.pacer.rate_pps = rate_pps or 0.0
            link.airtime_s = self._settings.slot_s  # whatever its rate, a hop takes one slot
            if not rate_pps:
                link.apply(LinkEvent.FELL_SILENT)
        else:
            self._count_beacons(link, missed, now)
            if link.airtime_s == math.inf:
                self._update_cost(link, now)
        return link

    def silence_earlier_boots(self, link: Link) -> list[Link]:
        """A new boot at an address shows that the one before it is gone."""
        earlier = [
            k for k in self.on(link.interface) if k is not link and k.hop[:3] == link.hop[:3]
        ]
        for each in earlier:
            each.apply(LinkEvent.FELL_SILENT)
        return earlier

    def begin_slot(self, now: float) -> tuple[list[Link], list[Link]]:
        """Returns the links that have just fallen silent, and those that are now forgotten."""
        silenced, forgotten = [], []
        for key, link in list(self.links.items()):
            if link.state is not SILENT:
                if not link.interface.is_attached or link.has_fallen_silent(now):
                    self._silence(link, now)
                    silenced.append(link)
            elif now - link.heard_at > fresh_for_s(link.beacon.interval_s):
                del self.links[key]
                self._observe_range(link, 0, min(link.overdue_beacons(now), MOST_MISSED), now)
                forgotten.append(link)
            if isinstance(link.pacer, SlottedPacer):
                link.pacer.begin_slot()
        if now - self._costed_at >= COST_INTERVAL_S:
            self._update_costs(now)
        return silenced, forgotten

    def take_readings(
        self, name: str, readings: Mapping[bytes, Reading], busy: float | None, now: float
    ) -> None:
        """From an interface's driver: each neighbour's by hardware address, and the busy time."""
        interface = self.interfaces[name]
        interface.driver.take(readings, busy, interface.window.is_congested(now), now)
        interface.driver.judge([_evidence(k) for k in self.on(interface) if k.carries_routes], now)

    def _silence(self, link: Link, now: float) -> None:
        link.apply(LinkEvent.FELL_SILENT)
        if link.in_use:
            link.in_use = False
            self._counters.note("neighbour_lost", now, f"id {link.id}")

    def _count_beacons(self, link: Link, missed: int, now: float) -> None:
        apart_m, predicted = self._observe_range(link, 1, missed, now), None
        if not math.isnan(apart_m) and (range_m := _range_m(link)):
            clear = max(link.interface.range.clear, link.interface.clear)
            predicted = clear * delivery_at(apart_m / range_m)
        link.quality.count_beacons(missed, link.beacon.interval_s, predicted)

    def _observe_range(self, link: Link, heard: int, missed: int, now: float) -> float:
        apart_m = distance_m(self.fix, 0.0, link.beacon.fix, now - link.beacon_at)
        if not (math.isnan(apart_m) or link.interface.slotted):
            link.interface.range.observe(apart_m, heard, missed)
        return apart_m

    def _update_costs(self, now: float) -> None:
        elapsed_s, self._costed_at = min(now - self._costed_at, FIT_INTERVAL_S), now
        fits = now - self._fitted_at >= FIT_INTERVAL_S
        if fits:
            self._fitted_at = now
        for interface in self.interfaces.values():
            if interface.slotted:
                continue
            links = self.on(interface)
            if fits:
                interface.range.fit(now)
                ranges_m = [interface.range.range_m, *(link.beacon.range_m for link in links)]
                interface.usual_range_m = median([each for each in ranges_m if each] or [0.0])
                # Collisions lose beacons on good links too. Fleeing from those would only flap.
                best = max((link.quality.two_way_delivery(0) for link in links), default=1.0)
                interface.clear = max(best, LEAST_CLEAR)
                if any(
                    link.quality.delivery() < FADING for link in links if link.quality.is_settled
                ):
                    interface.peak_rtt.add(RETRIES_S, now)
            for link in links:
                assert isinstance(link.pacer, Pacer)
                link.pacer.rest(elapsed_s)
                self._update_cost(link, now)
            self._measure_air(interface, links, elapsed_s, now)

    def _measure_air(
        self, interface: Interface, links: list[Link], elapsed_s: float, now: float
    ) -> None:
        sent_s = others = 0.0
        for link in links:
            if link.sent_bytes or link.sent_pps:
                frames, link.sent_bytes = link.sent_bytes / self._settings.frame_bytes, 0
                link.sent_pps = round(smoothed(link.sent_pps, frames / elapsed_s, elapsed_s), 1)
                link.sent_pps *= link.sent_pps > 0.1
                sent_s += frames * min(link.airtime_s, MOST_AIRTIME * self.fair_airtime_s)
            if link.air.own and link.state is not SILENT:
                others += link.air.own * link.quality.delivery()
        interface.air.update(sent_s, others, interface.window.is_congested(now), elapsed_s)

    def _update_cost(self, link: Link, now: float) -> None:
        assert isinstance(link.pacer, Pacer)
        interface, reach, nominal_s = link.interface, self._predict(link, now), self.fair_airtime_s
        # Beacons may wait for up to a slot before they are read.
        overdue = max(0, link.overdue_beacons(now - self._settings.slot_s))
        delivery = min(link.quality.two_way_delivery(overdue) / interface.clear, 1.0)
        measured_s = link.pacer.measured_airtime_s(now)
        if reach is not None and interface.window.is_congested(now):
            measured_s = None  # it shows how little of the air this router gets, over any link
        link.framed_s = link.quality.airtime_s(nominal_s, delivery, reach, measured_s, now)
        address = link.beacon.hardware_address
        link.airtime_s = interface.driver.raised_s(address, link.framed_s, nominal_s, now)
        if link.recovery.knows_rtt and now - link.answered_at < ANSWER_LASTS_S:
            # Whatever became of its beacons, no frame takes longer than a round trip does.
            link.airtime_s = min(link.airtime_s, max(link.recovery.rtt_s, DOUBTED * nominal_s))

    def _predict(self, link: Link, now: float) -> float | None:
        """Set how long the link will last. Return its length soon, as a share of the range."""
        fix, range_m, predicts = link.beacon.fix, _range_m(link), self._settings.predict
        ahead_s = predicts * max(LOOK_AHEAD_S, link.interface.beacons.interval_s)
        age_s = predicts * (now - link.beacon_at)
        apart_m, link.lasts_s = distance_m(self.fix, ahead_s, fix, age_s + ahead_s), math.inf
        if math.isnan(apart_m) or not range_m:
            return None
        if predicts and link.quality.trusts_positions(now):
            link.lasts_s = lifetime_s(self.fix, fix, age_s, USABLE_REACH * range_m)
        return apart_m / range_m


def _evidence(link: Link) -> Evidence:
    round_trip_s = link.recovery.rtt_s if link.recovery.knows_rtt else math.inf
    return Evidence(link.beacon.hardware_address, link.framed_s, round_trip_s)


def _range_m(link: Link) -> float:
    """Antennas differ, so both ends' estimates count. All neighbours' together steady them."""
    interface = link.interface
    own_m, far_m = interface.range.range_m, link.beacon.range_m
    pair_m = math.sqrt(own_m * far_m) or own_m or far_m
    return math.sqrt(pair_m * interface.usual_range_m) or pair_m
