"""Carries IP packets between a TUN interface and the mesh.

A packet goes to the node that has its address or announces its subnet, and broadcast and multicast
go to all. A UAV sends any other packet to its ground station.
"""

import math
from itertools import groupby
from socket import IPPROTO_TCP
from typing import Any, Final

from uav_router.errors import InputError
from uav_router.net.engine import Engine
from uav_router.net.guard import Guard
from uav_router.net.routes import watch_routes
from uav_router.net.tun import Tun
from uav_router.protocol.counters import LONG_PAUSE_S
from uav_router.protocol.events import Datagrams
from uav_router.protocol.status import Problem
from uav_router.protocol.wire.frame import GROUND
from uav_router.protocol.wire.packet import TrafficClass
from uav_router.traffic.addresses import AddressPlan, IpSettings
from uav_router.traffic.classes import Classifier, Flow
from uav_router.traffic.groups import Groups
from uav_router.traffic.prefixes import NOBODY
from uav_router.traffic.subnets import Subnets
from uav_router.traffic.tcp_acks import AckBundler, unbundle

_MIN_IPV4_MTU: Final = 68


class IpGateway:
    def __init__(self, engine: Engine, settings: IpSettings, guard: Guard) -> None:
        self._engine = engine
        router = self._router = engine.router
        if router.settings.payload_bytes < _MIN_IPV4_MTU:
            raise InputError(
                f"payload_bytes is {router.settings.payload_bytes}; "
                f"with tun it must be at least {_MIN_IPV4_MTU}"
            )
        addresses = settings.address(router.settings.id), settings.addresses6(router.settings.id)
        self._changes = watch_routes()
        self._may_need_repair = False
        self._plan = AddressPlan(settings)
        self._classifier = Classifier(settings.traffic_classes)
        self._tun = Tun(settings.tun_name, *addresses, router.settings.payload_bytes)
        self.subnets = Subnets(engine, settings, guard)
        self._groups = Groups(engine, settings.groups(), self._send) if settings.groups() else None
        self._acks: AckBundler[Flow] = AckBundler(router.settings.payload_bytes)
        self._awake_at = math.inf
        engine.watch(self._tun, self._read)
        engine.on(Datagrams, self._deliver)
        engine.every_check(self._check)

    def close(self) -> None:
        if self._groups:
            self._groups.close()
        self.subnets.close()
        self._tun.close()
        self._changes.close()

    def problems(self) -> list[Problem]:
        return self.subnets.problems() + (self._groups.problems if self._groups else [])

    def metrics(self) -> dict[str, Any]:
        return {"addresses": self._tun.addresses, **self.subnets.metrics()}

    def _read(self, now: float) -> None:
        waited_s, self._awake_at = now - self._awake_at - self._router.settings.slot_s, now
        was_paused = waited_s > LONG_PAUSE_S
        try:
            packets = self._tun.read(everything=was_paused)
        except OSError:  # a deleted TUN's descriptor stays readable for ever
            self._engine.unwatch(self._tun)
            self._tun.close()
        else:
            if packets:
                self._send(packets, now, waited_s if was_paused else 0.0)

    def _send(self, packets: list[bytes], now: float, waited_s: float = 0.0) -> None:
        """A packet has no time stamp, so after a pause each is taken to have waited through it."""
        router = self._router
        for flow, alike in groupby(packets, self._classifier.flow):
            batch = list(alike)
            if flow is None or flow.is_link_control:
                reason = "link_control" if flow else "not_ip"
                router.counters.drop_outside(len(batch), reason, now, delivered=False)
                continue
            rule = self._classifier.rule(flow)
            if waited_s >= rule.deadline_s:
                router.counters.drop_outside(len(batch), "paused", now, delivered=False)
                continue
            if flow.protocol == IPPROTO_TCP and rule.traffic_class >= TrafficClass.NORMAL:
                batch = self._acks.add(flow, batch, now)
                self._engine.call_at(self._acks.due_at, self._send_held_acks)
            self._route(flow, batch, rule.deadline_s - waited_s, rule.traffic_class, now)

    def _send_held_acks(self, now: float) -> None:
        for flow, payloads in self._acks.take_due(now):
            rule = self._classifier.rule(flow)
            self._route(flow, payloads, rule.deadline_s, rule.traffic_class, now)
        self._engine.call_at(self._acks.due_at, self._send_held_acks)

    def _deliver(self, event: Datagrams, now: float) -> None:
        packets = [packet for payload in event.packets for packet in unbundle(payload)]
        if refused := min(self._tun.write(packets), len(event.packets)):
            self._router.counters.drop_outside(refused, "tun_refused", now, delivered=True)
        if self._groups:
            self._groups.deliver(packets, now)

    def _route(
        self, flow: Flow, packets: list[bytes], deadline_s: float, traffic_class: int, now: float
    ) -> None:
        router = self._router
        node = self._plan.node(flow) or self.subnets.table.owner(flow.version, flow.destination)
        if node == NOBODY or (node is None and router.settings.is_ground):
            router.counters.drop_outside(len(packets), "no_such_node", now, delivered=False)
        else:
            to = node or GROUND
            router.endpoint.send_datagrams(flow, packets, deadline_s, now, to, traffic_class)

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
        self._may_need_repair |= self._changes.take_change()
        if self._may_need_repair:
            tun.repair()
            self._may_need_repair = False
        if self._groups:
            self._groups.follow(self.subnets.cables())
        self._send_held_acks(now)  # which also forgets idle flows
        self._read(now)  # so that silence is not taken for a pause
        if dropped := tun.take_overflow():
            counters.drop_outside(dropped, "tun_overflow", now, delivered=False)
