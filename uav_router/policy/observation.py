"""What the two networks are given: `ippo-dm`'s ratios, and the paper's observation.

A model file names the features that it was trained on, and gets just those. So features may be
added, but a name keeps its formula for good.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from uav_router.policy.features import OWN, PEERS, features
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
    scaled = _scaled(_PAPER_PEERS, (number, peers[..., Peer.DISTANCE_M], feasible))
    padded = np.zeros((len(peers), PAPER_CANDIDATES, len(_PAPER_PEERS)), np.float32)
    padded[:, : peers.shape[1]] = scaled[np.arange(len(peers))[:, None], places]
    own = (view.own[:, Own.DISTANCE_M], priority(view), view.own[:, Own.TO_SPLIT])
    return Observation(_scaled(_PAPER_OWN, own), padded, places)


def _observe_ratios(view: View) -> Observation:
    uavs, width = view.peers.shape[:2]
    rows = zip(view.own.tolist(), view.peers.tolist(), strict=True)
    values = np.array([features(own, peers, view.slot_s) for own, peers in rows], np.float32)
    own, peers = np.split(values.reshape(uavs, len(OWN) + width * len(PEERS)), [len(OWN)], 1)
    return Observation(own.copy(), peers.reshape(uavs, width, len(PEERS)).copy())


RATIOS = Layout(OWN, PEERS, _observe_ratios)
PAPER = Layout(
    tuple(f"{name} / {_PAPER_SCALES[name]}" for name in _PAPER_OWN),
    tuple(f"{name} / {_PAPER_SCALES[name]}" for name in _PAPER_PEERS),
    _observe_paper,
    relays_only=True,
)
