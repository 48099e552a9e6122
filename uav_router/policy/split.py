"""From shares to packets: the paper's resampling, and rounding."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from uav_router.policy.view import ROUNDING_SLACK, Floats, Own, Peer, View


def feasible_packets(view: View) -> Floats:
    """The paper's c, [UAVs, N]: the link's rate or the candidate's room, whichever is less."""
    return np.minimum(view.peers[..., Peer.RATE], view.peers[..., Peer.FREE])


def with_rest_kept(sent: Floats) -> Floats:
    """Shares [UAVs, 1 + N] from the candidates' part of them."""
    kept = np.maximum(1 - sent.sum(1, keepdims=True), 0)
    return np.concatenate((kept, sent), axis=1, dtype=np.float32)


def shares_from_weights(weights: ArrayLike, view: View) -> Floats:
    """Weights on absent candidates are ignored, and a row without any holds all back."""
    shares, shape = np.array(weights, np.float32), (len(view.peers), 1 + view.peers.shape[1])
    if shares.shape != shape:
        raise ValueError(f"its shape is {list(shares.shape)}, and not [UAVs, 1 + N], {list(shape)}")
    shares[:, 1:][view.peers[..., Peer.PRESENT] == 0] = 0
    if not (np.isfinite(shares) & (shares >= 0)).all():
        raise ValueError("a weight is negative, infinite or NaN")
    shares[shares.sum(1) == 0, 0] = 1
    return shares / shares.sum(1, keepdims=True)


def in_places(shares: Floats, places: NDArray[np.intp], width: int) -> Floats:
    """Shares for `width` candidates, from shares for those of them that `places` names."""
    uavs, named = places.shape
    restored = np.zeros((uavs, 1 + width), np.float32)
    restored[:, 0] = shares[:, 0]
    restored[np.arange(uavs)[:, None], 1 + places] = shares[:, 1 : 1 + named]
    return restored


def resample(
    shares: Floats, queue: Floats, step_packets: Floats | float, tie_break: Floats | None = None
) -> Floats:
    """Keep the ⌈queue / step⌉ largest candidates and the kept share, and scale them to sum to 1.

    Among equal shares the lowest `tie_break` wins, or else the first.
    """
    lost = -shares[:, 1:]
    order = lost.argsort(1, kind="stable") if tie_break is None else np.lexsort((tie_break, lost))
    pruned = shares.copy()
    pruned[:, 1:] *= order.argsort(1) < np.maximum(queue / step_packets, 1)[:, None]
    return pruned / pruned.sum(1, keepdims=True)


def apportion(shares: Floats, view: View) -> NDArray[np.int32]:
    """Whole packets for each candidate, [UAVs, N], whether or not it can take them.

    The running total is rounded up, so a lone packet goes to the first candidate with a share.
    """
    queue = view.own[:, Own.TO_SPLIT, None]
    total = np.minimum(np.ceil(shares[:, 1:].cumsum(1) * queue - ROUNDING_SLACK), queue)
    counts = total.astype(np.int32)
    counts[:, 1:] -= counts[:, :-1].copy()
    return counts


def packet_counts(shares: Floats, view: View) -> NDArray[np.int32]:
    """Whole packets for each candidate under field rules, [UAVs, N]: never more than c."""
    return np.minimum(apportion(shares, view), feasible_packets(view).astype(np.int32))
