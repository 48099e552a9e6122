"""Sending over one link: acknowledgements, timeouts and probes, after the router's `Link`."""

import math

from training.simulator.contention import mac, queues, window
from training.simulator.contention.compiling import compiled
from training.simulator.contention.neighbours import count_data, two_way_delivery
from training.simulator.contention.records import (
    AVOIDED,
    BEST_EFFORT,
    DATA,
    FRAME_BYTES,
    NEVER,
    NOBODY,
    PROBE,
    SILENT,
    UP,
    State,
    wake,
)
from training.simulator.contention.round_trips import add_peak, knows_rtt, measure_rate, measure_rtt
from training.simulator.records import Records
from uav_router.protocol.link import link as real_link
from uav_router.protocol.link.pacer import (
    ACK_FRAMES,
    ACK_SHARE,
    LONGEST_QUEUE_S,
    MIN_WINDOW_FRAMES,
    SLOW_WINDOW_FRAMES,
)
from uav_router.protocol.link.rate import QUEUE_S
from uav_router.protocol.link.recovery import FIRST_TIMEOUT_S, LONGEST_STALL_S, RTT_LASTS_S
from uav_router.protocol.wire.frame import FRAME_OVERHEAD_BYTES
from uav_router.protocol.wire.packet import ack_delay_s


@compiled
def has_room(own: Records, link: Records, now: float) -> bool:
    if link.in_flight >= real_link.most_in_flight(link.airtime_s, now - link.answered_at):
        return False
    is_link_full = link.in_flight >= _link_window(link)
    if is_link_full or (window.room(own) <= 0 and link.in_flight >= own.window_waiting):
        link.was_full = True
    return not is_link_full and window.room(own) > 0


@compiled
def send(state: State, node: int, other: int, index: int, now: float) -> None:
    own, link, entry = state.nodes[node], state.links[node, other], state.entries[index]
    if link.in_flight == 0:
        link.first, link.sample_from = index, NEVER
        if now - link.data_acked_at > RTT_LASTS_S:
            link.data_acks, link.timeout_s = 0, max(link.timeout_s, FIRST_TIMEOUT_S)
    else:
        state.entries[link.last].next = index
    link.last, link.was_used = index, True
    link.in_flight += 1
    most = ACK_SHARE * own.window if knows_rtt(link) else real_link.FIRST_ACK_FRAMES
    most = min(most, real_link.most_in_flight(link.airtime_s, now - link.answered_at))
    link.ack_every = int(min(ACK_FRAMES, ACK_SHARE * _link_window(link), most))
    if window.room(own) <= 1 and link.in_flight < link.ack_every:
        link.ack_every = 1
    entry.counter, entry.sent_at, entry.has_arrived = own.counter, now, False
    entry.ack_by = now + ack_delay_s(entry.deadline - now)
    link.ack_due_at = min(
        link.ack_due_at, now if link.in_flight >= link.ack_every else entry.ack_by
    )
    frame = mac.enqueue(state, node, BEST_EFFORT, DATA, other, now)
    frame.counter, frame.entry, frame.ack_every = own.counter, index, link.ack_every
    frame.offer, frame.packet = entry.offer, entry.packet
    frame.size_bytes = FRAME_BYTES
    if state.offers[entry.offer].is_datagram:
        frame.size_bytes = state.episode.datagram_bytes
    window.on_sent(own, other, now)
    own.counter += 1
    own.data_frames += 1
    link.sent_frames += frame.size_bytes / FRAME_BYTES
    state.episode.transmissions += 1
    wake(state, node, timeout_at(state, node, other))


@compiled
def probe(state: State, node: int, other: int, now: float) -> None:
    own, link = state.nodes[node], state.links[node, other]
    frame = mac.enqueue(state, node, BEST_EFFORT, PROBE, other, now)
    frame.counter, frame.size_bytes, link.probed_at = own.counter, FRAME_OVERHEAD_BYTES, now
    if link.in_flight and link.overdue_counter == NOBODY:
        link.overdue_counter, link.overdue_since = own.counter, min(link.ack_due_at, now)
    own.counter += 1


@compiled
def on_ack(state: State, node: int, other: int, ack: Records, now: float) -> None:
    own, link = state.nodes[node], state.links[node, other]
    if ack.counter <= link.answered_end:
        return
    link.answered_end, link.answered_at, link.timeouts = ack.counter, now, 0
    own.is_outdated |= link.state != UP
    link.state, arrived, lost = UP, 0, 0
    while link.in_flight and state.entries[link.first].counter < ack.counter:
        index = _take_first(state, link)
        if state.entries[index].has_arrived:
            arrived += 1
            queues.release(state, index)
        else:
            lost += 1
            _requeue(state, node, index)
    if link.overdue_counter != NOBODY and ack.counter <= link.overdue_counter:
        add_peak(own, min(now - link.overdue_since, LONGEST_STALL_S), now)
    link.overdue_counter = NOBODY
    if arrived:
        link.data_acks, link.data_acked_at = link.data_acks + 1, now
    rtt_s = now - ack.sent_at
    count_data(link, arrived, lost, now)
    measure_rtt(own, link, rtt_s, now)
    measure_rate(link, arrived, rtt_s, now)
    window.on_ack(state, node, ack.counter, rtt_s, link.base_rtt_s, now)
    link.ack_due_at = max(_next_ack_at(state, link), now)
    wake(state, node, timeout_at(state, node, other))


@compiled
def recall(state: State, node: int, other: int) -> None:
    link = state.links[node, other]
    while link.in_flight:
        _requeue(state, node, _take_first(state, link))
    link.ack_due_at = math.inf


@compiled
def timeout_at(state: State, node: int, other: int) -> float:
    own, link = state.nodes[node], state.links[node, other]
    if link.timeouts == 0:
        if link.in_flight == 0:
            return math.inf
        is_behind = state.entries[link.first].counter >= own.window_end
        return max(link.ack_due_at, own.window_advanced_at if is_behind else NEVER) + link.timeout_s
    if link.state == SILENT:
        return math.inf
    backoff = 2 ** min(max(link.timeouts - real_link.AVOID_AFTER_TIMEOUTS + 1, 0), 8)
    wait_s = min(link.timeout_s * backoff, real_link.LONGEST_PROBE_INTERVAL_S)
    if link.state == AVOIDED:
        wait_s /= max(two_way_delivery(link, 0), 0.3) ** 2
    return link.probed_at + max(wait_s, link.timeout_s)


@compiled
def _link_window(link: Records) -> float:
    slow = min(SLOW_WINDOW_FRAMES, link.rate_pps * LONGEST_QUEUE_S)
    wanted = link.rate_pps * (link.base_rtt_s + QUEUE_S + 2 * link.jitter_s)
    return max(MIN_WINDOW_FRAMES, slow, wanted if knows_rtt(link) else 0.0)


@compiled
def _take_first(state: State, link: Records) -> int:
    index = link.first
    link.first = state.entries[index].next
    link.in_flight -= 1
    return index


@compiled
def _requeue(state: State, node: int, index: int) -> None:
    queues.push(state, node, index)
    state.nodes[node].credits += 1


@compiled
def _next_ack_at(state: State, link: Records) -> float:
    due_at, index = math.inf, link.first
    for place in range(link.in_flight):
        entry = state.entries[index]
        if place + 1 >= link.ack_every:
            return min(due_at, entry.sent_at)
        due_at, index = min(due_at, entry.ack_by), entry.next
    return due_at
