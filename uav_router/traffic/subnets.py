"""Keeps the host's routes in step with the subnets that nodes announce.

The routes outlive the router, and each one's metric names its node. So the next run knows whose
withdrawal to wait for. Netlink is slow in Python, so it has a thread of its own, which works only
after a change.
"""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from uav_router import clock
from uav_router.net.engine import Engine
from uav_router.net.guard import Guard
from uav_router.net.routes import OURS, HostRoute, Netlink, netlink, watch_routes
from uav_router.protocol.routing.advertiser import heard_subnets
from uav_router.protocol.status import WARNING, Problem
from uav_router.protocol.wire.extensions import Network, RouteFlag
from uav_router.traffic.addresses import IpSettings, is_default, mismatches
from uav_router.traffic.own_subnets import OwnSubnets
from uav_router.traffic.prefixes import PrefixTable

_METRIC = 4096  # behind the default routes that DHCP clients and NetworkManager make


class _Heard(NamedTuple):
    prefixes: dict[int, tuple[Network, ...]]  # by node, the nearest first
    withholding: set[int]


class Subnets:
    def __init__(self, engine: Engine, settings: IpSettings, guard: Guard) -> None:
        self.table = PrefixTable(settings)
        self._router, self._guard, self._settings = engine.router, guard, settings
        self._tun_name = settings.tun_name
        self._own = OwnSubnets(settings, guard)
        self._ours = self._router.routes.subnets = settings.on_the_wire(self._router.routes.origin)
        self._heard = _Heard({}, set())
        self._host_networks: list[Network] = []
        self._failures: list[Problem] = []
        self._watch = watch_routes()
        self._worker = ThreadPoolExecutor(1, "routes")
        self._work: Future[None] | None = None
        with netlink() as kernel:
            made = self._made(kernel.routes())
        self.table.inherit({network: metric - _METRIC for network, metric in made}, clock.now())
        self._follow(self._heard, True, clock.now())
        self._announce()  # the first beacon must not look like a withdrawal
        engine.every_check(self._check)

    def close(self) -> None:
        self._worker.shutdown()
        self._watch.close()
        self._own.close()

    def cables(self) -> dict[str, list[Network]]:
        return self._own.cables

    def problems(self) -> list[Problem]:
        theirs = heard_subnets(self._router.routes, self._router.neighbours.links.values())
        differing = [
            Problem(WARNING, "subnet_mismatch", text) for text in mismatches(self._ours, theirs)
        ]
        return self.table.problems + self._own.problems() + self._failures + differing

    def metrics(self) -> dict[str, Any]:
        node, table = self._router.settings.id, self.table
        in_use = dict.fromkeys(self._own.reached, node) | table.owners
        return {
            "prefixes": {str(network): node for network, node in in_use.items()},
            "held_prefixes": {str(n): node for n, node in table.out_of_reach.items()},
            "refused_prefixes": table.refused,
        }

    def _check(self, now: float) -> None:
        self._own.notice_blocking(now)
        if self._work:
            if not self._work.done():
                return
            work, self._work = self._work, None
            work.result()  # a fault is the engine's to report
            self._announce()
        reachable, owners = self._router.routes.reachable(), set(self.table.held.values())
        nodes = [node for node, each in reachable.items() if each.prefixes or node in owners]
        nodes.sort(key=lambda node: reachable[node].advertised.airtime_ms)
        heard = _Heard(
            {node: reachable[node].prefixes for node in nodes},
            {node for node in nodes if reachable[node].flags & RouteFlag.WITHHOLDS},
        )
        matters = nodes or owners or self._settings.announce
        is_new = bool(self._watch.take_change() and matters) or heard != self._heard
        if is_new or self.table.is_waiting:
            self._heard = heard
            self._work = self._worker.submit(self._follow, heard, is_new, now)

    def _announce(self) -> None:
        self._router.routes.prefixes = self._own.reached
        self._router.routes.withholds_prefixes = bool(self._own.unplugged)

    def _follow(self, heard: _Heard, is_new: bool, now: float) -> None:
        """Unless something is new, only time has passed."""
        table = self.table
        if not is_new:
            before = table.held
            table.update(heard.prefixes, self._host_networks, now, heard.withholding)
            if table.held == before:
                return
        try:
            with netlink() as kernel:
                routes = kernel.routes()
                trusted = self._trusted(kernel, routes)
                self._host_networks = [each.network for each in trusted]
                running = kernel.running_interfaces()
                self._own.follow([each for each in trusted if each.interface in running])
                table.reached = self._own.reached
                table.update(heard.prefixes, self._host_networks, now, heard.withholding)
                mesh = self._settings.subnets + [n for n in table.held if not is_default(n)]
                self._guard.confine(self._tun_name, mesh, self._own.unplugged)
                self._route(kernel, self._made(routes))
            self._failures = []
        except OSError as error:
            text = f"the kernel refused a route through {self._tun_name}: {error.strerror or error}"
            self._failures = [Problem(WARNING, "route_failed", text)]

    def _trusted(self, kernel: Netlink, routes: list[HostRoute]) -> list[HostRoute]:
        """The host's other routes, but for those that a stranger's DHCP answer may have made."""
        radios = self._guard.untrusted() & {each.interface for each in routes}
        own = [each.network for name in radios for each in kernel.permanent_addresses(name)]
        return [
            each
            for each in routes
            if each.interface != self._tun_name
            and (each.interface not in radios or each.network in own)
        ]

    def _made(self, routes: list[HostRoute]) -> set[tuple[Network, int]]:
        ours = [each for each in routes if each.maker == OURS and each.interface == self._tun_name]
        return {(each.network, each.metric) for each in ours if each.metric >= _METRIC}

    def _route(self, kernel: Netlink, made: set[tuple[Network, int]]) -> None:
        """A new route is there before the old one goes. A default route keeps its rank."""
        wanted = {(n, _METRIC + node * (not is_default(n))) for n, node in self.table.held.items()}
        try:
            for network, metric in sorted(wanted - made, key=lambda route: route[0].version):
                kernel.add_route(self._tun_name, network, priority=metric)
        finally:  # a host without IPv6 refuses some
            for network, metric in made - wanted:
                kernel.delete_route(self._tun_name, network, metric)
