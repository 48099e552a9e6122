"""The window that all links of a radio share, after the router's `SharedWindow`."""

import math

from training.simulator.contention.compiling import compiled
from training.simulator.contention.records import State
from training.simulator.records import Records
from uav_router.protocol.link.window import (
    CONGESTION_LASTS_S,
    MIXED_S,
    RATE_LASTS_S,
    RATE_MEMORY_S,
    busy_rate_pps,
    grown,
    should_shrink,
    shrunk,
)


@compiled
def room(own: Records) -> int:
    return int(own.window) - own.window_waiting


@compiled
def is_congested(own: Records, now: float) -> bool:
    return now - own.shrunk_at < CONGESTION_LASTS_S


@compiled
def delay_s(own: Records, now: float) -> float:
    return max(own.window_delay_s, 0.0) if now - own.window_advanced_at < RATE_LASTS_S else 0.0


@compiled
def rate_pps(own: Records, now: float) -> float:
    return busy_rate_pps(own.busy_frames, own.busy_s, now - own.measured_at)


@compiled
def on_sent(own: Records, other: int, now: float) -> None:
    if own.window_waiting and own.last_link != other:
        own.mixed_at = now
    own.last_link = other
    own.window_waiting += 1
    if room(own) <= 0 and not own.window_was_full:
        own.window_was_full, own.window_busy_since = True, now


@compiled
def on_ack(state: State, node: int, end: int, rtt_s: float, base_s: float, now: float) -> None:
    own = state.nodes[node]
    own.least_base_s = min(own.least_base_s, base_s)
    if now - own.mixed_at < MIXED_S:
        base_s = own.least_base_s
    frames = own.window_waiting - _waiting(state, node, max(end, own.window_end))
    if frames <= 0:
        return
    own.window_waiting -= frames
    own.window_end, own.window_advanced_at = end, now
    if own.window_was_full:
        kept = math.exp((own.measured_at - now) / RATE_MEMORY_S)
        own.busy_frames = kept * own.busy_frames + frames
        own.busy_s = kept * own.busy_s + now - own.window_busy_since
        own.measured_at = now
    queued_s, own.window_delay_s = min(rtt_s - base_s, own.window_delay_s), rtt_s - base_s
    if not should_shrink(own.window, queued_s):
        own.window = grown(own.window, frames, queued_s, own.window_delay_s, own.window_was_full)
    elif now - own.shrunk_at > rtt_s:
        own.window, own.shrunk_at = shrunk(own.window, queued_s, base_s), now
    own.window_was_full, own.window_busy_since = room(own) <= 0, now


@compiled
def forget(state: State, node: int, other: int, now: float) -> None:
    own = state.nodes[node]
    state.links[node, other].forgotten_end = own.counter
    waiting = _waiting(state, node, own.window_end)
    if waiting < own.window_waiting:
        own.window_waiting, own.window_was_full, own.mixed_at = waiting, False, now


@compiled
def _waiting(state: State, node: int, end: int) -> int:
    frames = 0
    for other in range(state.episode.nodes):
        link = state.links[node, other]
        index = link.first
        for _ in range(link.in_flight):
            frames += state.entries[index].counter >= max(end, link.forgotten_end)
            index = state.entries[index].next
    return frames
