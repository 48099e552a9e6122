"""What the two networks are given: `ippo-dm`'s ratios, and the paper's observation.

A model file names the features that it was trained on, and gets just those. So features may be
added, but a name keeps its formula for good.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from uav_router.policy.split import feasible_packets, in_places
from uav_router.policy.view import SUBQUEUE_LIMITS_S, Floats, Own, Peer, View

PAPER_CANDIDATES = 8


@dataclass(frozen=True)
class Observation:
    own: Floats  # [UAVs, own features]
    peers: Floats  # [UAVs, N, peer features]; the first is above 0 for those that may be used
    places: NDArray[np.intp] | None = None  # each row of `peers` in the view, if reordered

    def in_view_order(self, shares: Floats, view: View) -> Floats:
        """Shares for the view's candidates, from shares for the rows of `peers`."""
        if self.places is None:
            return shares
        return in_places(shares, self.places, view.peers.shape[1])


@dataclass(frozen=True)
class Layout:
    own: tuple[str, ...]
    peers: tuple[str, ...]
    compute: Callable[[View], Observation]
    relays_only: bool = False  # the actor splits what the destination's own links leave over
    columns: tuple[list[int], list[int]] | None = None  # of what `compute` gives, if not all

    def observe(self, view: View) -> Observation:
        seen = self.compute(view)
        if self.columns is None:
            return seen
        own, peers = self.columns
        return Observation(seen.own[:, own], seen.peers[..., peers], seen.places)

    def with_only(self, own: Sequence[str], peers: Sequence[str]) -> "Layout":
        if (tuple(own), tuple(peers)) == (self.own, self.peers):
            return self
        if not (set(own) <= set(self.own) and set(peers) <= set(self.peers)):
            raise ValueError("it was trained on other features than this release computes")
        if tuple(peers[:1]) != self.peers[:1]:
            raise ValueError(f"its first feature of a candidate is not '{self.peers[0]}'")
        columns = [*map(self.own.index, own)], [*map(self.peers.index, peers)]
        return Layout(tuple(own), tuple(peers), self.compute, self.relays_only, columns)


def priority(view: View) -> Floats:
    """The most urgent sub-queue that holds packets: 1 for high to 3 for low."""
    return 1 + np.searchsorted(SUBQUEUE_LIMITS_S, view.own[:, Own.TIME_LEFT_S]).astype(np.float32)


_PAPER_SCALES = {"distance_m": 1400, "priority": 3, "to_split": 5000, "id + 1": 35, "c": 1000}
_PAPER_OWN = ("distance_m", "priority", "to_split")
_PAPER_PEERS = ("id + 1", "distance_m", "c")


def _scaled(names: tuple[str, ...], columns: tuple[Floats, ...]) -> Floats:
    scales = np.array([_PAPER_SCALES[name] for name in names], np.float32)
    return np.fmax(np.stack(columns, axis=-1) / scales, 0)  # an unknown distance reads as 0


def _observe_paper(view: View) -> Observation:
    """The first eight candidates in order of id, padded with zeros."""
    peers = view.peers[:, :PAPER_CANDIDATES]
    number = peers[..., Peer.ID] + peers[..., Peer.PRESENT]
    places = np.where(number > 0, number, np.inf).argsort(1)
    feasible = feasible_packets(view)[:, :PAPER_CANDIDATES]
    features = _scaled(_PAPER_PEERS, (number, peers[..., Peer.DISTANCE_M], feasible))
    padded = np.zeros((len(peers), PAPER_CANDIDATES, len(_PAPER_PEERS)), np.float32)
    padded[:, : peers.shape[1]] = features[np.arange(len(peers))[:, None], places]
    own = (view.own[:, Own.DISTANCE_M], priority(view), view.own[:, Own.TO_SPLIT])
    return Observation(_scaled(_PAPER_OWN, own), padded, places)


# docs/method.md says what each one means.
_OWN = (
    *("queue", "is_stream", "demand", "fill", "buffer", "urgency", "mean_urgency", "delay"),
    *("lateness", "nearness", "direct_rate", "approach", "unplaced", "shared", "others_busy"),
)
_PEERS = (
    *("present", "reach", "rate", "direct", "apart", "dearer", "extra_cost", "over_route"),
    *("progress", "hops_saved", "link_share", "later", "next_fill", "next_queue"),
    *("next_direct_rate", "next_drain", "delay_saved", "distance_saved", "next_approach"),
    *("age", "link_ending", "path_ending", "next_busy", "radio_busy", "radio_congested"),
)
REACH = _PEERS.index("reach")
REACH_SCALE = 4


def _observe_ratios(view: View) -> Observation:
    """Features are computed with their axis first, where each is one contiguous array."""
    own, peer, slot_s = *columns_first(view), view.slot_s
    is_present = peer[Peer.PRESENT] > 0
    link = np.maximum(peer[Peer.RATE].max(1, keepdims=True), 1)
    packets, buffer = np.maximum(own[Own.TO_SPLIT], 1), own[Own.BUFFER]
    delay, their_delay = own[Own.DELAY_SLOTS], peer[Peer.DELAY_SLOTS]
    distance_m, their_distance_m = own[Own.DISTANCE_M] + 1, peer[Peer.DISTANCE_M] + 1
    left_slots = own[Own.TIME_LEFT_S] / slot_s + 1
    mine = (
        np.log(packets / link).clip(-4, 4) / 2,
        own[Own.TO_SPLIT] > own[Own.BACKLOG],
        np.tanh(own[Own.DEMAND] / link),
        2 * own[Own.BACKLOG] / buffer - 1,
        np.tanh(np.log(buffer / link / 6) / 2),
        2 * np.exp(left_slots / -14),
        2 * np.exp(own[Own.MEAN_TIME_LEFT_S] / (-28 * slot_s)),
        np.log1p(delay) / 2 - 1,
        np.tanh(delay / left_slots),
        2 / np.maximum(own[Own.COST], 1) - 1,
        np.minimum(own[Own.GROUND_RATE] / link, 2),
        squashed(10 * own[Own.CLOSING_MPS] / distance_m),
        np.isnan(distance_m),
        own[Own.SHARED],
        own[Own.OTHERS_BUSY],
    )
    path_s = np.where(is_present, peer[Peer.AIRTIME_S], 1e3).clip(1e-9, 1e3)
    link_s, route_s = peer[Peer.LINK_AIRTIME_S].clip(1e-9, 1e3), own[Own.AIRTIME_S].clip(1e-9, 1e3)
    dearer = np.log(path_s / path_s.min(1, keepdims=True))
    latency_s = np.where(is_present & (path_s <= 2 * route_s), peer[Peer.LATENCY_S], 1e3)
    backlog, direct_rate = peer[Peer.BACKLOG], peer[Peer.GROUND_RATE]
    theirs = (
        is_present,
        np.log(np.maximum(feasible_packets(view) / packets, 1e-6)) / REACH_SCALE,
        2 * peer[Peer.RATE] / link - 1,
        peer[Peer.DIRECT],
        peer[Peer.APART],
        np.tanh(8 * dearer),
        np.minimum(dearer, 3),
        np.log(path_s / route_s).clip(-1, 3),
        ((route_s - path_s) / link_s + 1).clip(-1, 1),
        (own[Own.COST] - peer[Peer.COST]).clip(-2, 2),
        np.minimum(link_s / path_s, 1),
        np.tanh(2 * (peer[Peer.LATENCY_S] - latency_s.min(1, keepdims=True)).clip(0) / slot_s),
        2 * backlog / np.maximum(backlog + peer[Peer.FREE], 1) - 1,
        np.tanh(backlog / link / 2),
        np.minimum(direct_rate / link, 2),
        np.minimum(backlog / np.maximum(6 * direct_rate, 1), 1.5) * (direct_rate > 0),
        3 * (delay - their_delay) / (delay + their_delay + 2),
        2 * squashed(np.log(distance_m / their_distance_m)),
        squashed(10 * peer[Peer.CLOSING_MPS] / their_distance_m),
        np.tanh(peer[Peer.AGE_SLOTS] / 2),
        np.exp(peer[Peer.LINK_LASTS_S] / -3),
        np.exp(peer[Peer.PATH_LASTS_S] / -3),
        np.minimum(peer[Peer.BUSY], 2),
        peer[Peer.RADIO_BUSY],
        peer[Peer.RADIO_CONGESTED],
    )
    return gathered(mine, theirs, is_present)


def columns_first(view: View) -> tuple[Floats, Floats]:
    """[columns, UAVs, 1] and [columns, UAVs, N]."""
    own, peers = view.own.T[..., None], view.peers.transpose(2, 0, 1)
    return np.ascontiguousarray(own), np.ascontiguousarray(peers)


def gathered(own: Sequence[NDArray], peers: Sequence[NDArray], present: NDArray) -> Observation:
    """From one array for each feature. An unused row is all zeros."""
    rows = (np.array(peers, np.float32) * present).transpose(1, 2, 0).copy()
    return Observation(np.concatenate(own, axis=1, dtype=np.float32), rows)


def squashed(geometry: NDArray) -> NDArray:
    """tanh, and 0 where a position is unknown."""
    result = np.tanh(geometry)
    result[np.isnan(result)] = 0
    return result


RATIOS = Layout(_OWN, _PEERS, _observe_ratios)
PAPER = Layout(
    tuple(f"{name} / {_PAPER_SCALES[name]}" for name in _PAPER_OWN),
    tuple(f"{name} / {_PAPER_SCALES[name]}" for name in _PAPER_PEERS),
    _observe_paper,
    relays_only=True,
)
