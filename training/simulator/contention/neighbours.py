"""What beacons tell of a link, and its cost, after the router's `Neighbours`.

The radio's range is given, where a router has learned it by the time that traffic starts.
"""

import math

from training.simulator.contention import window
from training.simulator.contention.compiling import compiled
from training.simulator.contention.records import (
    AVOIDED,
    FAIR_AIRTIME_S,
    NEVER,
    NOBODY,
    SILENT,
    UNKNOWN,
    UP,
    State,
    uniform,
)
from training.simulator.contention.round_trips import add_peak, knows_rtt
from training.simulator.records import Records
from uav_router.protocol.link import air, cost, rate
from uav_router.protocol.link import neighbours as real
from uav_router.protocol.link.link import AVOID_AFTER_TIMEOUTS, SILENT_BEACONS, is_silence
from uav_router.protocol.link.pacer import MEASUREMENT_LASTS_S
from uav_router.protocol.link.radio_range import delivery_at
from uav_router.protocol.link.recovery import FIRST_TIMEOUT_S
from uav_router.protocol.position import time_to_part_s
from uav_router.protocol.reporter import ECHOES

_CLEAR = 0.95  # what a router's fit of the range takes collisions to leave


@compiled
def delivery(link: Records, overdue: int) -> float:
    return link.heard / (link.expected + overdue)


@compiled
def two_way_delivery(link: Records, overdue: int) -> float:
    forward = delivery(link, overdue)
    return forward if overdue > 1 or link.reverse == 0 else math.sqrt(forward * link.reverse)


@compiled
def has_fallen_silent(link: Records, now: float) -> bool:
    intervals = (now - link.heard_at) / link.interval_s
    return intervals >= SILENT_BEACONS and is_silence(intervals, delivery(link, 0))


@compiled
def count_data(link: Records, arrived: int, lost: int, now: float) -> None:
    frames = arrived + lost
    if lost or (frames and link.data_loss):
        loss = _data_loss(link, now)
        link.data_loss = loss + (lost / frames - loss) * frames / (frames + cost.DATA_MEMORY_FRAMES)
        link.data_at = now


@compiled
def hear(state: State, node: int, other: int, now: float) -> None:
    episode, link, sender = state.episode, state.links[node, other], state.nodes[other]
    is_new = link.state == UNKNOWN
    missed = 0 if is_new else min(sender.beacon_number - link.beacon_number - 1, real.MOST_MISSED)
    if is_new:
        _meet(link)
    if link.state in (UNKNOWN, SILENT):
        link.state = AVOIDED if link.timeouts >= AVOID_AFTER_TIMEOUTS else UP
        state.nodes[node].is_outdated = True
    link.beacon_number, link.interval_s = sender.beacon_number, sender.interval_s
    link.beacon_at = link.heard_at = now
    for axis in range(3):
        link.position_m[axis] = sender.position_m[axis]
        link.velocity_mps[axis] = sender.velocity_mps[axis]
    kept, weight = cost.fading(max(missed, 0), link.interval_s)
    link.expected, link.heard = link.expected * kept + weight, link.heard * kept + 1
    if episode.has_positions:
        own = state.nodes[node]
        predicted = delivery_at(_apart_m(own, link, 0.0, 0.0) / episode.range_m)
        link.placed, link.placed_heard = link.placed * kept + weight, link.placed_heard * kept + 1
        link.predicted = link.predicted * kept + weight * predicted * max(_CLEAR, own.clear)
    back = state.links[other, node]
    if back.state != UNKNOWN and uniform(episode) * sender.neighbours < ECHOES:
        link.reverse = delivery(back, 0)
    if is_new:
        _update_cost(state, node, link, now)


@compiled
def update_costs(state: State, node: int, elapsed_s: float, fits: bool, now: float) -> None:
    own, sent_s, others, best = state.nodes[node], 0.0, 0.0, real.LEAST_CLEAR
    for other in range(state.episode.nodes):
        link = state.links[node, other]
        if link.state == UNKNOWN:
            continue
        if fits:
            best = max(best, two_way_delivery(link, 0))
            if link.expected > cost.SETTLED_BEACONS and delivery(link, 0) < real.FADING:
                add_peak(own, real.RETRIES_S, now)
        if not link.was_used and link.rate_pps < 1 / FAIR_AIRTIME_S:
            link.rate_pps = min(
                1 / FAIR_AIRTIME_S, link.rate_pps * (1 + elapsed_s / rate.RECOVERY_S)
            )
        link.was_used = False
        _update_cost(state, node, link, now)
        sent_s += link.sent_frames * min(link.airtime_s, air.MOST_AIRTIME * FAIR_AIRTIME_S)
        link.sent_pps = air.smoothed(link.sent_pps, link.sent_frames / elapsed_s, elapsed_s)
        link.sent_pps, link.sent_frames = link.sent_pps * (link.sent_pps > 0.1), 0.0
        if link.state != SILENT:
            others += link.air_own * delivery(link, 0)
    if fits:
        own.clear = best
    own.air_own = air.smoothed(own.air_own, sent_s / elapsed_s, elapsed_s)
    own.air_heard = own.air_own + others
    is_congested = window.is_congested(own, now)
    own.air_full = air.full_level(own.air_full, own.air_heard, is_congested, elapsed_s)
    own.usual_busy = air.usual_level(own.usual_busy, own.air_heard / own.air_full, elapsed_s)


@compiled
def _meet(link: Records) -> None:
    link.expected, link.heard, link.reverse = cost.DOUBT_BEACONS, 0.0, 0.0
    link.placed = link.predicted = link.placed_heard = link.data_loss = 0.0
    link.rtt_s = link.last_rtt_s = link.base_rtt_s = link.jitter_s = link.air_own = 0.0
    link.distrusted_until = link.advert_until = link.load_until = link.data_at = NEVER
    link.probed_at = link.answered_at = link.data_acked_at = link.rate_at = NEVER
    link.reported_at = link.served_at = NEVER
    link.ack_due_at = link.owed_at = math.inf
    link.timeout_s, link.rate_pps = FIRST_TIMEOUT_S, 1 / FAIR_AIRTIME_S
    link.timeouts, link.data_acks, link.overdue_counter = 0, 0, NOBODY


@compiled
def _update_cost(state: State, node: int, link: Records, now: float) -> None:
    episode, own = state.episode, state.nodes[node]
    reach, link.lasts_s = math.nan, math.inf
    if episode.has_positions:
        if cost.contradicts(link.placed, link.predicted, link.placed_heard, link.reverse):
            link.distrusted_until = now + cost.DISTRUST_S
        if now >= link.distrusted_until:
            ahead_s = episode.predicts * max(real.LOOK_AHEAD_S, own.interval_s)
            age_s = episode.predicts * (now - link.beacon_at)
            reach = _apart_m(own, link, ahead_s, age_s) / episode.range_m
            if episode.predicts:
                link.lasts_s = _lifetime_s(own, link, age_s, real.USABLE_REACH * episode.range_m)
    overdue = max(0, int((now - episode.slot_s - link.beacon_at) / link.interval_s))
    share = min(two_way_delivery(link, overdue) / own.clear, 1.0)
    is_measured = now - link.rate_at < MEASUREMENT_LASTS_S
    is_measured &= not (episode.has_positions and window.is_congested(own, now))
    measured_s = 1 / link.rate_pps if is_measured else 0.0
    link.airtime_s = cost.link_cost_s(
        FAIR_AIRTIME_S, share, reach, measured_s, _data_loss(link, now)
    )
    if knows_rtt(link) and now - link.answered_at < real.ANSWER_LASTS_S:
        link.airtime_s = min(link.airtime_s, max(link.rtt_s, real.DOUBTED * FAIR_AIRTIME_S))


@compiled
def _data_loss(link: Records, now: float) -> float:
    if link.data_loss == 0:
        return 0.0
    return link.data_loss * math.exp((link.data_at - now) / cost.DATA_MEMORY_S)


@compiled
def _apart_m(own: Records, link: Records, ahead_s: float, age_s: float) -> float:
    squared = 0.0
    for axis in range(3):
        there_m = link.position_m[axis] + link.velocity_mps[axis] * (age_s + ahead_s)
        squared += (there_m - own.position_m[axis] - own.velocity_mps[axis] * ahead_s) ** 2
    return math.sqrt(squared)


@compiled
def _lifetime_s(own: Records, link: Records, age_s: float, reach_m: float) -> float:
    here, there, speed = own.position_m, link.position_m, link.velocity_mps
    offset_m = (
        there[0] + speed[0] * age_s - here[0],
        there[1] + speed[1] * age_s - here[1],
        there[2] + speed[2] * age_s - here[2],
    )
    mine = own.velocity_mps
    parting_mps = (speed[0] - mine[0], speed[1] - mine[1], speed[2] - mine[2])
    return time_to_part_s(offset_m, parting_mps, reach_m)
