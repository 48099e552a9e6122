"""Keeps a router attached to an interface that may be absent, go down, or be made anew.

Beacons have a socket of their own, which is read once a slot or beacon interval, when they are
needed. Waking for each one would be most of an idle router's work. Flooded packets are broadcasts
too, but are read at once, so the kernel sorts them into a third socket.
"""

import errno
from collections.abc import Callable
from typing import Final

from uav_router.errors import InputError
from uav_router.net.arp import ArpTable
from uav_router.net.block_ack import FILLERS_AT_ONCE, StaleWindows
from uav_router.net.driver import DriverPoller
from uav_router.net.engine import Engine
from uav_router.net.interface import Interface, look_up
from uav_router.net.routes import watch_routes
from uav_router.net.settings import RadioSettings, no_broadcast, unfitness
from uav_router.net.udp import BROADCAST, IP_AND_UDP_BYTES, UdpSocket, send_empty
from uav_router.protocol.link.link import SILENT, Link
from uav_router.protocol.security.builder import Burst
from uav_router.protocol.status import ERROR, Problem

_BEACONS_A_SLOT: Final = 1024
_NO_BROADCAST: Final = (errno.ENOKEY, errno.EDESTADDRREQ)  # as WireGuard says it


class Radio:
    def __init__(
        self, engine: Engine, name: str, settings: RadioSettings, warn: Callable[[str], object]
    ) -> None:
        self._engine = engine
        self._name = name
        self._port = settings.port
        self._peers, self._backup_class = settings.peers_on(name), settings.backup_class(name)
        self._refuses_broadcasts = False
        self._reads_driver = settings.driver_readings
        self._warn = warn
        self._socket: UdpSocket | None = None
        self._beacons: UdpSocket | None = None
        self._floods: UdpSocket | None = None
        self._arp: ArpTable | None = None
        self._driver: DriverPoller | None = None
        self._stale_windows = StaleWindows()
        self._attached: Interface | None = None
        self._problem: Problem | None = None
        self._may_have_changed = False
        self._changes = watch_routes()
        problem = self._follow(look_up(name))
        if problem and problem.cause == "port_unusable":
            self.close()
            raise InputError(problem.text)
        self._report(problem)
        engine.senders[name] = self._send
        engine.every_check(self._check)
        engine.when_beacons_are_needed(self._read_beacons)

    def problems(self) -> list[Problem]:
        if self._driver and self._driver.has_left:
            text = f"{self._name} has joined no network: run 'uav-router radio {self._name}'"
            return [Problem(ERROR, "radio_not_joined", text)]
        if self._arp and self._arp.shared_address:
            text = f"two neighbours on {self._name} have the address {self._arp.shared_address}"
            return [Problem(ERROR, "duplicate_address", f"{text}: give each its own")]
        if self._refuses_broadcasts and not (self._problem or self._has_peers()):
            return [Problem(ERROR, "no_broadcast", no_broadcast(self._name))]
        return [self._problem] if self._problem else []

    def close(self) -> None:
        self._let_go()
        self._changes.close()

    def _let_go(self) -> None:
        if self._attached:
            self._engine.router.detach(self._name)
            self._engine.unwatch(self._socket)
            self._engine.unwatch(self._floods)
        for part in (self._socket, self._beacons, self._floods, self._arp, self._driver):
            if part:
                part.close()
        self._socket = self._beacons = self._floods = None
        self._attached = self._arp = self._driver = None

    def _check(self, now: float) -> None:
        self._may_have_changed |= self._changes.take_change()
        if self._may_have_changed or not self._attached:
            self._look_again(now)
            self._may_have_changed = False
        if self._arp and self._arp.shared_address:  # it ends when beacons do
            self._arp.follow(self._neighbours(), now)
        if self._reads_driver and self._driver and (report := self._driver.take()):
            self._engine.router.neighbours.take_readings(
                self._name, report.readings, report.busy, now
            )
        if self._driver and self._driver.is_wireless:
            for link in self._stale_windows.due(self._links(), now):
                send_empty(self._name, str(link.hop.address), FILLERS_AT_ONCE)

    def _look_again(self, now: float) -> None:
        interface = look_up(self._name)
        if interface is None or interface != self._attached:
            if self._attached and interface and interface.address != self._attached.address:
                self._engine.router.counters.note("interface_changed", now, self._name)
            self._report(self._follow(interface))

    def _follow(self, interface: Interface | None) -> Problem | None:
        self._let_go()
        name = self._name
        if problem := unfitness(name, interface):
            return problem
        assert interface and interface.address
        try:
            self._socket = UdpSocket(name, self._port, interface.address)
            self._beacons = UdpSocket(name, self._port, BROADCAST, takes_floods=False)
            self._floods = UdpSocket(name, self._port, BROADCAST, takes_floods=True)
        except OSError as error:
            self._let_go()
            if error.errno in (errno.ENODEV, errno.EADDRNOTAVAIL):  # it changed just now
                return self._follow(None)
            advice = "stop the program that has it, or set port to another in the whole swarm"
            if error.errno != errno.EADDRINUSE:
                advice = "use a port above 1023; before Linux 5.7, also grant CAP_NET_RAW"
            text = f"cannot use UDP port {self._port} on {name} ({error.strerror}): {advice}"
            return Problem(ERROR, "port_unusable", text)
        self._attached = interface
        self._engine.watch(self._socket, self._read)
        self._engine.watch(self._floods, self._read_floods)
        self._arp = ArpTable(name, interface.number)
        self._driver = DriverPoller(name)
        self._stale_windows = StaleWindows()
        mtu = interface.mtu - IP_AND_UDP_BYTES
        self._engine.router.attach(
            name,
            mtu,
            hardware_address=interface.hardware_address,
            backup_class=self._backup_class,
            peers=self._peers,
        )
        return None

    def _report(self, problem: Problem | None) -> None:
        if problem and problem.cause != (self._problem and self._problem.cause):
            self._warn(problem.text)
        self._problem = problem

    def _read(self, now: float) -> None:
        self._hand_over(self._socket.receive() if self._socket else [], now)

    def _read_floods(self, now: float) -> None:
        self._hand_over(self._floods.receive() if self._floods else [], now)

    def _read_beacons(self, now: float) -> None:
        if self._beacons and self._arp and self._beacons.has_waiting():
            self._hand_over(self._beacons.receive(_BEACONS_A_SLOT), now)
            self._arp.follow(self._neighbours(), now)

    def _has_peers(self) -> bool:
        peers = self._engine.router.neighbours.peers.all
        return any(each.is_attached and each.device == self._name for each in peers)

    def _links(self) -> list[Link]:
        neighbours = self._engine.router.neighbours
        return neighbours.on(neighbours.interfaces[self._name])

    def _neighbours(self) -> list[tuple[str, bytes]]:
        heard = [k for k in self._links() if k.beacon.hardware_address and k.state is not SILENT]
        return [(str(link.hop.address), link.beacon.hardware_address) for link in heard]

    def _hand_over(self, arrived: list[tuple[bytes, int, str]], now: float) -> None:
        for data, frame_bytes, address in arrived:
            self._engine.router.receive(self._name, address, data, now, frame_bytes)

    def _send(self, burst: Burst, now: float) -> None:
        """What the kernel refuses is not lost: unacknowledged, it goes back to the queue."""
        try:
            if self._socket:
                self._socket.send(burst)
                self._refuses_broadcasts &= burst.address is not None
        except OSError as error:
            if burst.address is None and error.errno in _NO_BROADCAST:
                self._refuses_broadcasts = True
                return
            self._engine.router.counters.note("send_failed", now, f"{self._name}: {error.strerror}")
