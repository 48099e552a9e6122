"""Writes a UAV's row of the policy's view, after the router's `Viewer`."""

import math

from training.simulator.contention import window
from training.simulator.contention.compiling import compiled
from training.simulator.contention.planning import path_lasts_s, slot_rate
from training.simulator.contention.records import BUFFER_PACKETS, FAIR_AIRTIME_S, NOBODY, State
from training.simulator.records import Array, Records
from uav_router.policy.view import (
    LONGEST_LIFETIME_S,
    SUBQUEUE_LIMITS_S,
    UNREACHABLE_COST,
    Own,
    Peer,
)
from uav_router.protocol.forwarding.viewer import MOST_VIEWED_HOPS


@compiled
def write_view(state: State, node: int, backlog: int, now: float, row: Array, peers: Array) -> None:
    own, slot_s = state.nodes[node], state.episode.slot_s
    row[:] = 0
    peers[:] = 0
    hops = 1 if own.direct != NOBODY else own.hops
    shift = max(0, hops - MOST_VIEWED_HOPS)
    if own.direct != NOBODY and not own.is_contended:
        row[Own.GROUND_RATE.value] = max(round(own.direct_rate_pps * slot_s), 1)
    row[Own.TO_SPLIT.value] = max(0, backlog - row[Own.GROUND_RATE.value])
    row[Own.BACKLOG.value], row[Own.BUFFER.value] = backlog, BUFFER_PACKETS
    row[Own.COST.value] = hops - shift if hops else UNREACHABLE_COST
    row[Own.DELAY_SLOTS.value] = own.delay_slots
    row[Own.DISTANCE_M.value], row[Own.CLOSING_MPS.value] = _approach(state, own)
    row[Own.AIRTIME_S.value], row[Own.SENT.value] = own.route_ms / 1000, own.sent_a_slot
    if own.backlog:
        _write_urgency(state, node, now, row)
    if own.hops:
        _write_channel(state, node, now, row)
    for place in range(own.choices):
        _write_peer(state, node, own.choice[place], shift, now, peers[place])
    if own.choices > 1:  # the next hop in use shows as the cheapest
        column = Peer.AIRTIME_S.value
        peers[0, column] = min(peers[0, column], peers[1, column])


@compiled
def _write_urgency(state: State, node: int, now: float, row: Array) -> None:
    own, flows = state.nodes[node], state.flows[node]
    least_s, number = math.inf, own.first_flow
    while number != NOBODY:
        if flows[number].packets:
            least_s = min(least_s, state.entries[flows[number].first].deadline - now)
        number = flows[number].next
    high_s, medium_s = SUBQUEUE_LIMITS_S
    limit_s = high_s if least_s <= high_s else medium_s if least_s <= medium_s else math.inf
    total_s, urgent, of_messages, number = 0.0, 0, 0, own.first_flow
    while number != NOBODY:
        index = flows[number].first
        for _ in range(flows[number].packets):
            entry = state.entries[index]
            total_s += entry.deadline - now
            urgent += entry.deadline - now <= limit_s
            of_messages += not state.offers[entry.offer].is_datagram
            index = entry.next
        number = flows[number].next
    row[Own.TIME_LEFT_S.value], row[Own.MEAN_TIME_LEFT_S.value] = least_s, total_s / own.backlog
    row[Own.URGENT.value], row[Own.MESSAGE_SHARE.value] = urgent, of_messages / own.backlog


@compiled
def _write_channel(state: State, node: int, now: float, row: Array) -> None:
    own, packets, airtime_ms = state.nodes[node], 0, 0.0
    for other in range(state.episode.nodes):
        link = state.links[node, other]
        if link.backlog and now < link.advert_until:
            packets += link.backlog
            airtime_ms += link.backlog * link.advert_ms
    row[Own.SHARED.value], row[Own.CONTENDED.value] = 1, own.is_contended
    row[Own.BUSY.value] = own.air_heard / own.air_full
    row[Own.OTHERS_BUSY.value] = (own.air_heard - own.air_own) / own.air_full
    row[Own.CONGESTED.value] = window.is_congested(own, now)
    row[Own.QUEUE_DELAY_S.value] = window.delay_s(own, now)
    row[Own.RIVAL_BACKLOG.value] = packets
    row[Own.RIVAL_AIRTIME_S.value] = airtime_ms / 1000 / max(packets, 1)
    row[Own.FAIR_AIRTIME_S.value] = FAIR_AIRTIME_S
    row[Own.USUAL_BUSY.value] = own.usual_busy
    begun_here = state.flows[node, 2 * node].packets + state.flows[node, 2 * node + 1].packets
    row[Own.OWN_SHARE.value] = begun_here / max(own.backlog, 1)


@compiled
def _write_peer(state: State, node: int, other: int, shift: int, now: float, row: Array) -> None:
    link, slot_s = state.links[node, other], state.episode.slot_s
    row[Peer.PRESENT.value], row[Peer.ID.value] = 1, other
    row[Peer.RATE.value] = slot_rate(state.episode, link)
    row[Peer.FREE.value] = max(0, BUFFER_PACKETS * 15 // 16 - link.backlog - link.in_flight)
    row[Peer.BACKLOG.value] = link.backlog
    row[Peer.COST.value] = min(max(link.hops - shift, 1), UNREACHABLE_COST) if link.hops else 0
    row[Peer.DELAY_SLOTS.value] = link.delay_slots
    row[Peer.DISTANCE_M.value], row[Peer.CLOSING_MPS.value] = _approach(state, link)
    row[Peer.GROUND_RATE.value] = link.direct_rate_pps * slot_s
    row[Peer.AGE_SLOTS.value] = max(0, int((now - link.beacon_at) / link.interval_s - 0.5))
    row[Peer.AIRTIME_S.value], row[Peer.LINK_AIRTIME_S.value] = link.total_ms / 1000, link.airtime_s
    row[Peer.LINK_LASTS_S.value] = min(link.lasts_s, LONGEST_LIFETIME_S)
    row[Peer.PATH_LASTS_S.value] = min(path_lasts_s(link, now), LONGEST_LIFETIME_S)
    row[Peer.BUSY.value] = link.air_heard / state.nodes[node].air_full
    row[Peer.SENT.value], row[Peer.WAIT_S.value] = link.sent_pps * slot_s, link.wait_s


@compiled
def _approach(state: State, placed: Records) -> tuple[float, float]:
    if not state.episode.has_positions:
        return math.nan, math.nan
    ground, squared, closing = state.nodes[state.episode.nodes - 1], 0.0, 0.0
    for axis in range(3):
        ahead_m = ground.position_m[axis] - placed.position_m[axis]
        squared += ahead_m * ahead_m
        closing += ahead_m * placed.velocity_mps[axis]
    return math.sqrt(squared), closing / max(math.sqrt(squared), 1e-3)
