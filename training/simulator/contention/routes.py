"""The route to the ground station. A test holds it equal to the router's `Destination`."""

import math

from training.simulator.contention.compiling import compiled
from training.simulator.contention.records import NOBODY, RESTING, UP, State
from training.simulator.records import Records
from uav_router.protocol.routing.destination import LEAST_STEP, LOYALTY, NEAR_BEST, SAFE_SHARE


@compiled
def carries_routes(link: Records) -> bool:
    return link.state == UP or link.state == RESTING


@compiled
def hear(
    link: Records, seqno: int, airtime_ms: float, hops: int, hold_s: float, now: float
) -> None:
    is_same = link.seqno == seqno and now < link.advert_until
    link.least_ms = min(link.least_ms, airtime_ms) if is_same else airtime_ms
    link.seqno, link.advert_ms, link.hops, link.advert_until = seqno, airtime_ms, hops, now + hold_s


@compiled
def select(state: State, node: int, now: float) -> None:
    own, best, best_ms = state.nodes[node], NOBODY, math.inf
    for other in range(state.episode.nodes):
        link = state.links[node, other]
        link.is_next_hop = carries_routes(link) and now < link.advert_until
        if not link.is_next_hop:
            continue
        link_ms = max(1000 * link.airtime_s, link.advert_ms * LEAST_STEP)
        link.is_feasible = (
            link.hops == 0
            or own.feasible_ms == math.inf
            or other == own.feasible_via
            or link.seqno > own.seqno
            or (link.seqno == own.seqno and link.least_ms < own.feasible_ms)
        )
        link.is_safe = link.is_feasible or (
            link.hops <= own.advertised_hops
            and link.advert_ms < own.feasible_ms + SAFE_SHARE * link_ms
        )
        link.total_ms = link.advert_ms + link_ms
        ranked_ms = link.total_ms * (LOYALTY if other == own.via else 1.0)
        if link.is_safe and ranked_ms < best_ms:
            best, best_ms = other, ranked_ms
    own.via, own.feasible_via, own.route_ms, own.hops = best, NOBODY, math.inf, 0
    if best != NOBODY:
        first = state.links[node, best]
        own.route_ms, own.hops = first.total_ms, first.hops + 1
        own.feasible_via = best if first.is_feasible else NOBODY


@compiled
def advertise(state: State, node: int, now: float) -> None:
    own = state.nodes[node]
    select(state, node, now)
    own.advertised_ms, own.advertised_hops = own.route_ms, own.hops
    if own.hops == 0:
        return
    oldest = state.links[node, own.via].seqno
    for other in range(state.episode.nodes):
        link = state.links[node, other]
        is_nearer = link.is_next_hop and link.advert_ms < own.route_ms
        if is_nearer and link.total_ms <= NEAR_BEST * own.route_ms:
            oldest = min(oldest, link.seqno)
    if own.feasible_ms == math.inf or oldest > own.seqno:
        own.seqno, own.feasible_ms = oldest, own.route_ms
    own.feasible_ms = min(own.feasible_ms, own.route_ms)
