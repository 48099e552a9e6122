"""Keeps the host's routes in step with the subnets that nodes announce.

Netlink is slow in Python, so it has a thread of its own, which works only after a change.
"""

import math
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from uav_router.net.engine import Engine
from uav_router.net.routes import (
    HostRoute,
    RouteWatch,
    is_on,
    kernel_setting,
    netlink,
    switch_on,
)
from uav_router.protocol.status import WARNING, Problem
from uav_router.protocol.wire.extensions import Network
from uav_router.traffic.addresses import IpSettings, is_default
from uav_router.traffic.prefixes import PrefixTable

_METRIC = 4096  # behind the default routes that DHCP clients and NetworkManager make
# The routes of an earlier run stay this long, or their traffic would leave by another interface.
_INHERITED_FOR_S = 20.0


class Subnets:
    def __init__(self, engine: Engine, settings: IpSettings) -> None:
        self.table = PrefixTable(settings)
        self._router = engine.router
        self._tun_name = settings.tun_name
        self._announced = self._router.routes.prefixes = settings.announced()
        self._heard: dict[int, tuple[Network, ...]] | None = None
        self._host_networks: list[Network] = []
        self._host_problems: list[Problem] = []
        self._switched_on: set[Path] = set()
        self._inherited: set[Network] | None = None
        self._inherited_until = math.inf
        self._watch = RouteWatch()
        self._worker = ThreadPoolExecutor(1, "routes")
        self._work: Future[None] | None = None
        engine.every_check(self._check)

    def close(self) -> None:
        self._worker.shutdown()
        self._watch.close()
        for setting in self._switched_on:
            with suppress(OSError):
                setting.write_text("0")

    def problems(self) -> list[Problem]:
        return self.table.problems + self._host_problems

    def metrics(self) -> dict[str, Any]:
        owners = dict.fromkeys(self._announced, self._router.settings.id) | self.table.owners
        prefixes = {str(network): node for network, node in owners.items()}
        return {"prefixes": prefixes, "refused_prefixes": self.table.refused}

    def _check(self, now: float) -> None:
        if self._work:
            if not self._work.done():
                return
            work, self._work = self._work, None
            work.result()  # a fault is the engine's to report
        reachable, table = self._router.routes.reachable(), self.table
        owners = set(table.owners.values())
        nodes = [node for node, each in reachable.items() if each.prefixes or node in owners]
        nodes.sort(key=lambda node: reachable[node].advertised.airtime_ms)
        heard = {node: reachable[node].prefixes for node in nodes}
        host_changed = self._watch.take_change()
        if self._inherited and now >= self._inherited_until:
            self._inherited, self._heard = set(), None
        if (
            heard != self._heard
            or table.is_waiting
            or (host_changed and (heard or self._announced))
        ):
            is_new, self._heard = host_changed or heard != self._heard, heard
            self._work = self._worker.submit(self._follow, heard, is_new, now)

    def _follow(self, heard: dict[int, tuple[Network, ...]], is_new: bool, now: float) -> None:
        """Unless something is new, only time has passed."""
        if not is_new:
            before = self.table.owners
            self.table.update(heard, self._host_networks, now)
            if self.table.owners == before:
                return
        try:
            with netlink() as kernel:
                routes = kernel.routes()
                elsewhere = [each for each in routes if each.interface != self._tun_name]
                self._host_networks = [each.network for each in elsewhere]
                self.table.update(heard, self._host_networks, now)
                self._host_problems = self._forward(elsewhere)
                made = {r.network for r in routes if r.is_ours and r.interface == self._tun_name}
                if self._inherited is None:
                    self._inherited, self._inherited_until = set(made), now + _INHERITED_FOR_S
                self._inherited -= self.table.owners.keys()
                for network in made - self.table.owners.keys() - self._inherited:
                    kernel.delete_route(self._tun_name, network)
                for network in sorted(self.table.owners.keys() - made, key=lambda n: n.version):
                    kernel.add_route(self._tun_name, network, priority=_METRIC)
        except OSError as error:
            text = f"the kernel refused a route through {self._tun_name}: {error.strerror or error}"
            self._host_problems = [Problem(WARNING, "route_failed", text)]

    def _forward(self, routes: list[HostRoute]) -> list[Problem]:
        """Let the kernel forward between the TUN and the announced subnets, and nothing else."""
        problems = []
        for network in self._announced:
            toward = [
                each
                for each in routes
                if each.network.version == network.version
                and is_default(each.network) == is_default(network)
                and each.network.overlaps(network)
            ]
            if not toward:
                text = f"{network} is announced, but this host has no route to it"
                problems.append(Problem(WARNING, "prefix_unreachable", text))
            names = {each.interface for each in toward if not each.is_local}
            if names and not self._forwards(network.version, {self._tun_name, *names}):
                name = "ipv4.ip_forward" if network.version == 4 else "ipv6.conf.all.forwarding"
                text = f"{network} is announced, but not forwarded: run 'sysctl net.{name}=1'"
                problems.append(Problem(WARNING, "forwarding_off", text))
        return problems

    def _forwards(self, version: int, interfaces: set[str]) -> bool:
        """IPv6 has one switch for all interfaces, which also ends their autoconfiguration."""
        if version == 6:
            return is_on(kernel_setting(6, "all", "forwarding"))
        settings = [kernel_setting(4, name, "forwarding") for name in interfaces]
        self._switched_on.update(filter(switch_on, settings))
        return all(map(is_on, settings))
