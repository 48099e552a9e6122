"""What a UAV can expect of its way to the ground: the rate, the delay, and the time until it ends.

While the path is full, what it carries is its rate. Otherwise the rate follows from the
path's airtime, but stays near what was measured, and the nearer the more recent that is.
"""

import math
from typing import Final, NamedTuple

from uav_router.protocol.forwarding.buffer import SHORT_PACKETS
from uav_router.protocol.forwarding.path import Path
from uav_router.protocol.link.link import Link
from uav_router.protocol.router import Router
from uav_router.protocol.wire.packet import TrafficClass

_STANDING_S: Final = 0.1  # of waiting in a queue
_MEASURING_S: Final = 1.0
_LEAST_PPS: Final = 0.1
_LEARNING_S: Final = 10.0
# Times what has been measured: the radio may be far from the rate assumed of it.
_FURTHEST: Final = 2.0


class Outlook(NamedTuple):
    hops: int = 0
    rate_bps: float = 0.0
    delay_s: float = 0.0
    time_to_loss_s: float = 0.0
    next_hop: int = 0


class Forecaster:
    def __init__(self, router: Router) -> None:
        self._router = router
        self._acknowledged: dict[Link, int] = {}
        self._one_hop_pps = 0.0  # what full paths have carried, times their hops
        self._learned_at = -math.inf
        self._learned_s = self._full_for_s = self._measured_pps = 0.0

    def learn(self, elapsed_s: float, now: float) -> None:
        path = self._router.paths.known.get(self._router.ground.id)
        sample_pps = self._sample_pps(path, elapsed_s) if path and path.route.hops else 0.0
        if not (path and sample_pps):
            self._full_for_s = max(min(self._full_for_s, _MEASURING_S) - elapsed_s, 0.0)
            return
        self._full_for_s += elapsed_s
        gain = min(elapsed_s / min(self._full_for_s, _MEASURING_S), 1)
        self._measured_pps += gain * (sample_pps - self._measured_pps)
        if self._full_for_s >= _MEASURING_S:
            self._learned_s, self._learned_at = min(self._learned_s + elapsed_s, _LEARNING_S), now
            error = self._measured_pps * path.route.hops - self._one_hop_pps
            self._one_hop_pps += error * min(elapsed_s / self._learned_s, 1)

    def outlook(self, now: float) -> Outlook:
        router = self._router
        if router.settings.is_ground or not router.ground.id:
            return Outlook()
        path = router.paths.to(router.ground.id, now)
        if not path.route.hops:
            return Outlook()
        rate_pps = self._corrected_pps(path, now)
        if not path.route.next_hops[0].link.interface.is_one_channel:
            rate_pps = path.estimate.rate_pps
        elif self._full_for_s >= _MEASURING_S / 2:
            rate_pps = self._measured_pps
        travel_s = max(path.estimate.latency_s, path.route.airtime_ms / 1000)
        return Outlook(
            path.route.hops,
            8 * router.settings.payload_bytes * rate_pps,
            travel_s + router.paths.waits_s(path, now)[TrafficClass.NORMAL],
            path.lifetimes(now).last_path_s,
            path.route.next_hops[0].link.id,
        )

    def _corrected_pps(self, path: Path, now: float) -> float:
        estimated_pps, usual_pps = _estimated_pps(path), self._one_hop_pps / path.route.hops
        if not usual_pps:
            return estimated_pps
        ratio = min(max(estimated_pps / usual_pps, 1 / _FURTHEST), _FURTHEST)
        return usual_pps * ratio ** (1 - math.exp((self._learned_at - now) / _LEARNING_S))

    def _sample_pps(self, path: Path, elapsed_s: float) -> float:
        """What the path carries, in full frames; 0 unless a queue stands on it."""
        links = path.carriers
        before, self._acknowledged = self._acknowledged, {k: k.acknowledged_bytes for k in links}
        if not (links and elapsed_s):
            return 0.0
        size_bytes = sum(k.acknowledged_bytes - before[k] for k in links if k in before)
        sent_pps = max(size_bytes / self._router.settings.frame_bytes / elapsed_s, _LEAST_PPS)
        waiting = self._router.buffer.waiting(path.address)
        stands_here = waiting > max(_STANDING_S * sent_pps, SHORT_PACKETS)
        if path.estimate.onward_waits_s[-1] > _STANDING_S:
            # A queue further on that others have filled says nothing of what this node could send.
            onward_pps = sum([path.load_at(link).path_rate_pps for link in links])
            is_ours = stands_here or sent_pps > onward_pps / 2
            return min(sent_pps, onward_pps) if is_ours else 0.0
        return sent_pps if stands_here else 0.0


def _estimated_pps(path: Path) -> float:
    """What others leave free along the path, or else a fair share."""
    air, demand, pressure = path.route.next_hops[0].link.interface.air, path.demand, path.pressure()
    whole_pps = path.whole_pps() * air.full
    others = max(pressure.fullness - demand.own_part * demand.wanted_pps / whole_pps, 0.0)
    own_claim = demand.own_part * demand.claim_pps / path.whole_pps()
    rivals = max(pressure.crowding * air.full - own_claim, 0.0) if pressure.crowding else 3 * others
    return whole_pps * max(1 - others, 1 / (1 + rivals))
