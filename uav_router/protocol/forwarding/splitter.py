"""Offers the policy the next hops that are worth using, and turns its split into quotas."""

import math
from itertools import accumulate

import numpy as np

from uav_router.policy.advert import advertise
from uav_router.policy.base import Policy
from uav_router.policy.rules import RULES, SPILL
from uav_router.policy.split import packet_counts
from uav_router.policy.view import SUBQUEUE_LIMITS_S, Floats, Own, View
from uav_router.policy.wifi import is_contended
from uav_router.protocol.forwarding.buffer import DUE_SOON_S, Buffer
from uav_router.protocol.forwarding.split import NO_WAITS_S, Split
from uav_router.protocol.forwarding.viewer import Urgency, Viewer
from uav_router.protocol.link.link import UP, Link
from uav_router.protocol.link.neighbours import Neighbours
from uav_router.protocol.routing.destination import NextHop
from uav_router.protocol.routing.table import RouteTable
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.packet import Service

FALLBACK = RULES["airtime"]
_SUB_QUEUE_LIMITS_S = (*SUBQUEUE_LIMITS_S, math.inf)
WORTH_OFFERING = 2.0  # times the best airtime, on the same channel
_SAME_LATENCY_S = 0.008


class Splitter:
    def __init__(
        self,
        settings: RouterSettings,
        policy: Policy,
        buffer: Buffer,
        neighbours: Neighbours,
        table: RouteTable,
        rng: np.random.Generator,
    ) -> None:
        self.policy = policy
        self.failure = ""  # why the policy was given up for the fallback
        self._settings = settings
        self._buffer = buffer
        self._viewer = Viewer(settings, neighbours, table)
        self._table = table
        self._rng = rng

    def plan(self, split: Split, expected: int, now: float, *, new_slot: bool) -> None:
        """Split what waits, and `expected` packets more.

        The advertised delay and the policy's recurrent state move on only with a new slot.
        """
        split.target, split.route = self._table.find(split.address, now)
        split.is_outdated, split.planned_at = False, now
        backlog = self._buffer.waiting(split.address) + expected
        split.is_contended = self.policy.weighs_air and _is_contended(split, now)
        split.is_holding = False
        offered = self._worth_offering(split, backlog, expected, now)
        best_ms = split.route.airtime_ms
        split.feasible = {each.link for each in offered if each.is_feasible}
        split.direct = [each.link for each in offered if _is_direct(each, split)]
        relays = [each for each in offered if each.advert.hops]
        split.downhill = [
            each.link
            for each in relays
            if each.is_safe
            and each.advert.airtime_ms < best_ms
            and (each.airtime_ms <= SPILL * offered[0].airtime_ms or split.is_apart(each.link))
        ]
        split.direct_rate_pps = sum(link.pacer.rate_pps for link in split.direct)
        split.outflow_pps, split.path_rate_pps = _outflow_pps(split, now)
        urgency = self._measure_queue(split, now)
        if not backlog and not new_slot:
            split.quotas = {}
            return
        choices = offered if split.is_contended else relays
        candidates, view = self._viewer.view(split, choices, backlog, urgency, now)
        if new_slot:
            view.own[0, Own.DELAY_SLOTS] = split.delay_slots = float(advertise(view)[1][0])
        split.quotas = {}
        if candidates and view.own[0, Own.TO_SPLIT]:
            shares = self._shares(split, view, new_slot)
            quotas = list(zip(candidates, packet_counts(shares, view)[0].tolist(), strict=False))
            if split.is_contended:
                split.is_holding = bool(shares[0, 0] * backlog >= 1)
                quotas.sort(key=lambda quota: -quota[1])
            split.quotas = {link: packets for link, packets in quotas if packets > 0}

    def _worth_offering(
        self, split: Split, backlog: int, expected: int, now: float
    ) -> list[NextHop]:
        """The next hops that the policy may choose among, the best first."""
        route = split.route
        offered = [
            each
            for each in route.next_hops[:1] + sorted(route.next_hops[1:], key=_airtime_ms)
            if each.link.state is UP
            and (
                each.link.interface.slotted
                or (each.is_safe and split.is_apart(each.link))
                or (each is route.next_hops[0] and route.hops)
                or (each.is_feasible and each.airtime_ms <= WORTH_OFFERING * route.airtime_ms)
            )
        ]
        if (
            offered
            and not split.is_contended
            and offered[0].link.interface.window.is_congested(now)
        ):
            # The radio's own queue is the limit, and a second next hop would only lengthen it.
            crowded = offered[0].link.interface
            offered[1:] = [each for each in offered[1:] if each.link.interface is not crowded]
        loads = {
            each.link: split.load_at(each.link)
            for each in offered
            if each.advert.airtime_ms < route.airtime_ms
        }
        latencies_s = {link: link.pacer.latency_s + load.latency_s for link, load in loads.items()}
        split.latency_s = min(latencies_s.values(), default=0.0)
        # Backlog at the next hop is a wait too, and the policy is the one to weigh it.
        backlog += max((load.backlog_packets for load in loads.values()), default=0)
        slow = _too_slow(latencies_s, backlog, self._settings.slot_s * bool(expected))
        quick = [each for each in offered if each.link not in slow]
        split.hops = route.hops
        if slow and offered[0].link in slow:  # or a policy may see no progress in what is left
            split.hops = max(route.hops, 1 + min(each.advert.hops for each in quick))
        return quick

    def _measure_queue(self, split: Split, now: float) -> Urgency:
        """Also sets the split's waits."""
        left, due_soon, of_messages, own = [], [0] * len(NO_WAITS_S), 0, 0
        for batch in self._buffer.batches(split.address):
            left_s, packets = batch.deadline - now, len(batch.payloads)
            left.append((left_s, packets))
            of_messages += packets * (batch.stream.service == Service.MESSAGE)
            own += packets * (batch.stream.source == self._settings.id)
            if left_s < DUE_SOON_S:
                due_soon[batch.stream.traffic_class] += packets
        onward = [split.load_at(link).waits_s for link in split.direct + split.downhill]
        split.waits_s = split.onward_waits_s = tuple(min(onward, key=max, default=NO_WAITS_S))
        if not left:
            return Urgency()
        if split.outflow_pps:
            ahead = zip(split.waits_s, accumulate(due_soon), strict=True)
            split.waits_s = tuple(wait_s + n / split.outflow_pps for wait_s, n in ahead)
        least_s = min(left)[0]
        limit_s = next(limit for limit in _SUB_QUEUE_LIMITS_S if least_s <= limit)
        total = sum(n for _, n in left)
        mean_s = sum(left_s * n for left_s, n in left) / total
        urgent = sum(n for left_s, n in left if left_s <= limit_s)
        return Urgency(least_s, mean_s, urgent, of_messages / total, own / total)

    def _shares(self, split: Split, view: View, new_slot: bool) -> Floats:
        if not self.failure:
            try:
                shares, state = self.policy.split(view, split.policy_state, self._rng)
                if not math.isfinite(shares.sum() + state.sum()):
                    raise FloatingPointError("its output is not finite")
            except Exception as error:  # onnxruntime's errors have no base class of their own
                self.failure = " ".join(str(error).split()) or type(error).__name__
            else:
                if new_slot:
                    split.policy_state = state
                return shares
        return FALLBACK.split(view, FALLBACK.initial_state(1), self._rng)[0]


def _is_contended(split: Split, now: float) -> bool:
    """Never where a second interface offers a way: there the links add up."""
    route = split.route
    if not route.hops or any(
        each.is_safe and split.is_apart(each.link) for each in route.next_hops
    ):
        return False
    interface = route.next_hops[0].link.interface
    air, is_congested = interface.air, interface.window.is_congested(now)
    return is_contended(air.busy, air.others_busy, is_congested, split.lifetimes(now).route_s)


def _airtime_ms(next_hop: NextHop) -> float:
    return next_hop.airtime_ms


def _outflow_pps(split: Split, now: float) -> tuple[float, float]:
    """Of the first hops, and of the whole paths. Links that share a channel do not add up."""
    links = split.direct + split.downhill
    if not links and split.route.next_hops:  # it rests, or waits for a seqno: most likely not long
        links = [split.route.next_hops[0].link]
    shared = [link for link in links if not split.is_apart(link)]
    first_pps = whole_pps = 0.0
    for link in shared[:1] + [link for link in links if link not in shared]:
        rate_pps = link.rate_pps(now)
        first_pps += rate_pps
        whole_pps += min(rate_pps, split.load_at(link).path_rate_pps or math.inf)
    return first_pps, whole_pps


def _is_direct(next_hop: NextHop, split: Split) -> bool:
    """A weak link to the destination takes more air than a relay does, and is left alone."""
    if next_hop.advert.hops:
        return False
    return next_hop is split.route.next_hops[0] or split.is_apart(next_hop.link)


def _too_slow(latencies_s: dict[Link, float], packets: int, within_s: float) -> list[Link]:
    """The links that would only hold packets up: quicker ones deliver them all sooner.

    One packet on a slow path delays every later packet of its flow, so such a path is used
    only once `packets` is more than the quicker ones carry in `within_s` and their head start.
    """
    quickest_s = min(latencies_s.values(), default=0.0)
    slow = [link for link, each in latencies_s.items() if each > quickest_s + _SAME_LATENCY_S]
    if not slow:
        return slow
    quick_pps = sum(link.pacer.rate_pps for link in latencies_s if link not in slow)
    return [k for k in slow if packets <= quick_pps * (within_s + latencies_s[k] - quickest_s)]
