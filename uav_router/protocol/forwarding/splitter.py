"""Builds the policy's view from routes, neighbours' loads and the queue, and applies its split."""

import math
from itertools import accumulate

import numpy as np

from uav_router.policy.advert import advertise
from uav_router.policy.base import Policy
from uav_router.policy.rules import RULES, SPILL
from uav_router.policy.split import packet_counts
from uav_router.policy.view import SUBQUEUE_LIMITS_S, UNREACHABLE_COST, Floats, Own, Peer, View
from uav_router.protocol.forwarding.buffer import Buffer
from uav_router.protocol.forwarding.split import NO_WAITS_S, Split
from uav_router.protocol.link.link import UP, Link
from uav_router.protocol.link.neighbours import Neighbours
from uav_router.protocol.position import Fix, approach
from uav_router.protocol.routing.destination import NextHop
from uav_router.protocol.routing.table import RouteTable
from uav_router.protocol.settings import RouterSettings
from uav_router.protocol.wire.extensions import Load

FALLBACK = RULES["airtime"]
DUE_SOON_S = 5.0  # packets with more time than this give way to others of their class
_SUB_QUEUE_LIMITS_S = (*SUBQUEUE_LIMITS_S, math.inf)
_WORTH_OFFERING = 2.0  # times the best airtime, on the same channel
_MOST_VIEWED_HOPS = 8  # a policy sees a longer route as this long, and its neighbours' to match
_SAME_LATENCY_S = 0.008
_NO_LOAD = Load(0, 0, 0, 0.0, 0.0, 0.0, 0.0, NO_WAITS_S)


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
        self._neighbours = neighbours
        self._table = table
        self._rng = rng

    def plan(self, split: Split, expected: int, now: float, *, new_slot: bool) -> None:
        """Split what waits, and `expected` packets more.

        The advertised delay and the policy's recurrent state move on only with a new slot.
        """
        split.target, split.route = self._table.find(split.address, now)
        split.is_outdated, split.planned_at = False, now
        backlog = self._buffer.waiting(split.address) + expected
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
            and (each.airtime_ms <= SPILL * offered[0].airtime_ms or _is_apart(each.link, split))
        ]
        split.direct_rate_pps = sum(link.pacer.rate_pps for link in split.direct)
        split.outflow_pps, split.path_rate_pps = _outflow_pps(split, now)
        urgency = self._measure_queue(split, now)
        if not backlog and not new_slot:
            split.quotas = {}
            return
        candidates, view = self._view(split, relays, backlog, urgency, now)
        if new_slot:
            view.own[0, Own.DELAY_SLOTS] = split.delay_slots = float(advertise(view)[1][0])
        split.quotas = {}
        if candidates and view.own[0, Own.TO_SPLIT]:
            counts = packet_counts(self._shares(split, view, new_slot), view)[0].tolist()
            split.quotas = {link: n for link, n in zip(candidates, counts, strict=False) if n > 0}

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
                or (each.is_safe and _is_apart(each.link, split))
                or (each is route.next_hops[0] and route.hops)
                or (each.is_feasible and each.airtime_ms <= _WORTH_OFFERING * route.airtime_ms)
            )
        ]
        if offered and offered[0].link.interface.window.is_congested(now):
            # The radio's own queue is the limit, and a second next hop would only lengthen it.
            crowded = offered[0].link.interface
            offered[1:] = [each for each in offered[1:] if each.link.interface is not crowded]
        loads = {
            each.link: _load(split, each.link)
            for each in offered
            if each.advert.airtime_ms < route.airtime_ms
        }
        latencies_s = {link: link.pacer.latency_s + load.latency_s for link, load in loads.items()}
        split.latency_s = min(latencies_s.values(), default=0.0)
        # Backlog at the next hop is a wait too, and the policy is the one to weigh it.
        backlog += max((load.backlog_packets for load in loads.values()), default=0)
        slow = _too_slow(latencies_s, backlog, self._settings.slot_s * bool(expected))
        return [each for each in offered if each.link not in slow]

    def _measure_queue(self, split: Split, now: float) -> tuple[float, float, int]:
        """Set the waits. Return the least and mean time left, and the most urgent sub-queue."""
        left, due_soon = [], [0] * len(NO_WAITS_S)
        for batch in self._buffer.batches(split.address):
            left_s, packets = batch.deadline - now, len(batch.payloads)
            left.append((left_s, packets))
            if left_s < DUE_SOON_S:
                due_soon[batch.stream.traffic_class] += packets
        onward = [_load(split, link).waits_s for link in split.direct + split.downhill]
        split.waits_s = split.onward_waits_s = tuple(min(onward, key=max, default=NO_WAITS_S))
        if not left:
            return 0.0, 0.0, 0
        if split.outflow_pps:
            ahead = zip(split.waits_s, accumulate(due_soon), strict=True)
            split.waits_s = tuple(wait_s + n / split.outflow_pps for wait_s, n in ahead)
        least_s = min(left)[0]
        limit_s = next(limit for limit in _SUB_QUEUE_LIMITS_S if least_s <= limit)
        mean_s = sum(left_s * n for left_s, n in left) / sum(n for _, n in left)
        return least_s, mean_s, sum(n for left_s, n in left if left_s <= limit_s)

    def _view(
        self,
        split: Split,
        relays: list[NextHop],
        backlog: int,
        urgency: tuple[float, float, int],
        now: float,
    ) -> tuple[list[Link], View]:
        settings, route, slot_s = self._settings, split.route, self._settings.slot_s
        place = self._table.place_of(split.target)
        hops = 1 if split.direct else route.hops
        shift = max(0, hops - _MOST_VIEWED_HOPS)
        ranked = self._candidates(split, relays, place)[: settings.candidates]
        peers = np.zeros((1, settings.candidates, len(Peer)), np.float32)
        for row, (airtime_ms, _, their_hops, approaching, link) in zip(
            peers[0], ranked, strict=False
        ):
            load = _load(split, link)
            row[:] = (
                1,
                link.id - 1,  # the simulator counts UAVs from 0
                max(1, round(link.pacer.planning_rate_pps * slot_s)),
                max(0, split.room_at(link)),
                load.backlog_packets,
                min(max(their_hops - shift, 1), UNREACHABLE_COST),
                load.delay_s / slot_s,
                *approaching,
                load.direct_rate_pps * slot_s,
                max(0, link.overdue_beacons(now - link.beacon.interval_s / 2)),
                airtime_ms / 1000,
                _is_apart(link, split),
            )
        direct_rate = max(round(split.direct_rate_pps * slot_s), len(split.direct))
        own = (
            max(0, backlog - direct_rate),
            backlog,
            settings.buffer_packets,
            hops - shift if hops else UNREACHABLE_COST,
            split.delay_slots,
            *approach(self._neighbours.fix, place),
            direct_rate,
            *urgency,
            route.airtime_ms / 1000,
        )
        return [each[-1] for each in ranked], View(np.array([own], np.float32), peers, slot_s)

    def _candidates(
        self, split: Split, relays: list[NextHop], place: Fix
    ) -> list[tuple[float, float, float, tuple[float, float], Link]]:
        """The cheapest first, and among equals those nearer the destination.

        Where links are slotted, a hop takes the air from nobody, so neighbours without a route
        are candidates too: they may be flying the right way.
        """
        routes: dict[Link, tuple[float, float]] = {
            link: (math.inf, math.inf)
            for link in self._neighbours.links.values()
            if link.interface.slotted and link.state is UP and link not in split.direct
        }
        routes |= {each.link: (each.airtime_ms, each.advert.hops) for each in relays}
        ranked = []
        for link, (airtime_ms, hops) in routes.items():
            approaching = approach(link.beacon.fix, place)
            distance_m = approaching[0] if approaching[0] >= 0 else math.inf
            if split.target and link is split.target.via and not link.interface.slotted:
                airtime_ms, distance_m = min(each.airtime_ms for each in relays), -1.0
            ranked.append((airtime_ms, distance_m, hops, approaching, link))
        return sorted(ranked, key=lambda each: each[:2])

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


def _airtime_ms(next_hop: NextHop) -> float:
    return next_hop.airtime_ms


def _load(split: Split, link: Link) -> Load:
    heard = split.loads.get(link)
    return heard.load if heard else _NO_LOAD


def _outflow_pps(split: Split, now: float) -> tuple[float, float]:
    """Of the first hops, and of the whole paths. Links that share a channel do not add up."""
    links = split.direct + split.downhill
    if not links and split.route.next_hops:  # it rests, or waits for a seqno: most likely not long
        links = [split.route.next_hops[0].link]
    shared = [link for link in links if not _is_apart(link, split)]
    first_pps = whole_pps = 0.0
    for link in shared[:1] + [link for link in links if link not in shared]:
        rate_pps = link.rate_pps(now)
        first_pps += rate_pps
        whole_pps += min(rate_pps, _load(split, link).path_rate_pps or math.inf)
    return first_pps, whole_pps


def _is_apart(link: Link, split: Split) -> bool:
    """Whether a link can be used beside the best next hop without taking its air."""
    interface = link.interface
    if interface.slotted:
        return True
    return bool(split.route.hops) and interface is not split.route.next_hops[0].link.interface


def _is_direct(next_hop: NextHop, split: Split) -> bool:
    """A weak link to the destination takes more air than a relay does, and is left alone."""
    if next_hop.advert.hops:
        return False
    return next_hop is split.route.next_hops[0] or _is_apart(next_hop.link, split)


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
