"""What a UAV can expect of its way to the ground: the rate, the delay, and the time until it ends.

While the path is full, what it carries is its rate. Otherwise the rate follows from the
path's airtime, but stays near what was measured, and the nearer the more recent that is.
"""

import math
from typing import NamedTuple

from uav_router.protocol.forwarding.forwarder import LEAST_DATAGRAMS
from uav_router.protocol.forwarding.split import Split
from uav_router.protocol.link.cost import airtime_at
from uav_router.protocol.link.link import Link
from uav_router.protocol.router import Router
from uav_router.protocol.wire.packet import TrafficClass

# Acknowledgements and backoff take the rest of a shared channel.
_SHARE_OF_THE_AIR = 0.7
# From three hops on, a path's own senders are hidden from each other, and collide.
_HIDDEN_HOPS, _HIDDEN_SHARE = 3, 0.7
_BEYOND_REACH = 1.1  # times the radio's range
_STANDING_S = 0.1  # of waiting in a queue
_MEASURING_S = 1.0
_LEAST_PPS = 0.1
_LEARNING_S = 10.0
_FURTHEST = 2.0  # times what has been measured: the radio may be far from the rate assumed of it


class Outlook(NamedTuple):
    hops: int = 0
    rate_bps: float = 0.0
    delay_s: float = 0.0
    time_to_loss_s: float = 0.0


class Forecaster:
    def __init__(self, router: Router) -> None:
        self._router = router
        self._acknowledged: dict[Link, int] = {}
        self._one_hop_pps = 0.0  # what full paths have carried, times their hops
        self._learned_at = -math.inf
        self._learned_s = self._full_for_s = self._measured_pps = 0.0

    def learn(self, elapsed_s: float, now: float) -> None:
        split = self._router.forwarder.splits.get(self._router.ground.id)
        sample_pps = self._sample_pps(split, elapsed_s) if split and split.route.hops else 0.0
        if not (split and sample_pps):
            self._full_for_s = max(min(self._full_for_s, _MEASURING_S) - elapsed_s, 0.0)
            return
        self._full_for_s += elapsed_s
        gain = min(elapsed_s / min(self._full_for_s, _MEASURING_S), 1)
        self._measured_pps += gain * (sample_pps - self._measured_pps)
        if self._full_for_s >= _MEASURING_S:
            self._learned_s, self._learned_at = min(self._learned_s + elapsed_s, _LEARNING_S), now
            error = self._measured_pps * split.route.hops - self._one_hop_pps
            self._one_hop_pps += error * min(elapsed_s / self._learned_s, 1)

    def outlook(self, now: float) -> Outlook:
        router = self._router
        if router.settings.is_ground or not router.ground.id:
            return Outlook()
        split = router.forwarder.split(router.ground.id, now)
        if not split.route.hops:
            return Outlook()
        rate_pps = self._corrected_pps(split, now)
        if split.route.next_hops[0].link.interface.slotted:
            rate_pps = split.path_rate_pps
        elif self._full_for_s >= _MEASURING_S / 2:
            rate_pps = self._measured_pps
        travel_s = max(split.latency_s, split.route.airtime_ms / 1000)
        return Outlook(
            split.route.hops,
            8 * router.settings.payload_bytes * rate_pps,
            travel_s + split.waits_s[TrafficClass.NORMAL],
            0.0 if self._is_out_of_range(split) else split.lifetimes(now).last_path_s,
        )

    def _is_out_of_range(self, split: Split) -> bool:
        """Whether the best path costs what links beyond the range do, whatever positions say."""
        route, fair_s = split.route, self._router.neighbours.fair_airtime_s
        is_dear = route.airtime_ms / 1000 > route.hops * airtime_at(_BEYOND_REACH) * fair_s
        return is_dear and not route.next_hops[0].link.interface.slotted

    def _corrected_pps(self, split: Split, now: float) -> float:
        estimated_pps, usual_pps = _estimated_pps(split), self._one_hop_pps / split.route.hops
        if not usual_pps:
            return estimated_pps
        ratio = min(max(estimated_pps / usual_pps, 1 / _FURTHEST), _FURTHEST)
        return usual_pps * ratio ** (1 - math.exp((self._learned_at - now) / _LEARNING_S))

    def _sample_pps(self, split: Split, elapsed_s: float) -> float:
        """What the path carries, in full frames; 0 unless a queue stands on it."""
        links = split.direct + split.downhill
        before, self._acknowledged = self._acknowledged, {k: k.acknowledged_bytes for k in links}
        if not (links and elapsed_s) or links[0].interface.slotted:
            return 0.0
        size_bytes = sum(k.acknowledged_bytes - before[k] for k in links if k in before)
        sent_pps = max(size_bytes / self._router.settings.frame_bytes / elapsed_s, _LEAST_PPS)
        loads = [split.load_at(link) for link in links]
        waiting = self._router.buffer.waiting(split.address)
        stands_here = waiting > max(_STANDING_S * sent_pps, LEAST_DATAGRAMS)
        if max(load.waits_s[-1] for load in loads) > _STANDING_S:
            # A queue further on that others have filled says nothing of what this node could send.
            onward_pps = sum(load.path_rate_pps for load in loads)
            is_ours = stands_here or sent_pps > onward_pps / 2
            return min(sent_pps, onward_pps) if is_ours else 0.0
        return sent_pps if stands_here else 0.0


def _estimated_pps(split: Split) -> float:
    """The neighbours keep the air that they use, in proportion."""
    use = split.route.next_hops[0].link.interface.air.use
    share = _SHARE_OF_THE_AIR * (_HIDDEN_SHARE if split.route.hops >= _HIDDEN_HOPS else 1)
    return 1000 * share / (1 + use.heard - use.own) / split.route.airtime_ms
