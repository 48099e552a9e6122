"""The subnets behind this node: which of them it reaches, and whether the kernel forwards there."""

import math
from contextlib import suppress
from pathlib import Path

from uav_router.net.guard import Guard
from uav_router.net.routes import HostRoute, is_on, kernel_setting, switch_on
from uav_router.net.ruleset import forwarding_counters
from uav_router.protocol.status import WARNING, Problem
from uav_router.protocol.wire.extensions import Network
from uav_router.traffic.addresses import IpSettings, is_default

_BLOCKED_FOR_S = 60.0  # long enough to give up a ping, and ask for the status


class OwnSubnets:
    def __init__(self, settings: IpSettings, guard: Guard) -> None:
        self.reached: tuple[Network, ...] = ()
        self.cables: dict[str, list[Network]] = {}  # the IPv4 subnets, by their interfaces
        self._announced = settings.announced()
        self._tun_name = settings.tun_name
        self._guard = guard
        self._problems: list[Problem] = []
        self._switched_on: set[Path] = set()
        self._offered, passed = self._counts()
        self._missing = self._blocked = self._offered - passed
        self._blocked_until = -math.inf

    @property
    def unplugged(self) -> list[Network]:
        return [n for n in self._announced if n not in self.reached and not is_default(n)]

    def close(self) -> None:
        for setting in self._switched_on:
            with suppress(OSError):
                setting.write_text("0")

    def problems(self) -> list[Problem]:
        if self._blocked_until == -math.inf:
            return self._problems
        text = (
            f"this host's firewall drops packets that are forwarded between {self._tun_name} and "
            f"{', '.join(map(str, self._announced))}: allow them, in DOCKER-USER if Docker runs, "
            "or with 'ufw route allow'"
        )
        return [*self._problems, Problem(WARNING, "subnet_blocked", text)]

    def follow(self, routes: list[HostRoute]) -> None:
        """Take the routes that work. Let the kernel forward between the TUN and the subnets."""
        reached, problems = [], []
        cables: dict[str, list[Network]] = {}
        for network in self._announced:
            toward = [
                each
                for each in routes
                if each.network.version == network.version
                and is_default(each.network) == is_default(network)
                and each.network.overlaps(network)
            ]
            names = {each.interface for each in toward if not each.is_local}
            for each in names if network.version == 4 and not is_default(network) else ():
                cables.setdefault(each, []).append(network)
            if not toward:
                text = f"{network} is not announced while this host has no route or link to it"
                problems.append(Problem(WARNING, "prefix_unreachable", text))
            elif names and not self._forwards(network.version, {self._tun_name, *names}):
                name = "ipv4.ip_forward" if network.version == 4 else "ipv6.conf.all.forwarding"
                text = f"nothing is forwarded to {network}: run 'sysctl net.{name}=1'"
                problems.append(Problem(WARNING, "forwarding_off", text))
                if any(each.is_local for each in toward):  # the host's own address there answers
                    reached.append(network)
            else:
                reached.append(network)
        self.reached, self.cables, self._problems = tuple(reached), cables, problems

    def notice_blocking(self, now: float) -> None:
        """Another table has dropped the packets that were offered to it, and never passed."""
        if not self._announced:
            return
        offered, passed = self._counts()
        if offered < self._offered:  # the table has been made anew
            self._missing = self._blocked = 0
        # A packet that is between the two counters is missing only once.
        blocked = min(self._missing, offered - passed)
        if blocked > self._blocked:
            self._blocked, self._blocked_until = blocked, now + _BLOCKED_FOR_S
        elif now > self._blocked_until:
            self._blocked_until = -math.inf
        self._offered, self._missing = offered, offered - passed

    def _counts(self) -> tuple[int, int]:
        offered, passed = map(self._guard.count, forwarding_counters(self._tun_name))
        return offered, passed

    def _forwards(self, version: int, interfaces: set[str]) -> bool:
        """IPv6 has one switch for all interfaces, which also ends their autoconfiguration."""
        if version == 6:
            return is_on(kernel_setting(6, "all", "forwarding"))
        settings = [kernel_setting(4, name, "forwarding") for name in interfaces]
        self._switched_on.update(filter(switch_on, settings))
        return all(map(is_on, settings))
