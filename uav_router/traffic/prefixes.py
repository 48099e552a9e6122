"""Which of the subnets that other nodes announce this host accepts, and from whom.

What always holds:
- No accepted prefix overlaps one of the host's own. A default route ranks behind the host's.
- A prefix stays with the node that announced it first. Every aircraft's autopilot may well have
  the same address, and commands must not move from one to another.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from uav_router.protocol.status import WARNING, Problem
from uav_router.protocol.wire.extensions import Network
from uav_router.traffic.addresses import NOT_FOR_HOSTS, IpSettings, is_default, overlapping

MAX_ACCEPTED = 1024
GRACE_S = 3.0  # through a shorter outage the route stays, and packets wait for a path
RESERVED_S = 600.0  # for its owner, once another node has announced the same
_MOST_PROBLEMS = 8


@dataclass(slots=True)
class _Claim:
    node: int
    seen_at: float
    is_contested: bool = False


class PrefixTable:
    def __init__(self, settings: IpSettings) -> None:
        self.owners: dict[Network, int] = {}
        self.problems: list[Problem] = []
        self.refused = 0  # as of the last update
        self.is_waiting = False  # for an owner to come back
        self._announced = settings.announced()
        self._reserved = [*settings.subnets, *NOT_FOR_HOSTS]
        self._allows_default = settings.allow_default_route
        self._heard_before: set[int] = set()
        self._claims: dict[Network, _Claim] = {}
        self._by_length: list[tuple[int, int, dict[int, int]]] = []

    def owner(self, version: int, address: int) -> int | None:
        """Of the longest prefix that holds an address."""
        for its_version, host_bits, nodes in self._by_length:
            if its_version == version and (node := nodes.get(address >> host_bits)):
                return node
        return None

    def update(
        self, heard: Mapping[int, Sequence[Network]], host: Sequence[Network], now: float
    ) -> None:
        """`heard` has every reachable node, the nearest first. `host` has the host's networks."""
        own = [each for each in (*host, *self._announced) if not is_default(each)]
        claims, problems = self._claims, []
        for network, claim in list(claims.items()):
            is_withdrawn = claim.node in heard and network not in heard[claim.node]
            if claim.node in heard or claim.node in self._heard_before:
                claim.seen_at = now
            lasts_s = RESERVED_S if claim.is_contested else GRACE_S
            if is_withdrawn or now - claim.seen_at > lasts_s or self._refusal(network, own):
                del claims[network]
        for node, networks in heard.items():
            for network in networks:
                cause, why = self._refusal(network, own) or self._claim(network, node, now)
                if cause:
                    problems.append(
                        Problem(WARNING, cause, f"id {node} announces {network}, {why}")
                    )
        self._heard_before = set(heard)
        self.refused, self.problems = len(problems), problems[:_MOST_PROBLEMS]
        self.is_waiting = any(claim.node not in heard for claim in claims.values())
        self.owners = {n: each.node for n, each in claims.items() if now - each.seen_at <= GRACE_S}
        by_length: dict[tuple[int, int], dict[int, int]] = {}
        for network, node in self.owners.items():
            host_bits = network.max_prefixlen - network.prefixlen
            nodes = by_length.setdefault((host_bits, network.version), {})
            nodes[int(network.network_address) >> host_bits] = node
        self._by_length = [(v, bits, by_length[bits, v]) for bits, v in sorted(by_length)]

    def _refusal(self, network: Network, own: Sequence[Network]) -> tuple[str, str] | None:
        if not is_default(network):
            other = overlapping(network, [*own, *self._reserved])
            return ("prefix_clash", f"which clashes with this host's {other}") if other else None
        if overlapping(network, [each for each in self._announced if is_default(each)]):
            return "", ""  # two gateways must not send to each other
        if not self._allows_default:
            return "default_route_refused", "a default route: to accept it, set allow_default_route"
        return None

    def _claim(self, network: Network, node: int, now: float) -> tuple[str, str]:
        claim = self._claims.get(network)
        if claim is None and len(self._claims) >= MAX_ACCEPTED:
            return "too_many_prefixes", f"but {MAX_ACCEPTED} prefixes have been accepted"
        if claim is None:
            self._claims[network] = _Claim(node, now)
        elif claim.node != node and not is_default(network):
            claim.is_contested = True
            return "prefix_conflict", f"which stays with id {claim.node}: give each its own subnet"
        return "", ""
