"""The `planned` reference: a linear program sets each source's rate, and a flow on each link.

It knows the true positions and what each source offers, and sends no control frames. So it is no
protocol. Its model of the air is rough, so it is no bound either.
"""

from collections import Counter, deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog
from scipy.sparse import coo_array, hstack, vstack
from scipy.sparse.csgraph import connected_components

from sim_bridge.wifi.air import Use
from sim_bridge.wifi.calibration import range_m
from sim_bridge.wifi.course import Moment
from sim_bridge.wifi.draws import Draw, generator
from sim_bridge.wifi.informed import Informed
from sim_bridge.world.flight import Reals
from sim_bridge.world.scenario import Scenario

HELD_BACK = "held_back"

_INTERVAL_S = 0.2
_LOAD_MEMORY_S = 1.0
_LEAST_LINK_MBPS = 2.0
_SENSED = 1.06  # times the range: senders this near to a node share its air
_FULLEST = 0.9
_TIERS = ((0.2, 8.0), (0.3, 2.0), (0.5, 1.0))  # a part of a source's load, and its worth
_AIRTIME_PRICE, _FULLNESS_PRICE = 0.2, 0.2

Ends = tuple[int, int]  # a source, or any node on the way, and a destination


class Plan(NamedTuple):
    admitted: dict[Ends, float]  # the share of each load
    flows_mbps: dict[Ends, Reals]  # [radios, nodes], of the nodes that send anything


def plan(rates_mbps: Reals, is_sensed: NDArray[np.bool_], loads_mbps: dict[Ends, float]) -> Plan:
    """Both arrays are [radios, nodes, nodes]. A node senses itself."""
    nodes = rates_mbps.shape[1]
    destinations = sorted({destination for _, destination in loads_mbps})
    links = np.nonzero(rates_mbps >= _LEAST_LINK_MBPS)
    radio, sender, receiver = (np.tile(each, len(destinations)) for each in links)
    toward = np.repeat(np.arange(len(destinations)), len(links[0]))
    cost_s, flows = 1 / rates_mbps[radio, sender, receiver], np.arange(len(radio))
    tiers = [(ends, *tier) for ends in loads_mbps for tier in _TIERS]

    # The variables are the flows, the tiers, and the fullest air.
    columns = len(flows) + len(tiers) + 1
    entries = [destinations.index(to) * nodes + source for (source, to), _, _ in tiers]
    balance = coo_array(
        (
            np.repeat([1.0, -1.0, -1.0], [len(flows), len(flows), len(tiers)]),
            (
                np.r_[toward * nodes + sender, toward * nodes + receiver, entries],
                np.r_[flows, flows, len(flows) + np.arange(len(tiers))],
            ),
        ),
        shape=(len(destinations) * nodes, columns),
    ).tocsr()[[node != to for to in destinations for node in range(nodes)]]
    air = vstack([coo_array(k[:, sender] * cost_s * (radio == n)) for n, k in enumerate(is_sensed)])
    rest = np.zeros((air.shape[0], len(tiers) + 1))
    rest[:, -1] = -1
    most = [np.inf] * len(flows) + [part * loads_mbps[ends] for ends, part, _ in tiers] + [_FULLEST]
    best = linprog(
        np.r_[_AIRTIME_PRICE * cost_s, [-worth for _, _, worth in tiers], _FULLNESS_PRICE],
        hstack([air, coo_array(rest)]),
        np.zeros(air.shape[0]),
        balance,
        np.zeros(balance.shape[0]),
        np.c_[np.zeros(columns), most],
    ).x

    flows_mbps: dict[Ends, Reals] = {}
    for k in np.flatnonzero(best[: len(flows)] > 1e-6):
        ends = int(sender[k]), destinations[toward[k]]
        flows_mbps.setdefault(ends, np.zeros(rates_mbps.shape[:2]))[radio[k], receiver[k]] = best[k]
    sent_mbps = best[len(flows) : -1].reshape(len(loads_mbps), len(_TIERS)).sum(1)
    shares = (sent_mbps / list(loads_mbps.values())).tolist()
    return Plan(dict(zip(loads_mbps, shares, strict=True)), flows_mbps)


class Planned(Informed):
    """A node that the plan leaves out does as `informed` would."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        super().__init__(scenario, seed)
        self._slot_s = scenario.slot_s
        self._sensed_m = np.array([_SENSED * range_m(each) for each in scenario.radios])
        self._rng = generator(seed, Draw.PLANS)
        self._offered_bits: deque[Counter[Ends]] = deque(
            maxlen=max(1, round(_LOAD_MEMORY_S / scenario.slot_s))
        )
        self._plan = Plan({}, {})

    def begin_slot(self, moment: Moment) -> None:
        super().begin_slot(moment)
        if moment.slot < 0:
            return
        if moment.slot % max(1, round(_INTERVAL_S / self._slot_s)) == 0:
            span_s, bits = (
                len(self._offered_bits) * self._slot_s,
                sum(self._offered_bits, Counter()),
            )
            loads_mbps = {ends: each / span_s / 1e6 for ends, each in sorted(bits.items())}
            self._plan = self._planned(moment, loads_mbps)
        self._offered_bits.append(Counter())

    def send(self, source: int, destination: int, payload: bytes, use: Use, label: int) -> str:
        if use == Use.DATA:
            ends = source, destination
            self._offered_bits[-1][ends] += 8 * len(payload)
            if self._rng.random() > self._plan.admitted.get(ends, 1):
                return HELD_BACK
        return super().send(source, destination, payload, use, label)

    def _planned(self, moment: Moment, loads_mbps: dict[Ends, float]) -> Plan:
        parts = connected_components((self.rates_bps >= 1e6 * _LEAST_LINK_MBPS).any(0))[1]
        loads_mbps = {(a, b): each for (a, b), each in loads_mbps.items() if parts[a] == parts[b]}
        if not loads_mbps:
            return Plan({}, {})
        distances_m = moment.distances_m()
        np.fill_diagonal(distances_m, 0)
        is_sensed = distances_m <= self._sensed_m[:, None, None]
        return plan(self.rates_bps / 1e6, is_sensed, loads_mbps)

    def _way(self, node: int, destination: int) -> tuple[int, int]:
        flows_mbps = self._plan.flows_mbps.get((node, destination))
        if flows_mbps is None:
            return super()._way(node, destination)
        running = flows_mbps.cumsum()
        return divmod(
            int(running.searchsorted(self._rng.random() * running[-1])), self.channel.nodes
        )
