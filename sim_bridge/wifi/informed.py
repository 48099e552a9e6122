"""The `informed` reference: each packet takes the path of least airtime through the true positions.

It is no protocol, since it sends no control frames. It ignores load, so it is no bound either.
"""

import struct

import numpy as np
from numpy.typing import NDArray

from sim_bridge.wifi.air import Use
from sim_bridge.wifi.calibration import link_rates_bps, rate_table
from sim_bridge.wifi.channel import IP_AND_UDP_BYTES, Frame, WifiChannel
from sim_bridge.wifi.course import Moment
from sim_bridge.world.flight import Reals
from sim_bridge.world.scenario import Scenario

_HEADERS = struct.Struct(f"!HB{IP_AND_UDP_BYTES - 3}x")  # destination, use; as long as IP and UDP
_NO_ROUTE = -1


class Informed:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        nodes, self._tables = scenario.uavs + 1, [*map(rate_table, scenario.radios)]
        self.channel = WifiChannel(scenario.radios, nodes, seed)
        self.rates_bps = np.zeros((len(self._tables), nodes, nodes))
        self._next_hops = np.full((nodes, nodes), _NO_ROUTE)

    def begin_slot(self, moment: Moment) -> None:
        if moment.slot >= 0:
            self.rates_bps = link_rates_bps(self._tables, moment.distances_m())
            with np.errstate(divide="ignore"):
                self._next_hops = next_hops(1 / self.rates_bps.max(0))

    def send(self, source: int, destination: int, payload: bytes, use: Use, label: int) -> str:
        is_sent = self._forward(source, _HEADERS.pack(destination, use) + payload, label)
        return "" if is_sent else "no_route"

    def hear(self, frame: Frame) -> bytes | None:
        if _HEADERS.unpack_from(frame.payload)[0] == frame.receiver:
            return frame.payload[_HEADERS.size :]
        if not self._forward(frame.receiver, frame.payload, frame.label):
            self.channel.discard(frame, "no_route")
        return None

    def _forward(self, node: int, packet: bytes, label: int) -> bool:
        destination, use = _HEADERS.unpack_from(packet)
        radio, next_hop = self._way(node, destination)
        if next_hop != _NO_ROUTE:
            self.channel.send(node, next_hop, packet, use, label=label, radio=radio)
        return next_hop != _NO_ROUTE

    def _way(self, node: int, destination: int) -> tuple[int, int]:
        """The radio and the next hop. Equal radios are dealt out among the nodes."""
        next_hop = int(self._next_hops[node, destination])
        rates_bps = self.rates_bps[:, node, next_hop]
        best = np.flatnonzero(rates_bps == rates_bps.max())
        return int(best[node % len(best)]), next_hop


def next_hops(link_cost: Reals) -> NDArray[np.int64]:
    """From row to column, by Floyd and Warshall. A link that does not exist costs infinity."""
    path_cost = link_cost.copy()
    np.fill_diagonal(path_cost, 0)
    for via in range(len(path_cost)):
        np.minimum(path_cost, path_cost[:, via, None] + path_cost[via], out=path_cost)
    first = (link_cost[:, :, None] + path_cost).argmin(1)
    return np.where(np.isfinite(path_cost), first, _NO_ROUTE)
