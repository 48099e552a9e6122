"""The policies that are written down rather than learned. None has memory or admission control.

An unknown distance is NaN, and so is never nearer than anything.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from uav_router.policy.base import Admission, Answer
from uav_router.policy.load import Mask, shares_under_load
from uav_router.policy.split import feasible_packets, in_places, resample, with_rest_kept
from uav_router.policy.view import LOYALTY, UNREACHABLE_COST, WORTH_USING, Floats, Own, Peer, View

PAPER_STEP_PACKETS = 300.0
SPILL = 1.25  # on one channel, a path is worth using up to this many times the best one's airtime
_SAME_LATENCY_S = 0.008

Decide = Callable[[View, Floats, np.random.Generator], Answer]


@dataclass(frozen=True)
class Rule:
    name: str
    shares: Callable[[View, np.random.Generator], Floats]
    needs_beacons: bool = False
    relays_only: bool = False  # it is written for what the destination's own links leave over
    admission: Admission = field(default_factory=Admission)

    def initial_state(self, uavs: int) -> Floats:
        return np.zeros((uavs, 0), np.float32)

    def split(self, view: View, state: Floats, rng: np.random.Generator) -> Answer:
        if self.relays_only:
            return direct_first(self._decide, view, state, rng)
        return self._decide(view, state, rng)

    def _decide(self, view: View, state: Floats, rng: np.random.Generator) -> Answer:
        shares = self.shares(view, rng)
        return Answer(shares, shares, state)


def direct_first(decide: Decide, view: View, state: Floats, rng: np.random.Generator) -> Answer:
    """As in the paper, the destination gets what its links carry. `decide` splits the rest."""
    useful, is_direct = worth_using(view), view.peers[..., Peer.DIRECT] > 0
    rate = view.peers[..., Peer.RATE] * (useful & is_direct & _leads_its_channel(view, useful))
    direct = with_rest_kept(best_first(view, rate * 0, rate))
    relays, places = view.only(useful & ~is_direct)
    relays.own[:, Own.TO_SPLIT] = np.maximum(view.own[:, Own.TO_SPLIT] - rate.sum(1), 0)
    # Where a shorter route is too slow to use, the longer ones must still look like progress.
    hops = np.where(useful, view.peers[..., Peer.COST], UNREACHABLE_COST).min(1) + 1
    relays.own[:, Own.COST] = np.maximum(view.own[:, Own.COST], hops * view.own[:, Own.SHARED])
    rows, splits, state = relays.has_choice().nonzero()[0], [direct.copy(), direct], state.copy()
    if len(rows):
        *parts, state[rows] = decide(relays.select(rows), state[rows], rng)
        for split, part in zip(splits, parts, strict=True):
            rest = split[rows, :1] * in_places(part, places[rows], places.shape[1])
            split[rows, 0] = 0
            split[rows] += rest
    return Answer(splits[0], splits[1], state)


def worth_using(view: View) -> Mask:
    """The candidates that would neither waste the best path's air, nor hold its packets up."""
    own, peers = view.own, view.peers
    is_present, is_apart = peers[..., Peer.PRESENT] > 0, peers[..., Peer.APART] > 0
    if not own[:, Own.SHARED].any():
        return is_present
    airtime_s, route_s = peers[..., Peer.AIRTIME_S], own[:, Own.AIRTIME_S, None]
    is_nearer = airtime_s - peers[..., Peer.LINK_AIRTIME_S] < route_s
    is_cheap = is_present & ~is_apart & is_nearer & (airtime_s <= WORTH_USING * route_s)
    best_s = np.where(is_cheap, airtime_s, np.inf).min(1, keepdims=True)
    useful = is_present & (is_apart | (is_cheap & (airtime_s <= best_s * SPILL / LOYALTY)))
    # While a radio's own queue is the limit, a second next hop on it would only lengthen that.
    useful &= _leads_its_channel(view, useful) | (peers[..., Peer.RADIO_CONGESTED] == 0)
    return useful & ~_too_slow(view, useful & is_nearer)


def _leads_its_channel(view: View, among: Mask) -> Mask:
    is_apart = view.peers[..., Peer.APART] > 0
    return is_apart | ((among & ~is_apart).cumsum(1) == 1)


def _too_slow(view: View, among: Mask) -> Mask:
    """One packet on a slow path delays every later one of its flow.

    So such a path waits until there is more than the quicker ones carry in their head start.
    """
    own, peers = view.own, view.peers
    latency_s = peers[..., Peer.LATENCY_S]
    later_s = latency_s - np.where(among, latency_s, 1e9).min(1, keepdims=True)
    is_slow = among & (later_s > _SAME_LATENCY_S)
    quick_rate = (peers[..., Peer.RATE] * (among & ~is_slow)).sum(1, keepdims=True)
    packets = own[:, Own.TO_SPLIT] + (peers[..., Peer.BACKLOG] * among).max(1)
    is_stream = own[:, Own.TO_SPLIT, None] > own[:, Own.BACKLOG, None]
    return is_slow & (packets[:, None] <= 0.8 * quick_rate * (is_stream + later_s / view.slot_s))


def backpressure_score(view: View) -> Floats:
    """How much of each link to use, [UAVs, N]: none at 0 or below, all of it at 1 or above."""
    drop = view.own[:, None, _OWN_SCORED] - view.peers[..., _PEER_SCORED]
    hops, metres, packets = drop[..., 0], drop[..., 1], drop[..., 2]
    metres[np.isnan(metres)] = 0
    quarter_buffer = view.own[:, Own.BUFFER, None] / 4
    return hops + 0.3 * (metres / 300 + packets / quarter_buffer - 1)


_OWN_SCORED = np.array([Own.COST, Own.DISTANCE_M, Own.BACKLOG])
_PEER_SCORED = np.array([Peer.COST, Peer.DISTANCE_M, Peer.BACKLOG])


def best_first(view: View, score: Floats, allowance: Floats) -> Floats:
    """Each candidate's share, [UAVs, N], when they take their allowance in order of score."""
    queue = view.own[:, Own.TO_SPLIT, None]
    rows, order = np.arange(len(queue))[:, None], (-score).argsort(1, kind="stable")
    wanted = allowance[rows, order]
    left = np.maximum(queue - wanted.cumsum(1) + wanted, 0)
    packets = np.empty_like(allowance)
    packets[rows, order] = np.minimum(wanted, left)
    packets /= np.maximum(queue, 1)
    return packets


def backpressure_shares(view: View, score: Floats) -> Floats:
    """The candidates' part of the `backpressure` split."""
    return best_first(view, score, feasible_packets(view) * np.minimum(np.maximum(score, 0), 1))


def _distance_m(view: View) -> Floats:
    """Each candidate's distance to the ground station; infinite if unknown or absent."""
    known = np.fmin(view.peers[..., Peer.DISTANCE_M], np.inf)
    return np.where(view.peers[..., Peer.PRESENT] > 0, known, np.inf)


def _greedy(view: View, rng: np.random.Generator) -> Floats:
    distance_m = _distance_m(view)
    nearest = np.arange(distance_m.shape[1]) == distance_m.argmin(1)[:, None]
    return with_rest_kept((nearest & np.isfinite(distance_m)).astype(np.float32))


def _heuristic(view: View, rng: np.random.Generator) -> Floats:
    closer = _distance_m(view) < view.own[:, Own.DISTANCE_M, None]
    weights = np.concatenate((~closer.any(1, keepdims=True), closer), axis=1, dtype=np.float32)
    tie_break = rng.random(closer.shape, np.float32)
    return resample(weights, view.own[:, Own.TO_SPLIT], PAPER_STEP_PACKETS, tie_break)


def _fill(view: View, rng: np.random.Generator) -> Floats:
    distance_m = _distance_m(view)
    closer = distance_m < view.own[:, Own.DISTANCE_M, None]
    return with_rest_kept(best_first(view, -distance_m, feasible_packets(view) * closer))


def _backpressure(view: View, rng: np.random.Generator) -> Floats:
    return with_rest_kept(backpressure_shares(view, backpressure_score(view)))


def _airtime(view: View, rng: np.random.Generator) -> Floats:
    useful, is_limited = worth_using(view), view.own[:, Own.FAIR_SLOTS, None] > 0
    if not is_limited.any():
        return with_rest_kept(_with_air_to_spare(view, useful))
    both = shares_under_load(view, useful), _with_air_to_spare(view, useful)
    return with_rest_kept(np.where(is_limited, *both))


def _with_air_to_spare(view: View, useful: Mask) -> Floats:
    """The path of least airtime, then those nearly as good. Links that are apart add up."""
    peers = view.peers
    is_apart = peers[..., Peer.APART] > 0
    # Far above any score of backpressure's, and in the order of the rows, which is the best first.
    leads = (useful.cumsum(1) == 1) & (view.own[:, Own.SHARED, None] > 0)
    is_first = leads | ~is_apart | (peers[..., Peer.DIRECT] > 0)
    score = np.where(is_first, np.float32(100), backpressure_score(view) * is_apart) * useful
    return backpressure_shares(view, score)


RULES: dict[str, Rule] = {
    rule.name: rule
    for rule in (
        Rule("greedy", _greedy, relays_only=True),
        Rule("heuristic", _heuristic, relays_only=True),
        Rule("fill", _fill, relays_only=True),
        Rule("backpressure", _backpressure, needs_beacons=True, relays_only=True),
        Rule("airtime", _airtime, needs_beacons=True),
    )
}
