"""Carries IP packets between a TUN interface and the mesh.

A packet goes to the node that has its address. A UAV sends all others to the ground station.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Interface, IPv4Network
from itertools import groupby
from socket import IPPROTO_TCP

from uav_router.errors import InputError
from uav_router.net.engine import Engine
from uav_router.net.interface import look_up
from uav_router.net.tun import Tun
from uav_router.protocol.counters import LONG_PAUSE_S
from uav_router.protocol.events import Datagrams
from uav_router.protocol.settings import setting
from uav_router.protocol.wire.frame import GROUND, MAX_NODE_ID
from uav_router.protocol.wire.packet import TrafficClass
from uav_router.traffic.classes import DEFAULT_TABLE, Classifier, Flow
from uav_router.traffic.tcp_acks import AckBundler, unbundle

_MIN_IPV4_MTU = 68
_NOT_FOR_HOSTS = tuple(map(IPv4Network, ("0.0.0.0/8", "127.0.0.0/8", "224.0.0.0/4")))


@dataclass(frozen=True)
class IpSettings:
    tun: bool = setting(False, "Carry IP through a TUN interface. It needs CAP_NET_ADMIN.")
    tun_name: str = setting("swarm0", "The TUN interface's name.")
    subnet: str = setting("10.77.0.0/16", "Node n has address n of this IPv4 subnet.")
    traffic_classes: tuple[str, ...] = setting(
        DEFAULT_TABLE, "Entries of 'MATCH CLASS DEADLINE' for IP packets; the first that fits."
    )

    def __post_init__(self) -> None:
        Classifier(self.traffic_classes)
        try:
            if any(map(IPv4Network(self.subnet).overlaps, _NOT_FOR_HOSTS)):
                raise ValueError
        except ValueError:
            raise InputError(
                f"subnet is {self.subnet!r}; it must be an IPv4 network for hosts, "
                "such as 10.77.0.0/16"
            ) from None

    def check_apart_from(self, interfaces: Sequence[str]) -> None:
        """Otherwise programs' packets would pass the router by, or its frames feed back into it."""
        for name in interfaces:
            if name == self.tun_name:
                raise InputError(f"interfaces has {name}, the router's own TUN: name the radio")
            found = look_up(name)
            if found and found.address and IPv4Address(found.address) in IPv4Network(self.subnet):
                raise InputError(
                    f"{name} has the address {found.address}, inside subnet {self.subnet}: "
                    "give it one outside, or set subnet to another in the whole swarm"
                )

    def address(self, node: int) -> IPv4Interface:
        network = IPv4Network(self.subnet)
        if node > network.num_addresses - 2:
            raise InputError(f"subnet {self.subnet} has no address for id {node}: widen the subnet")
        return IPv4Interface((network[node], network.prefixlen))


class IpGateway:
    def __init__(self, engine: Engine, settings: IpSettings) -> None:
        self._engine = engine
        router = self._router = engine.router
        if router.settings.payload_bytes < _MIN_IPV4_MTU:
            raise InputError(
                f"payload_bytes is {router.settings.payload_bytes}; "
                f"with tun it must be at least {_MIN_IPV4_MTU}"
            )
        address = settings.address(router.settings.id)
        self._first_address = int(address.network.network_address)
        self._nodes = range(1, min(MAX_NODE_ID + 1, address.network.num_addresses - 1))
        self._classifier = Classifier(settings.traffic_classes)
        self._tun = Tun(settings.tun_name, address, router.settings.payload_bytes)
        self._acks: AckBundler[Flow] = AckBundler(router.settings.payload_bytes)
        self._awake_at = math.inf
        engine.watch(self._tun, self._read)
        engine.on(Datagrams, self._deliver)
        engine.every_check(self._check)

    def close(self) -> None:
        self._tun.close()

    def _read(self, now: float) -> None:
        waited_s, self._awake_at = now - self._awake_at - self._router.settings.slot_s, now
        was_paused = waited_s > LONG_PAUSE_S
        try:
            packets = self._tun.read(everything=was_paused)
        except OSError:  # a deleted TUN's descriptor stays readable for ever
            self._engine.unwatch(self._tun)
            self._tun.close()
        else:
            self._send(packets, now, waited_s if was_paused else 0.0)

    def _send(self, packets: list[bytes], now: float, waited_s: float = 0.0) -> None:
        """A packet has no time stamp, so after a pause each is taken to have waited through it."""
        router = self._router
        for flow, alike in groupby(packets, self._classifier.flow):
            batch = list(alike)
            destination = self._destination(flow.destination) if flow else None
            if flow is None or destination is None:
                reason = "no_such_node" if flow else "not_ipv4"
                router.counters.drop_outside(len(batch), reason, now, delivered=False)
                continue
            rule = self._classifier.rule(flow)
            if waited_s >= rule.deadline_s:
                router.counters.drop_outside(len(batch), "paused", now, delivered=False)
                continue
            if flow.protocol == IPPROTO_TCP and rule.traffic_class >= TrafficClass.NORMAL:
                batch = self._acks.add(flow, batch, now)
                self._engine.call_at(self._acks.due_at, self._send_held_acks)
            router.endpoint.send_datagrams(
                flow, batch, rule.deadline_s - waited_s, now, destination, rule.traffic_class
            )

    def _send_held_acks(self, now: float) -> None:
        for flow, payloads in self._acks.take_due(now):
            rule, destination = self._classifier.rule(flow), self._destination(flow.destination)
            assert destination is not None
            self._router.endpoint.send_datagrams(
                flow, payloads, rule.deadline_s, now, destination, rule.traffic_class
            )
        self._engine.call_at(self._acks.due_at, self._send_held_acks)

    def _deliver(self, event: Datagrams, now: float) -> None:
        packets = [packet for payload in event.packets for packet in unbundle(payload)]
        if refused := min(self._tun.write(packets), len(event.packets)):
            self._router.counters.drop_outside(refused, "tun_refused", now, delivered=True)

    def _destination(self, address: int) -> int | None:
        node, settings = address - self._first_address, self._router.settings
        if node in self._nodes and node != settings.id:
            return node
        return None if settings.is_ground else GROUND

    def _check(self, now: float) -> None:
        tun, counters = self._tun, self._router.counters
        if tun.fileno() < 0:
            try:
                tun.open()
            except InputError as error:
                counters.note("tun_deleted", now, str(error))
                return
            counters.note("tun_deleted", now, "it has been made anew")
            self._engine.watch(tun, self._read)
        tun.repair()
        self._send_held_acks(now)  # which also forgets idle flows
        self._read(now)  # so that silence is not taken for a pause
        if dropped := tun.take_overflow():
            counters.drop_outside(dropped, "tun_overflow", now, delivered=False)
