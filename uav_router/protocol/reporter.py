"""Writes what a router tells its neighbours: beacons, and acknowledgements.

An acknowledgement also carries, once a slot, the route and the queue toward each destination
that the neighbour sends to. So these stay fresh where traffic flows, however rare beacons are.
"""

import math
from typing import Final

from uav_router.policy.view import LONGEST_LIFETIME_S
from uav_router.protocol.events import PacketBatch
from uav_router.protocol.forwarding.buffer import Buffer
from uav_router.protocol.forwarding.demands import Demands
from uav_router.protocol.forwarding.intake import Intake
from uav_router.protocol.forwarding.paths import Paths
from uav_router.protocol.link.interface import Interface
from uav_router.protocol.link.link import SILENT, Link
from uav_router.protocol.link.neighbours import Neighbours
from uav_router.protocol.link.standby import SEEKING_INTERVAL_S
from uav_router.protocol.routing.advertiser import Advertisement, Advertiser
from uav_router.protocol.routing.ground import GroundChoice
from uav_router.protocol.security.authenticator import Authenticator, fresh_for_s
from uav_router.protocol.security.builder import FrameBuilder, Hop
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.tuples import made
from uav_router.protocol.wire import control, demand, extensions, grants
from uav_router.protocol.wire.backup import PLAIN_TERMS, TERMS, Terms
from uav_router.protocol.wire.control import Ack, Beacon, Report
from uav_router.protocol.wire.demand import NO_AIR_DEMAND
from uav_router.protocol.wire.frame import EVERYONE, FRAME_OVERHEAD_BYTES, Kind

_MAX_BEACON_BYTES: Final = 1252  # fits an MTU of 1,280, whatever this side's is
_BEACON_BYTES_BUT_ROUTES: Final = 259
_LEAST_ROUTE_BYTES: Final = 60
_PRESSURE_BYTES: Final = 3 * extensions.HEAD.size + demand.AIR_DEMAND.size + demand.PATH_DEMAND.size
ECHOES: Final = 8
_ACK_RANGES: Final = 32
_REPORT_EVERY: Final = 1 / 8  # of the buffer: a fast sender uses up the room on offer within a slot
_ACK_DESTINATIONS: Final = 4
_SERVED_FOR_S: Final = 2.0


class _Client:
    """A neighbour that sends packets on through this router."""

    def __init__(self) -> None:
        self.served_at: dict[int, float] = {}  # by destination
        self.unreported_packets = 0  # since it was last told of the load
        self.reported_at = -math.inf


class Reporter:
    def __init__(
        self,
        settings: RouterSettings,
        authenticator: Authenticator,
        builder: FrameBuilder,
        neighbours: Neighbours,
        advertiser: Advertiser,
        buffer: Buffer,
        intake: Intake,
        paths: Paths,
        demands: Demands,
        ground: GroundChoice,
    ) -> None:
        self.acks_due_at = math.inf
        self._settings = settings
        self._authenticator = authenticator
        self._builder = builder
        self._neighbours = neighbours
        self._advertiser = advertiser
        self._buffer = buffer
        self._intake = intake
        self._paths = paths
        self._demands = demands
        self._ground = ground
        self._clients: dict[Link, _Client] = {}
        self._owed: dict[Link, None] = {}

    def owe(self, link: Link) -> None:
        self._owed[link] = None
        if link.acks.due_at < self.acks_due_at:
            self.acks_due_at = link.acks.due_at

    def count_relayed(self, link: Link, batch: PacketBatch, now: float) -> None:
        client = self._clients.get(link) or self._clients.setdefault(link, _Client())
        client.served_at[batch.stream.destination] = now
        client.unreported_packets += len(batch.payloads)

    def owe_report(self, link: Link) -> None:
        if client := self._clients.get(link):
            client.reported_at = -math.inf
        self.owe(link)

    def forget(self, link: Link) -> None:
        self._clients.pop(link, None)

    def send_acks(self, due_by: float, now: float) -> None:
        for link in [link for link in self._owed if link.acks.due_at <= due_by]:
            del self._owed[link]
            report = self._ack_report(link, now)
            room = (link.hop.mtu - control.ACK_OVERHEAD_BYTES) // extensions.ACK_RANGE.size
            delay_s = max(0.0, now - link.acks.arrived_at)
            for ranges in link.acks.take(min(room, _ACK_RANGES)):
                body = control.encode_ack(made(Ack, (delay_s, ranges, report)))
                if len(body) + FRAME_OVERHEAD_BYTES > link.hop.mtu:
                    bare = Report(report.free_packets, report.lowest_class, report.hold_s)
                    body = control.encode_ack(Ack(delay_s, ranges, bare))
                self._builder.send(Kind.ACK, link.hop, body)
        self.acks_due_at = math.inf
        for link in self._owed:
            self.acks_due_at = min(self.acks_due_at, link.acks.due_at)

    def send_beacon(self, interface: Interface, offer: int, now: float) -> None:
        neighbours, name, timer = self._neighbours, interface.name, interface.beacons
        links = neighbours.on(interface)
        heard = sum(link.state is not SILENT for link in links)
        standby, is_lone_peer = interface.standby, interface.is_peer and not heard
        least_s = standby.interval_s(timer.interval_s, now)
        timer.schedule(heard, now, max(least_s, SEEKING_INTERVAL_S * is_lone_peer))
        terms = Terms(standby.own_class, interface.is_peer, standby.is_needed(now))
        terms_bytes = 0 if terms == PLAIN_TERMS else extensions.HEAD.size + TERMS.size
        mtu = min(interface.mtu, _MAX_BEACON_BYTES, *[link.hop.mtu for link in links])
        spare_bytes = mtu - _BEACON_BYTES_BUT_ROUTES - _LEAST_ROUTE_BYTES - terms_bytes
        spare_bytes -= extensions.HEAD.size + grants.OFFER.size if offer else 0
        most_echoes = ECHOES + min(spare_bytes // extensions.ECHO.size, 0)
        echoes, rounds = self._echoes(interface, most_echoes, now)
        demands = self._demands.to_tell(interface)
        demand_bytes = _PRESSURE_BYTES + len(demands) * demand.DEMAND.size
        tells_demand = demand_bytes <= spare_bytes
        route_bytes = _LEAST_ROUTE_BYTES + max(spare_bytes - demand_bytes * tells_demand, 0)
        chosen = self._advertiser.for_beacon(name, route_bytes, timer.interval_s, now, standby)
        loads = [self._load(self._ground.id, now)] if self._ground.id else []
        report = self._report(interface, chosen, loads, _air_use(interface), now)
        if not tells_demand:
            report, demands = report._replace(air_demand=NO_AIR_DEMAND, path_demands=()), []
        beacon = Beacon(
            challenge=self._authenticator.issue_challenge(name, timer.interval_s, now),
            number=timer.number,
            interval_s=timer.interval_s,
            proof_s=fresh_for_s(timer.interval_s * rounds),
            mtu=interface.mtu,
            report=report,
            echoes=echoes,
            fix=neighbours.fix,
            range_m=interface.range.range_m,
            hardware_address=interface.hardware_address,
            demands=demands,
            terms=terms,
            offer=offer,
        )
        body = control.encode_beacon(beacon)
        if subnets := self._advertiser.subnets(neighbours.links.values()):
            longer = control.encode_beacon(beacon._replace(subnets=subnets))
            body = longer if len(longer) + FRAME_OVERHEAD_BYTES <= mtu else body
        timer.count(len(body) + FRAME_OVERHEAD_BYTES)
        addresses = [interface.address]
        if is_lone_peer and interface.listed_address not in (None, interface.address):
            addresses.append(interface.listed_address)
        for address in addresses:
            hop = Hop(interface.device, address, EVERYONE, interface.mtu)
            self._builder.send(Kind.BEACON, hop, body)

    def _echoes(self, interface: Interface, most: int, now: float) -> tuple[bytes, int]:
        presences, rounds = self._authenticator.take_echoes(interface.name, most, now)
        echoes = []
        for each in presences:
            link = self._neighbours.links.get((interface.device, each.sender, each.boot))
            # A share would tell flood relays that the router is still within earshot.
            delivery = link.quality.delivery() if link and link.state is not SILENT else 0.0
            echoes.append(extensions.encode_echo(each.sender, each.challenge, delivery))
        return b"".join(echoes), rounds

    def _ack_report(self, link: Link, now: float) -> Report:
        chosen, loads, client = Advertisement([], [], []), [], self._clients.get(link)
        if client and (
            client.unreported_packets > _REPORT_EVERY * self._buffer.size
            or now - client.reported_at >= self._settings.slot_s
        ):
            served = {a: at for a, at in client.served_at.items() if now - at < _SERVED_FOR_S}
            client.served_at, client.unreported_packets, client.reported_at = served, 0, now
            for address in sorted(served, key=served.__getitem__)[-_ACK_DESTINATIONS:]:
                loads.append(self._load(address, now))
                if target := self._paths.known[address].target:
                    self._advertiser.add(target, chosen, now)
        air = _air_use(link.interface) if loads else None
        return self._report(link.interface, chosen, loads, air, now)

    def _load(self, address: int, now: float) -> extensions.Load:
        return self._paths.load(address, self._intake.offered_room(address), now)

    def _report(
        self,
        interface: Interface,
        chosen: Advertisement,
        loads: list[extensions.Load],
        air: extensions.AirUse | None,
        now: float,
    ) -> Report:
        if chosen.routes:  # an advert binds this router, and so changes which hops are feasible
            self._paths.outdate()
        paths = [self._paths.known[load.destination] for load in loads]
        lifetimes = [path.lifetimes(now) for path in paths]
        fields = (
            self._intake.offered_room(EVERYONE),
            self._buffer.lowest_class(),
            self._advertiser.hold_s(interface.beacons.interval_s),
            chosen.routes,
            loads,
            chosen.places,
            chosen.prefixes,
            [
                each
                for each in lifetimes
                if min(each.route_s, each.last_path_s) < LONGEST_LIFETIME_S
            ],
            air,
            interface.air.demand if air else NO_AIR_DEMAND,
            self._demands.along(paths),
            chosen.backup_routes,
        )
        return made(Report, fields)


def _air_use(interface: Interface) -> extensions.AirUse | None:
    return interface.air.use if interface.is_shared else None
