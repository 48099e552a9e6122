"""What routers tell each other in beacons and acknowledgements. Knowledge is as stale as these."""

import math

from training.simulator.contention import mac, routes
from training.simulator.contention.compiling import compiled
from training.simulator.contention.records import (
    ACK,
    ASSUMED_BROADCAST_BPS,
    BEACON,
    BEACON_FLOOR_S,
    CONTROL,
    NEVER,
    NOBODY,
    PROBE,
    SILENT,
    UNKNOWN,
    State,
    uniform,
    wake,
)
from training.simulator.records import Records
from uav_router.protocol.forwarding.forwarder import LOAD_LASTS_BEACONS, LOAD_LASTS_S
from uav_router.protocol.link import beacon_timer
from uav_router.protocol.reporter import SERVED_FOR_S
from uav_router.protocol.routing.advertiser import HOLD_ROUNDS, LEAST_TURNS
from uav_router.protocol.routing.destination import MAX_HOPS

_ACK_BYTES, _REPORT_BYTES = 70, 55


def beacon_bytes(nodes: int) -> int:
    """The mean size of a router's beacon, which routes and echoes make grow with the swarm."""
    return min(159 + 10 * nodes, 249 + 3 * nodes, 409)


@compiled
def send_beacon(state: State, node: int, now: float) -> None:
    episode, own = state.episode, state.nodes[node]
    own.neighbours = 0
    for other in range(episode.nodes):
        own.neighbours += state.links[node, other].state not in (UNKNOWN, SILENT)
    is_busy = own.data_frames > beacon_timer.BUSY_PPS * (now - own.beaconed_at + BEACON_FLOOR_S)
    budgeted_s = beacon_timer.interval_s(
        own.neighbours, episode.beacon_bytes, ASSUMED_BROADCAST_BPS, is_busy
    )
    own.interval_s = max(BEACON_FLOOR_S, budgeted_s)
    own.beacon_at = now + own.interval_s * (1 - beacon_timer.JITTER * uniform(episode))
    own.beacon_credit = min(
        own.beacon_credit + beacon_timer.CREDIT_PER_BEACON, beacon_timer.MOST_CREDIT
    )
    own.beaconed_at, own.data_frames = now, 0
    own.beacon_number += 1
    if node == episode.nodes - 1:
        own.seqno, own.advertised_ms = own.seqno + 1, 0.0
    else:
        routes.advertise(state, node, now)
    mac.enqueue(state, node, CONTROL, BEACON, NOBODY, now).size_bytes = episode.beacon_bytes


@compiled
def reconsider(state: State, node: int, now: float) -> None:
    """A route that has been won or lost brings the next beacon forward."""
    own, before = state.nodes[node], state.nodes[node].via
    routes.select(state, node, now)
    own.is_outdated |= own.via != before
    if (own.route_ms == math.inf) != (own.advertised_ms == math.inf) and own.beacon_credit >= 1:
        soon = now + BEACON_FLOOR_S * uniform(state.episode)
        if soon < own.beacon_at - BEACON_FLOOR_S:
            own.beacon_credit, own.beacon_at = own.beacon_credit - 1, soon
            wake(state, node, soon)


@compiled
def hear_report(state: State, node: int, other: int, now: float) -> None:
    episode, link, sender = state.episode, state.links[node, other], state.nodes[other]
    link.air_own, link.air_heard = sender.air_own, sender.air_heard
    if node == episode.nodes - 1:
        return
    if other != episode.nodes - 1:
        link.load_at = now
        link.load_until = now + max(LOAD_LASTS_S, LOAD_LASTS_BEACONS * link.interval_s)
        link.backlog, link.route_lasts_s = sender.backlog, sender.lasts_s
        link.direct_rate_pps, link.path_rate_pps = sender.direct_rate_pps, sender.path_rate_pps
        link.latency_s, link.wait_s = sender.latency_s, sender.wait_s
        link.delay_slots = sender.delay_slots
    if sender.advertised_ms < math.inf and sender.advertised_hops < MAX_HOPS:
        rounds = math.ceil((episode.nodes - 1) / LEAST_TURNS)
        hold_s = max(1.0, HOLD_ROUNDS * rounds * link.interval_s)
        routes.hear(link, sender.seqno, sender.advertised_ms, sender.advertised_hops, hold_s, now)
    else:
        link.advert_until = NEVER
    if state.nodes[node].via in (NOBODY, other):
        reconsider(state, node, now)


@compiled
def owe_ack(state: State, node: int, other: int, frame: Records, by: float, now: float) -> None:
    link = state.links[node, other]
    link.received_end, link.newest_sent_at, link.newest_at = frame.counter + 1, frame.sent_at, now
    link.owed_frames += 1
    if frame.kind == PROBE:
        link.reported_at = NEVER
    if frame.kind == PROBE or link.owed_frames >= frame.ack_every:
        send_ack(state, node, other, now)
    elif by < link.owed_at:
        link.owed_at = by
        wake(state, node, by)


@compiled
def send_ack(state: State, node: int, other: int, now: float) -> None:
    link = state.links[node, other]
    link.owed_frames, link.owed_at = 0, math.inf
    frame = mac.enqueue(state, node, CONTROL, ACK, other, now)
    frame.counter, frame.sent_at = link.received_end, link.newest_sent_at + now - link.newest_at
    is_due = now - link.reported_at >= state.episode.slot_s
    frame.has_report = is_due and now - link.served_at < SERVED_FOR_S
    frame.size_bytes = _ACK_BYTES + _REPORT_BYTES * frame.has_report
    if frame.has_report:
        link.reported_at = now
        routes.advertise(state, node, now)
