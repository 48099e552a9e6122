"""What acknowledgements tell of a link: its round trip, its timeout and its rate."""

import math

from training.simulator.contention.compiling import compiled
from training.simulator.contention.records import NEVER
from training.simulator.records import Records
from uav_router.protocol.link import rate, recovery


@compiled
def knows_rtt(link: Records) -> bool:
    return link.data_acks >= recovery.FIRST_ACKS


@compiled
def transit_s(link: Records) -> float:
    rtt_s = min(link.rtt_s, link.last_rtt_s)
    return recovery.one_way_s(rtt_s, link.base_rtt_s / 2, knows_rtt(link))


@compiled
def add_peak(own: Records, rtt_s: float, now: float) -> None:
    faded_s = own.peak_rtt_s * math.exp((own.peak_at - now) / recovery.PEAK_MEMORY_S)
    own.peak_rtt_s, own.peak_at = max(rtt_s, faded_s), now


@compiled
def measure_rtt(own: Records, link: Records, rtt_s: float, now: float) -> None:
    if link.rtt_s:
        link.deviation_s += (abs(rtt_s - link.rtt_s) - link.deviation_s) / 4
        link.jitter_s += rate.JITTER_GAIN * (abs(rtt_s - link.last_rtt_s) - link.jitter_s)
        link.rtt_s += (rtt_s - link.rtt_s) / 8
        link.base_rtt_s = min(link.base_rtt_s, rtt_s)
    else:
        link.rtt_s, link.deviation_s, link.base_rtt_s = rtt_s, rtt_s / 2, rtt_s
    link.last_rtt_s = rtt_s
    add_peak(own, rtt_s, now)
    least_s = recovery.MIN_TIMEOUT_S if knows_rtt(link) else recovery.FIRST_TIMEOUT_S
    timeout_s = max(link.rtt_s + 4 * link.deviation_s, own.peak_rtt_s, least_s)
    link.timeout_s = min(timeout_s, recovery.MAX_TIMEOUT_S)


@compiled
def measure_rate(link: Records, frames: int, rtt_s: float, now: float) -> None:
    """It rises with any faster sample, and falls only while the link's own queue stands."""
    if frames and link.sample_from != NEVER:
        link.least_rtt_s = min(link.least_rtt_s, rtt_s)
        link.sample_frames += frames
        if now - link.sample_from < max(rate.SAMPLE_S, min(rtt_s, rate.LONGEST_SAMPLE_S)):
            return
        sample_pps = link.sample_frames / (now - link.sample_from)
        slack_s = min(rate.JITTERS_ALLOWED * link.jitter_s, rate.MOST_SLACK_S)
        is_queued = link.least_rtt_s - link.base_rtt_s > rate.QUEUE_S / 2 + slack_s
        if sample_pps > link.rate_pps:
            link.rate_pps, link.rate_at = sample_pps, now
        elif is_queued and link.was_full:
            link.rate_pps, link.rate_at = rate.lowered(link.rate_pps, sample_pps), now
        link.was_full = False
    link.sample_from = now if link.in_flight or link.was_full else NEVER
    link.sample_frames, link.least_rtt_s = 0, math.inf
