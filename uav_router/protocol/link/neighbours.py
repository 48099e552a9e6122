"""The neighbour table: interfaces, and the links on them by id and boot."""

import math
import random
from collections.abc import Hashable, Mapping, Sequence
from typing import Final

from uav_router.protocol.counters import Counters
from uav_router.protocol.link.driver import Reading
from uav_router.protocol.link.interface import Interface
from uav_router.protocol.link.link import SILENT, UP, Link
from uav_router.protocol.link.paced import PacedLink
from uav_router.protocol.link.peers import Peers
from uav_router.protocol.link.slotted import SlottedLink
from uav_router.protocol.position import NO_FIX, Fix
from uav_router.protocol.security.authenticator import Session, fresh_for_s
from uav_router.protocol.security.builder import FrameBuilder, Hop
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.backup import NO_BACKUP
from uav_router.protocol.wire.control import Beacon
from uav_router.protocol.wire.frame import Refused

MAX_LINKS = 128
_COST_INTERVAL_S: Final = 0.2
_FIT_INTERVAL_S: Final = 1.0
_BROADCASTING_S: Final = 30.0
_IDLE: Final = 0.05  # of the air
_RELIABLE: Final = 0.7  # of beacons; a train over a worse link takes long, and shows little
_MOST_MISSED: Final = 16  # of a longer gap, the neighbour was elsewhere


class Neighbours:
    def __init__(self, settings: RouterSettings, counters: Counters, rng: random.Random) -> None:
        self.interfaces: dict[str, Interface] = {}
        self.links: dict[tuple[str, int, int], Link] = {}  # by device, id and boot
        self.peers = Peers(self._add)
        self._devices = 0
        self.fix: Fix = NO_FIX  # this router's own, as of this slot
        self._settings = settings
        self._counters = counters
        self._rng = rng
        self._costed_at = self._fitted_at = -math.inf

    def attach(
        self,
        name: str,
        mtu: int,
        *,
        slotted: bool = False,
        hardware_address: bytes = b"",
        backup_class: int = NO_BACKUP,
        peers: Sequence[Hashable] = (),
    ) -> None:
        """`slotted`: its links are those of `SlottedLink`. `peers` are addresses."""
        device = self.interfaces.get(name)
        if device is None:
            device = self._add(name, slotted)
            self._devices += 1
        device.standby.own_class, device.standby.is_on = backup_class, backup_class < NO_BACKUP
        device.attach(min(mtu, 2**16 - 1), hardware_address)
        self.peers.attach(device, peers)

    def detach(self, name: str) -> list[Interface]:
        """Returns the interface and its peers."""
        detached = [each for each in self.interfaces.values() if each.device == name]
        for each in detached:
            each.detach()
        return detached

    def time_interfaces(self, builder: FrameBuilder, now: float) -> None:
        if self._devices < 2:
            return
        for interface in self.interfaces.values():
            timing = interface.timing
            if now < timing.due_at or (timing.has_begun and interface.standby.is_asleep(now)):
                continue
            if links := [each for each in self._paced_on(interface) if each.state is UP]:
                max(links, key=_delivery).time_interface(builder, now)

    def survey_interfaces(self, builder: FrameBuilder, now: float) -> None:
        """Only idle air is spent on it, and none that is slow, metered or known to be Wi-Fi."""
        for interface in self.interfaces.values():
            if now < interface.survey.due_at or not interface.is_shared:
                continue
            if interface.is_last_resort or interface.driver.stations or interface.air.busy > _IDLE:
                continue
            links = [k for k in self.on(interface) if k.state is UP and _delivery(k) > _RELIABLE]
            if len(links) > 1 and interface.survey.is_due(now):
                interface.survey.go_on([each.hop for each in links], builder, now)

    def on(self, interface: Interface) -> list[Link]:
        return [link for link in self.links.values() if link.interface is interface]

    def sends_beacons(self, interface: Interface, now: float) -> bool:
        """A device with peers broadcasts only while it hears broadcasts."""
        if interface.is_peer or not self.peers.all or now - interface.heard_at < _BROADCASTING_S:
            return True
        return not self._peer_addresses(interface)

    def arrived_on(
        self, device: Interface, session: Session, beacon: Beacon, address: Hashable, now: float
    ) -> Interface | None:
        """For an authentic beacon. None if its sender is heard in the other way already."""
        interface = device
        if beacon.terms.is_addressed:
            interface = self.peers.calling(device, session.sender, address)
            if all(each.state is SILENT for each in self.on(interface)):
                interface.address = address
        elif self.peers.all and address in self._peer_addresses(device):
            return None
        link = self.links.get((device.name, session.sender, session.boot))
        if link and link.interface is not interface:
            return None
        interface.heard_at = now
        return interface

    def hear(
        self,
        session: Session,
        beacon: Beacon,
        interface: Interface,
        address: Hashable,
        rate_pps: float | None,
        reverse_delivery: float | None,
        now: float,
    ) -> Link:
        """Take a beacon that the authenticator has proven."""
        hop = Hop(interface.device, address, session.sender, min(beacon.mtu, interface.mtu))
        key = (interface.device, session.sender, session.boot)
        link, missed = self.links.get(key), 0
        if link is not None:
            missed = min((beacon.number - link.beacon.number - 1) % 2**16, _MOST_MISSED)
        elif len(self.links) >= MAX_LINKS:
            raise Refused("too_many_neighbours")
        else:
            if self._devices > 1 and not interface.slotted:
                interface.timing.doubt()
            kind = SlottedLink if interface.slotted else PacedLink
            link = self.links[key] = kind(interface, hop, beacon, self._settings, now)
        if interface.is_peer:
            interface.address = address
        link.hear(beacon, hop, reverse_delivery, now)
        link.judge_beacon(missed, rate_pps, self.fix, now)
        link.hear_report(beacon.report, now)
        return link

    def silence_earlier_boots(self, link: Link) -> list[Link]:
        """A new boot at an address shows that the one before it is gone."""
        others = [k for k in self.on(link.interface) if k is not link and k.id == link.id]
        earlier = [k for k in others if k.hop.address == link.hop.address]
        for each in earlier:
            each.fall_silent()
        return earlier

    def begin_slot(self, fix: Fix, now: float) -> tuple[list[Link], list[Link]]:
        """Returns the links that have just fallen silent, and those that are now forgotten."""
        self.fix, silenced, forgotten = fix, [], []
        for link in self.links.values():
            if link.state is not SILENT:
                if not link.interface.is_attached or link.has_fallen_silent(now):
                    if link.has_carried_data:
                        self._counters.note("neighbour_lost", now, f"id {link.id}")
                    link.fall_silent()
                    silenced.append(link)
            elif now - link.heard_at > fresh_for_s(link.beacon.interval_s):
                forgotten.append(link)
                if isinstance(link, PacedLink):
                    link.observe_range(fix, 0, min(link.overdue_beacons(now), _MOST_MISSED), now)
            if isinstance(link, SlottedLink):
                link.begin_slot()
        if forgotten:
            self.links = {key: link for key, link in self.links.items() if link not in forgotten}
        if now - self._costed_at >= _COST_INTERVAL_S:
            self._update_costs(now)
        return silenced, forgotten

    def take_readings(
        self, name: str, readings: Mapping[bytes, Reading], busy: float | None, now: float
    ) -> None:
        """From an interface's driver: each neighbour's by hardware address, and the busy time."""
        interface = self.interfaces[name]
        interface.driver.take(readings, busy, interface.window.is_congested(now), now)
        if readings:  # they are of one radio, whatever a survey found before they came
            interface.separation.take_verdict(False, now)
        links = self._paced_on(interface)
        interface.driver.judge([link.evidence() for link in links if link.carries_routes], now)

    def _peer_addresses(self, device: Interface) -> list[Hashable]:
        """Listed or proven, so that a recorded beacon silences nobody."""
        peers = self.peers.on(device)
        listed = [each.listed_address for each in peers if each.listed_address is not None]
        return listed + [link.hop.address for each in peers for link in self.on(each)]

    def _add(self, name: str, slotted: bool = False) -> Interface:
        interface = Interface(name, self._devices, slotted, self._settings, self._rng)
        self.interfaces[name] = interface
        return interface

    def _paced_on(self, interface: Interface) -> list[PacedLink]:
        return [link for link in self.on(interface) if isinstance(link, PacedLink)]

    def _update_costs(self, now: float) -> None:
        elapsed_s, self._costed_at = min(now - self._costed_at, _FIT_INTERVAL_S), now
        fits = now - self._fitted_at >= _FIT_INTERVAL_S
        if fits:
            self._fitted_at = now
            self.peers.expire(now)
        for interface in self.interfaces.values():
            links = self._paced_on(interface)
            if fits:
                interface.fit([k.beacon.range_m for k in links], [k.quality for k in links], now)
            fastest_bps = max([k.frame_time.rate_bps for k in links] + [0.0])
            interface.beacons.limit_rate(interface.timing.rate_bps or fastest_bps)
            sent_s = others = 0.0
            for link in links:
                sent_s += link.review(self.fix, elapsed_s, now)
                if link.state is not SILENT:
                    others += link.air.own and link.air.own * link.audible(now)
            interface.separation.review(now)
            interface.air.count(sent_s, others, elapsed_s)


def _delivery(link: Link) -> float:
    return link.quality.two_way_delivery(0)
