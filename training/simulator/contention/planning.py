"""The next hops that a policy may choose among, and their quotas, after the router's `Splitter`."""

import math

from training.simulator.contention import routes, window
from training.simulator.contention.compiling import compiled
from training.simulator.contention.records import CANDIDATES, NOBODY, UP, State
from training.simulator.records import Array, Records
from uav_router.policy.rules import SPILL
from uav_router.policy.wifi import is_contended
from uav_router.protocol.forwarding.splitter import WORTH_OFFERING
from uav_router.protocol.link.pacer import PLANNING_GAIN


@compiled
def forget_load(link: Records) -> None:
    link.backlog, link.route_lasts_s = 0, math.inf
    link.direct_rate_pps = link.path_rate_pps = link.latency_s = 0.0
    link.wait_s = link.delay_slots = 0.0


@compiled
def path_lasts_s(link: Records, now: float) -> float:
    return max(link.route_lasts_s - (now - link.load_at), 0.0)


@compiled
def slot_rate(episode: Records, link: Records) -> int:
    return max(1, round(PLANNING_GAIN * link.rate_pps * episode.slot_s))


@compiled
def plan(state: State, node: int, now: float) -> None:
    """Set the route, the candidates, and what neighbours are told of the way on."""
    episode, own, links = state.episode, state.nodes[node], state.links[node]
    routes.select(state, node, now)
    own.is_outdated, own.choices, own.quotas = False, 0, 0
    own.direct = own.downhill = NOBODY
    own.lasts_s = own.outflow_pps = own.path_rate_pps = own.direct_rate_pps = 0.0
    own.latency_s = own.wait_s = own.onward_wait_s = 0.0
    own.is_contended = False
    if own.hops == 0:
        return
    first, is_congested = links[own.via], window.is_congested(own, now)
    own.lasts_s = min(first.lasts_s, path_lasts_s(first, now))
    busy, others_busy = own.air_heard / own.air_full, (own.air_heard - own.air_own) / own.air_full
    own.is_contended = episode.weighs_air and is_contended(
        busy, others_busy, is_congested, own.lasts_s
    )
    _offer(state, node)
    if is_congested and not own.is_contended:
        own.choices = min(own.choices, 1)
    way = first
    if own.choices and own.choice[0] == own.via and first.hops == 0:
        own.direct, own.direct_rate_pps = own.via, first.rate_pps
    for place in range(own.choices - 1, -1, -1):
        link = links[own.choice[place]]
        is_near = link.total_ms <= SPILL * links[own.choice[0]].total_ms
        if link.hops and link.advert_ms < own.route_ms and is_near:
            own.downhill = own.choice[place]
            way = link if own.direct == NOBODY else first
    own.outflow_pps = min(way.rate_pps, window.rate_pps(own, now))
    own.path_rate_pps = min(own.outflow_pps, way.path_rate_pps if way.path_rate_pps else math.inf)
    own.latency_s = way.base_rtt_s / 2 + way.latency_s
    own.onward_wait_s = way.wait_s
    own.wait_s = way.wait_s + own.backlog / own.outflow_pps
    if not own.is_contended:
        _leave_out(own, episode.nodes - 1)


@compiled
def set_quotas(state: State, node: int, packets: Array) -> None:
    """`packets` is for each candidate. On a contended channel the largest quota goes first."""
    own, links = state.nodes[node], state.links[node]
    own.quotas = 0
    for choice in range(own.choices):
        if packets[choice] <= 0:
            continue
        links[own.choice[choice]].quota = packets[choice]
        place = own.quotas
        while own.is_contended and place and links[own.order[place - 1]].quota < packets[choice]:
            own.order[place] = own.order[place - 1]
            place -= 1
        own.order[place] = own.choice[choice]
        own.quotas += 1


@compiled
def replan(state: State, node: int, now: float) -> None:
    """Within a slot a router asks its policy again. Here the first candidate stands in for that."""
    own, links, unspent = state.nodes[node], state.links[node], 0
    for place in range(own.quotas):
        unspent += links[own.order[place]].quota
    plan(state, node, now)
    own.is_holding &= own.is_contended
    if own.choices and (own.is_contended or own.direct == NOBODY):
        link = links[own.choice[0]]
        own.order[0], own.quotas = own.choice[0], 1
        link.quota = unspent if own.is_holding else min(own.backlog, slot_rate(state.episode, link))


@compiled
def _offer(state: State, node: int) -> None:
    """The next hop in use, and then the other feasible ones by airtime."""
    own, links = state.nodes[node], state.links[node]
    if links[own.via].state == UP:
        own.choice[0], own.choices = own.via, 1
    fixed = own.choices
    for other in range(state.episode.nodes):
        link = links[other]
        if other == own.via or not (link.is_next_hop and link.is_feasible and link.state == UP):
            continue
        if link.total_ms > WORTH_OFFERING * own.route_ms:
            continue
        place = own.choices
        while place > fixed and links[own.choice[place - 1]].total_ms > link.total_ms:
            if place < CANDIDATES:
                own.choice[place] = own.choice[place - 1]
            place -= 1
        if place < CANDIDATES:
            own.choice[place], own.choices = other, min(own.choices + 1, CANDIDATES)


@compiled
def _leave_out(own: Records, other: int) -> None:
    choices, own.choices = own.choices, 0
    for place in range(choices):
        if own.choice[place] != other:
            own.choice[own.choices] = own.choice[place]
            own.choices += 1
