"""A router's turns: its slot, its timers, a frame's arrival, and sending what it may."""

import math

from training.simulator.contention import (
    admission,
    neighbours,
    planning,
    queues,
    recovery,
    reports,
    window,
)
from training.simulator.contention.compiling import compiled
from training.simulator.contention.records import (
    ACK,
    AVOIDED,
    BEACON,
    DATA,
    EXPIRED,
    NOBODY,
    RESTING,
    SHED,
    SILENT,
    UNKNOWN,
    UP,
    State,
    wake,
)
from training.simulator.contention.routes import carries_routes
from training.simulator.records import Records
from uav_router.policy.wifi import SENT_GAIN
from uav_router.protocol.forwarding import forwarder
from uav_router.protocol.link.link import AVOID_AFTER_TIMEOUTS, REST_AFTER_TIMEOUTS
from uav_router.protocol.link.neighbours import COST_INTERVAL_S, FIT_INTERVAL_S
from uav_router.protocol.security.authenticator import fresh_for_s
from uav_router.protocol.wire.packet import ack_delay_s


@compiled
def begin_slot(state: State, node: int, slot: int, now: float) -> int:
    """Returns the packets to plan for: those that wait, and those that are expected."""
    episode, own = state.episode, state.nodes[node]
    for other in range(episode.nodes):
        link = state.links[node, other]
        if link.state == UNKNOWN:
            continue
        if now >= link.load_until:
            planning.forget_load(link)
        if link.state == SILENT:
            if now - link.heard_at > fresh_for_s(link.interval_s):
                link.state = UNKNOWN
                planning.forget_load(link)
        elif neighbours.has_fallen_silent(link, now):
            link.state = SILENT
            _lose_link(state, node, other, now)
    every = math.ceil(COST_INTERVAL_S / episode.slot_s - 1e-6)
    if (slot + node) % every == 0:
        fits = (slot + node) // every % round(FIT_INTERVAL_S / COST_INTERVAL_S) == 0
        neighbours.update_costs(state, node, every * episode.slot_s, fits, now)
    if node == episode.nodes - 1:
        return 0
    queues.expire(state, node, now)
    expected = min(own.credits_earned, own.sent_in_passing)
    own.sent_a_slot += SENT_GAIN * (own.sent_in_slot - own.sent_a_slot)
    own.credits = own.credits_earned = own.sent_in_passing = own.sent_in_slot = 0
    admission.give_up_lost_messages(state, node, slot, now)
    planning.plan(state, node, now)
    own.is_holding, own.is_outdated = False, expected + own.backlog == 0
    if not own.is_outdated:
        _probe_ahead(state, node, now)
    return own.backlog + expected


@compiled
def on_timer(state: State, node: int, now: float) -> None:
    own, next_at = state.nodes[node], math.inf
    if now >= own.beacon_at:
        reports.send_beacon(state, node, now)
    for other in range(state.episode.nodes):
        link = state.links[node, other]
        if link.state == UNKNOWN:
            continue
        if now >= link.owed_at:
            reports.send_ack(state, node, other, now)
        if link.in_flight or link.timeouts:
            if now >= recovery.timeout_at(state, node, other):
                _on_timeout(state, node, other, now)
            next_at = min(next_at, recovery.timeout_at(state, node, other))
        next_at = min(next_at, link.owed_at)
    state.due[state.episode.nodes + node] = max(min(next_at, own.beacon_at), now)
    transmit(state, node, now, False)


@compiled
def receive(state: State, node: int, other: int, frame: Records, now: float) -> None:
    link = state.links[node, other]
    if frame.kind == BEACON:
        neighbours.hear(state, node, other, now)
        reports.hear_report(state, node, other, now)
        if link.timeouts:
            wake(state, node, max(recovery.timeout_at(state, node, other), now))
        return
    if link.state == UNKNOWN:
        return
    link.heard_at = now
    if frame.kind == ACK:
        recovery.on_ack(state, node, other, frame, now)
        if frame.has_report:
            reports.hear_report(state, node, other, now)
    else:
        by = now
        if frame.kind == DATA:
            by += ack_delay_s(max(state.offers[frame.offer].deadline - now, 0.0))
            _receive_data(state, node, other, frame, now)
        reports.owe_ack(state, node, other, frame, by, now)
    transmit(state, node, now, False)


@compiled
def transmit(state: State, node: int, now: float, is_new_slot: bool) -> None:
    own = state.nodes[node]
    while own.backlog:
        if own.is_outdated:
            planning.replan(state, node, now)
        other = _link_with_room(state, node, now)
        if other == NOBODY:
            return
        flow, link = queues.choose(state, node), state.links[node, other]
        head = state.entries[flow.first]
        if head.deadline <= now + 0.001:
            queues.drop_due(state, node, flow, now + 0.001, EXPIRED)
        elif _gives_way(state, own, flow, link, now):
            queues.drop_due(state, node, flow, head.deadline, SHED)
        else:
            if own.backlog > flow.packets:
                queues.charge(own, flow, 1 / own.outflow_pps)
            recovery.send(state, node, other, queues.pop(state, node, flow), now)
            own.sent_in_slot += 1
            own.sent_in_passing += not is_new_slot
            if other == own.direct and not own.is_contended:
                continue
            if link.quota:
                link.quota -= 1
            else:
                own.credits -= 1


@compiled
def _link_with_room(state: State, node: int, now: float) -> int:
    own, links = state.nodes[node], state.links[node]
    goes_direct = own.direct != NOBODY and not own.is_contended
    if goes_direct and recovery.has_room(own, links[own.direct], now):
        return own.direct
    for on_credit in range(2 if own.credits > 0 and not own.is_holding else 1):
        for place in range(own.quotas):
            link = links[own.order[place]]
            if (on_credit or link.quota) and recovery.has_room(own, link, now):
                return own.order[place]
    return NOBODY


@compiled
def _gives_way(state: State, own: Records, flow: Records, link: Records, now: float) -> bool:
    head = state.entries[flow.first]
    offer = state.offers[head.offer]
    has_successor = state.entries[flow.last].offer != head.offer
    is_backed_up = flow.packets > forwarder.LEAST_DATAGRAMS or window.is_congested(own, now)
    caution = forwarder.CAUTION if offer.is_datagram else 1.0
    return has_successor and is_backed_up and head.deadline <= now + caution * admission.way_s(link)


@compiled
def _receive_data(state: State, node: int, other: int, frame: Records, now: float) -> None:
    entry = state.entries[frame.entry]
    if entry.counter == frame.counter and entry.packet == frame.packet:
        entry.has_arrived = True
    state.nodes[node].data_frames += 1
    if node == state.episode.nodes - 1:
        admission.deliver(state, frame, now)
    else:
        admission.relay(state, node, other, frame, now)


@compiled
def _on_timeout(state: State, node: int, other: int, now: float) -> None:
    own, link = state.nodes[node], state.links[node, other]
    link.timeouts += 1
    recovery.probe(state, node, other, now)
    if link.timeouts >= AVOID_AFTER_TIMEOUTS and carries_routes(link):
        link.state = AVOIDED
        _lose_link(state, node, other, now)
    elif link.timeouts >= REST_AFTER_TIMEOUTS and link.state == UP:
        link.state = RESTING
        window.forget(state, node, other, now)
        planning.replan(state, node, now)
        if own.direct != NOBODY or own.downhill != NOBODY:
            recovery.recall(state, node, other)


@compiled
def _lose_link(state: State, node: int, other: int, now: float) -> None:
    if state.links[node, other].in_flight:
        window.forget(state, node, other, now)
        recovery.recall(state, node, other)
    if state.nodes[node].via == other:
        reports.reconsider(state, node, now)
    state.nodes[node].is_outdated = True


@compiled
def _probe_ahead(state: State, node: int, now: float) -> None:
    """Without a way on, ask the neighbours that had one. With one, time it before its first use."""
    own, links = state.nodes[node], state.links[node]
    if own.downhill != NOBODY:
        link = links[own.downhill]
        wait_s = forwarder.IDLE_PROBE_S if link.base_rtt_s else forwarder.FIRST_PROBE_S
        if link.in_flight == 0 and now - max(link.probed_at, link.answered_at) >= wait_s:
            recovery.probe(state, node, own.downhill, now)
    elif own.direct == NOBODY:
        for other in range(state.episode.nodes):
            link = links[other]
            is_down = link.state in (AVOIDED, SILENT) and now < link.advert_until
            if is_down and now - link.probed_at >= max(state.episode.slot_s, link.timeout_s):
                recovery.probe(state, node, other, now)
