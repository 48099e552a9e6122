"""The `Path` to each destination in use. It takes neighbours' loads, and gives its own."""

from collections.abc import Sequence
from typing import Final

from uav_router.protocol.forwarding.buffer import DUE_SOON_S, Buffer
from uav_router.protocol.forwarding.estimate import NO_WAITS_S, passing
from uav_router.protocol.forwarding.path import Path
from uav_router.protocol.link.link import Link
from uav_router.protocol.routing.ground import GroundChoice
from uav_router.protocol.routing.table import RouteTable
from uav_router.protocol.tuples import made
from uav_router.protocol.wire.control import Report
from uav_router.protocol.wire.demand import NO_PATH_DEMAND
from uav_router.protocol.wire.extensions import Load

MAX_UNKNOWN: Final = 64  # destinations that packets may wait for, although the table lacks them
_LOAD_LASTS_S: Final = 1.0
_LOAD_LASTS_BEACONS: Final = 4
_IDLE_S: Final = 5.0


class Paths:
    def __init__(
        self, slot_s: float, buffer: Buffer, table: RouteTable, ground: GroundChoice
    ) -> None:
        self.known: dict[int, Path] = {}  # by address; perhaps stale
        self._slot_s = slot_s
        self._buffer = buffer
        self._table = table
        self._ground = ground

    def to(self, address: int, now: float) -> Path:
        """Up to date."""
        path = self.known.get(address) or self._add(address, now)
        if path.is_stale:
            path.refresh(self._table, self._buffer.waiting(address), now)
        return path

    def admits(self, address: int) -> bool:
        """Each path with packets is looked at every slot, so a scan must not make thousands."""
        knows = self._table.knows
        if address in self.known or knows(address):
            return True
        return sum(not knows(each) for each in self.known) < MAX_UNKNOWN

    def begin_slot(self, now: float) -> None:
        for path in self.known.values():
            path.begin_slot(now)
        if any(now - path.used_at > _IDLE_S for path in self.known.values()):
            self.known = {
                a: path for a, path in self.known.items() if now - path.used_at <= _IDLE_S
            }

    def outdate(self) -> None:
        """A route or a link has changed."""
        for path in self.known.values():
            path.outdate()

    def hear(self, link: Link, report: Report, now: float) -> None:
        """Take a neighbour's report, which its link and the route table have taken already."""
        for load in report.loads:
            address, lasts_s = load.destination, _LOAD_LASTS_S
            path = self.known.get(address)
            if address == self._ground.id:  # which beacons repeat
                lasts_s = max(lasts_s, _LOAD_LASTS_BEACONS * link.beacon.interval_s)
                path = path or self._add(address, now)
            if path:
                lifetimes = next((x for x in report.lifetimes if x.destination == address), None)
                demand = next(
                    (x for x in report.path_demands if x.destination == address), NO_PATH_DEMAND
                )
                path.hear(link, load, lifetimes, demand, lasts_s, now)
        if report.routes:
            self.outdate()

    def load(self, address: int, room_packets: int, now: float) -> Load:
        """What this router tells its neighbours of its queue toward an address."""
        path = self.to(address, now)
        fields = (
            address,
            self._buffer.waiting(address),
            room_packets,
            path.estimate.direct_pps,
            path.estimate.rate_pps,
            path.estimate.latency_s,
            path.delay_slots * self._slot_s,
            self.waits_s(path, now),
        )
        return made(Load, fields)

    def waits_s(self, path: Path, now: float) -> Sequence[float]:
        """For each class, what a packet that is due soon would wait here and further on."""
        estimate, due_soon = path.estimate, [0] * len(NO_WAITS_S)
        if not estimate.first_hop_pps:
            return estimate.onward_waits_s
        for batch in self._buffer.batches(path.address):
            if batch.deadline - now < DUE_SOON_S:
                due_soon[batch.stream.traffic_class] += len(batch.payloads)
        waits_s, more_urgent = [], 0
        for wait_s, own in zip(estimate.onward_waits_s, due_soon):
            waits_s.append(wait_s + (own + passing(more_urgent, own + 1)) / estimate.first_hop_pps)
            more_urgent += own
        return waits_s

    def _add(self, address: int, now: float) -> Path:
        path = self.known[address] = Path(address, self._slot_s, now)
        return path
