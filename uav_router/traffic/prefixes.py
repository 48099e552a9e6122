"""Which of the subnets that other nodes announce this host accepts, and from whom.

What always holds:
- No accepted prefix overlaps one of the host's own. A default route ranks behind the host's.
- A subnet is held until its node withdraws it, however long it is out of reach. Otherwise its
  packets would take the host's default route, in the clear. Only a default route lapses.
- Of two nodes that announce a subnet at once, the first keeps it. Every aircraft's autopilot may
  well have the same address, and commands must not move from one to another.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from uav_router.protocol.status import WARNING, Problem
from uav_router.protocol.wire.extensions import Network
from uav_router.traffic.addresses import NOT_FOR_HOSTS, IpSettings, is_default, overlapping

MAX_ACCEPTED = 1024
GRACE_S = 3.0  # after a longer outage, a prefix counts as out of reach
NOBODY = 0  # the node of a route that an earlier run left without naming one
_MOST_PROBLEMS = 8


@dataclass(slots=True)
class _Claim:
    node: int
    lost_at: float = math.inf
    is_contested: bool = False

    def is_lost(self, now: float) -> bool:
        return now - self.lost_at > GRACE_S


class PrefixTable:
    def __init__(self, settings: IpSettings) -> None:
        self.owners: dict[Network, int] = {}
        self.out_of_reach: dict[Network, int] = {}
        self.problems: list[Problem] = []
        self.refused = 0  # as of the last update
        self.is_waiting = False  # for a grace to end
        self._announced = settings.announced()
        self.reached = self._announced  # those of them that this node announces now
        self._reserved = [*settings.subnets, *NOT_FOR_HOSTS]
        self._allows_default = settings.allow_default_route
        self._claims: dict[Network, _Claim] = {}
        self._by_length: list[tuple[int, int, dict[int, int]]] = []

    @property
    def held(self) -> dict[Network, int]:
        return self.owners | self.out_of_reach

    def owner(self, version: int, address: int) -> int | None:
        """Of the longest prefix that holds an address, whether or not it is in reach."""
        for its_version, host_bits, nodes in self._by_length:
            if its_version == version and (node := nodes.get(address >> host_bits)) is not None:
                return node
        return None

    def inherit(self, held: Mapping[Network, int], now: float) -> None:
        """Take over what an earlier run held."""
        self._claims = {network: _Claim(node, now) for network, node in held.items()}

    def update(
        self,
        heard: Mapping[int, Sequence[Network]],
        host: Sequence[Network],
        now: float,
        withholding: Collection[int] = (),
    ) -> None:
        """`heard` has every reachable node, the nearest first. `host` has the host's networks.

        What a node in `withholding` no longer announces is out of its reach, and not withdrawn.
        """
        own = [each for each in (*host, *self._announced) if not is_default(each)]
        claims, problems = self._claims, []
        for network, claim in list(claims.items()):
            is_announced = network in heard.get(claim.node, ())
            claim.lost_at = math.inf if is_announced else min(claim.lost_at, now)
            is_gone = claim.node in heard and not is_announced
            if is_default(network):
                is_gone |= claim.is_lost(now)
            else:
                is_gone &= claim.node not in withholding
            if is_gone or self._refusal(network, own):
                del claims[network]
        for node, networks in heard.items():
            for network in networks:
                cause, why = self._refusal(network, own) or self._claim(network, node, now)
                if cause:
                    problems.append(
                        Problem(WARNING, cause, f"id {node} announces {network}, {why}")
                    )
        self.refused, self.problems = len(problems), problems[:_MOST_PROBLEMS]
        self.is_waiting = any(0 <= now - each.lost_at <= GRACE_S for each in claims.values())
        self.owners = {n: each.node for n, each in claims.items() if not each.is_lost(now)}
        self.out_of_reach = {n: each.node for n, each in claims.items() if each.is_lost(now)}
        by_length: dict[tuple[int, int], dict[int, int]] = {}
        for network, claim in claims.items():
            host_bits = network.max_prefixlen - network.prefixlen
            nodes = by_length.setdefault((host_bits, network.version), {})
            nodes[int(network.network_address) >> host_bits] = claim.node
        self._by_length = [(v, bits, by_length[bits, v]) for bits, v in sorted(by_length)]

    def _refusal(self, network: Network, own: Sequence[Network]) -> tuple[str, str] | None:
        if not is_default(network):
            other = overlapping(network, [*own, *self._reserved])
            return ("prefix_clash", f"which clashes with this host's {other}") if other else None
        if overlapping(network, [each for each in self.reached if is_default(each)]):
            return "", ""  # two gateways must not send to each other
        if not self._allows_default:
            return "default_route_refused", "a default route: to accept it, set allow_default_route"
        return None

    def _claim(self, network: Network, node: int, now: float) -> tuple[str, str]:
        claims = self._claims
        claim = claims.get(network)
        if claim is None and len(claims) >= MAX_ACCEPTED:
            longest_lost = min(claims, key=lambda each: claims[each].lost_at)
            if not claims[longest_lost].is_lost(now):
                return "too_many_prefixes", f"but {MAX_ACCEPTED} prefixes have been accepted"
            del claims[longest_lost]
        if claim is None or claim.node == NOBODY or (claim.is_lost(now) and not claim.is_contested):
            claims[network] = _Claim(node)
        elif claim.node != node and not is_default(network):
            claim.is_contested = True
            return "prefix_conflict", f"which stays with id {claim.node}: give each its own subnet"
        return "", ""
