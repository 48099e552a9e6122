"""The policies that are written down rather than learned. None has memory or admission control.

An unknown distance is NaN, and so is never nearer than anything.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from uav_router.policy.base import Admission
from uav_router.policy.split import feasible_packets, resample, with_rest_kept
from uav_router.policy.view import Floats, Own, Peer, View

PAPER_STEP_PACKETS = 300.0
SPILL = 1.25  # on one channel, a path is worth using up to this many times the best one's airtime


@dataclass(frozen=True)
class Rule:
    name: str
    shares: Callable[[View, np.random.Generator], Floats]
    needs_beacons: bool = False
    weighs_air: bool = False
    admission: Admission = field(default_factory=Admission)

    def initial_state(self, uavs: int) -> Floats:
        return np.zeros((uavs, 0), np.float32)

    def split(self, view: View, state: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return self.shares(view, rng), state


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
    """The path of least airtime, then those nearly as good. Links that are apart add up."""
    airtime_s, is_present = view.peers[..., Peer.AIRTIME_S], view.peers[..., Peer.PRESENT] > 0
    best_s = np.where(is_present, airtime_s, np.inf).min(1, keepdims=True)
    best_s = np.where(
        view.own[:, Own.GROUND_RATE, None] > 0, view.own[:, Own.AIRTIME_S, None], best_s
    )
    is_near = is_present & (airtime_s <= SPILL * best_s) & np.isfinite(airtime_s)
    # Far above any score of backpressure's, and in the order of the rows, which is the best first.
    shared_score = is_near * np.float32(100)
    score = np.where(view.peers[..., Peer.APART] > 0, backpressure_score(view), shared_score)
    return with_rest_kept(backpressure_shares(view, score))


RULES: dict[str, Rule] = {
    rule.name: rule
    for rule in (
        Rule("greedy", _greedy),
        Rule("heuristic", _heuristic),
        Rule("fill", _fill),
        Rule("backpressure", _backpressure, needs_beacons=True),
        Rule("airtime", _airtime, needs_beacons=True),
    )
}
