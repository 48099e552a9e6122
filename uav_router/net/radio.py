"""Keeps a router attached to an interface that may be absent, go down, or be made anew.

Beacons have a socket of their own, which is read once a slot or beacon interval, when they are
needed. Waking for each one would be most of an idle router's work. Flooded packets come by the same
socket, so while there are any it is read at once.
"""

import errno
import socket
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from uav_router.errors import InputError
from uav_router.net.arp import ArpTable
from uav_router.net.block_ack import FILLERS_AT_ONCE, StaleWindows
from uav_router.net.driver import DriverPoller
from uav_router.net.engine import Engine
from uav_router.net.interface import Interface, check_name, look_up
from uav_router.net.udp import BROADCAST, IP_AND_UDP_BYTES, UdpSocket, send_empty
from uav_router.protocol.link.link import SILENT, Link
from uav_router.protocol.security.builder import Burst
from uav_router.protocol.settings import check_limits, setting
from uav_router.protocol.status import ERROR, Problem
from uav_router.protocol.wire.packet import DATA_OVERHEAD_BYTES

DEFAULT_PORT = 7707
MIN_INTERFACE_MTU = 576
_BEACONS_A_SLOT = 1024


@dataclass(frozen=True)
class RadioSettings:
    interfaces: tuple[str, ...] = setting((), "The interfaces to route over, such as [wlan0].")
    open_interfaces: tuple[str, ...] = setting(
        (), "Those of them that stay open for this host's own address there, as for ssh."
    )
    port: int = setting(
        DEFAULT_PORT, "The UDP port; the same in the whole swarm.", between=(1, 65535)
    )
    driver_readings: bool = setting(
        True, "Whether a Wi-Fi driver's signal, rate and retries may raise a link's cost."
    )

    def __post_init__(self) -> None:
        check_limits(self)
        if not self.interfaces:
            raise InputError("interfaces is not set: name the radio, as in -p interfaces:=[wlan0]")
        for name in self.interfaces:
            check_name(name, "interfaces")
            if self.interfaces.count(name) > 1:
                raise InputError(f"interfaces has {name} twice; name each interface once")
        for name in self.open_interfaces:
            if name not in self.interfaces:
                raise InputError(
                    f"open_interfaces has {name!r}, which is not in interfaces: "
                    "the router closes no others"
                )

    def largest_payload_bytes(self) -> int:
        """What one frame holds on every interface that exists now."""
        found = [each.mtu for each in map(look_up, self.interfaces) if each]
        mtu = max(MIN_INTERFACE_MTU, min(found, default=2**16))
        return mtu - IP_AND_UDP_BYTES - DATA_OVERHEAD_BYTES


def unfitness(name: str, interface: Interface | None) -> Problem | None:
    """Why a router cannot use the interface, and after a colon what mends that."""
    if interface is None:
        others = ", ".join(each for _, each in socket.if_nameindex())
        text = f"waiting for interface {name}, which does not exist: or name one of {others}"
        return Problem(ERROR, "interface_missing", text)
    if not interface.is_up:
        return Problem(ERROR, "interface_down", f"{name} is down: run 'ip link set {name} up'")
    if interface.address is None:
        text = f"{name} has no IPv4 address: give it one with 'ip address add'"
        return Problem(ERROR, "interface_unaddressed", text)
    if interface.mtu < MIN_INTERFACE_MTU:
        text = f"{name} has an MTU of {interface.mtu}: raise it to {MIN_INTERFACE_MTU} or more"
        return Problem(ERROR, "small_mtu", text)
    return None


class Radio:
    def __init__(
        self, engine: Engine, name: str, settings: RadioSettings, warn: Callable[[str], object]
    ) -> None:
        self._engine = engine
        self._name = name
        self._port = settings.port
        self._reads_driver = settings.driver_readings
        self._warn = warn
        self._socket: UdpSocket | None = None
        self._beacons: UdpSocket | None = None
        self._arp: ArpTable | None = None
        self._driver: DriverPoller | None = None
        self._stale_windows = StaleWindows()
        self._is_watching_broadcasts = False
        self._attached: Interface | None = None
        self._problem: Problem | None = None
        problem = self._follow(look_up(name))
        if problem and problem.cause == "port_unusable":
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
        return [self._problem] if self._problem else []

    def close(self) -> None:
        if self._socket:
            self._engine.router.detach(self._name)
            self._engine.unwatch(self._socket)
            self._socket.close()
        if self._beacons:
            self._watch_broadcasts(False)
            self._beacons.close()
        for part in (self._arp, self._driver):
            if part:
                part.close()
        self._socket = self._beacons = self._attached = self._arp = self._driver = None

    def _check(self, now: float) -> None:
        interface = look_up(self._name)
        if interface is None or interface != self._attached:
            if self._attached and interface and interface.address != self._attached.address:
                self._engine.router.counters.note("interface_changed", now, self._name)
            self._report(self._follow(interface))
        if self._reads_driver and self._driver and (report := self._driver.take()):
            self._engine.router.neighbours.take_readings(self._name, *report, now)
        if self._driver and self._driver.is_wireless:
            for link in self._stale_windows.due(self._links(), now):
                send_empty(self._name, str(link.hop.address), FILLERS_AT_ONCE)

    def _follow(self, interface: Interface | None) -> Problem | None:
        self.close()
        name = self._name
        if problem := unfitness(name, interface):
            return problem
        assert interface and interface.address
        try:
            self._beacons = UdpSocket(name, self._port, BROADCAST)
            self._socket = UdpSocket(name, self._port, interface.address)
        except OSError as error:
            self.close()
            if error.errno in (errno.ENODEV, errno.EADDRNOTAVAIL):  # it changed just now
                return self._follow(None)
            advice = "stop the program that has it, or set port to another in the whole swarm"
            if error.errno != errno.EADDRINUSE:
                advice = "use a port above 1023; before Linux 5.7, also grant CAP_NET_RAW"
            text = f"cannot use UDP port {self._port} on {name} ({error.strerror}): {advice}"
            return Problem(ERROR, "port_unusable", text)
        self._attached = interface
        self._engine.watch(self._socket, self._read)
        self._arp = ArpTable(name, interface.number)
        self._driver = DriverPoller(name)
        self._stale_windows = StaleWindows()
        mtu = interface.mtu - IP_AND_UDP_BYTES
        self._engine.router.attach(name, mtu, hardware_address=interface.hardware_address)
        return None

    def _report(self, problem: Problem | None) -> None:
        if problem and problem.cause != (self._problem and self._problem.cause):
            self._warn(problem.text)
        self._problem = problem

    def _read(self, now: float) -> None:
        self._hand_over(self._socket.receive() if self._socket else (), now)

    def _read_beacons(self, now: float) -> None:
        self._hand_over(self._beacons.receive(_BEACONS_A_SLOT) if self._beacons else (), now)
        self._watch_broadcasts(self._engine.router.expects_floods(now))
        if self._arp:
            self._arp.follow(self._neighbours(), now)

    def _links(self) -> list[Link]:
        neighbours = self._engine.router.neighbours
        return neighbours.on(neighbours.interfaces[self._name])

    def _neighbours(self) -> Iterator[tuple[str, bytes]]:
        for link in self._links():
            if link.beacon.hardware_address and link.state is not SILENT:
                yield str(link.hop.address), link.beacon.hardware_address

    def _watch_broadcasts(self, is_wanted: bool) -> None:
        if self._beacons and is_wanted != self._is_watching_broadcasts:
            self._is_watching_broadcasts = is_wanted
            if is_wanted:
                self._engine.watch(self._beacons, self._read_beacons)
            else:
                self._engine.unwatch(self._beacons)

    def _hand_over(self, arrived: Iterable[tuple[bytes, int, str]], now: float) -> None:
        for data, frame_bytes, address in arrived:
            self._engine.router.receive(self._name, address, data, now, frame_bytes)

    def _send(self, burst: Burst, now: float) -> None:
        """What the kernel refuses is not lost: unacknowledged, it goes back to the queue."""
        try:
            if self._socket:
                self._socket.send(burst)
        except OSError as error:
            self._engine.router.counters.note("send_failed", now, f"{self._name}: {error.strerror}")
