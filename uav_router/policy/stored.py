"""What only stored models need: the `field` actor of format 1, and the second actor of format 2.

Nothing here may change, since their weights were trained on exactly this.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from uav_router.policy.base import Admission, Answer, Policy
from uav_router.policy.graph import Graph
from uav_router.policy.observation import Layout, Observation
from uav_router.policy.rules import RULES, SPILL, backpressure_score
from uav_router.policy.split import feasible_packets, in_places, resample, with_rest_kept
from uav_router.policy.view import WORTH_USING, Floats, Own, Peer, View

_WIFI_CANDIDATES = 4
_LEAST_KEPT = 0.25  # a smaller share holds nothing back
_ALL_KEPT = 0.7  # from here on, it holds back all that it may
_GROWTH = 1.3
_STARVED = 0.05  # packets a slot, smoothed: one packet lifts it above this for six slots

# "Links" are multiples of the UAV's fastest link, so the radio's speed drops out. "Approach" is
# the share of the distance to the ground station that 10 s of flight would cover.
_FIELD_OWN = (
    "contested: clear ways down cannot take all of to_split",
    "2 fill - 1",
    "2 fill^3",
    "has a ground link",
    "ground_rate in links, up to 2",
    "urgency: 2 exp(-time_left / 14 slots)",
    "cut off",
    "log1p(delay_slots) / 2 - 1",
    "tanh(to_split in links / 4)",
    "tanh(log(buffer in links / 6) / 2)",
    "tanh(approach)",
    "position unknown",
)
_FIELD_PEERS = (
    "present",
    "backpressure's score",
    "reach: c / to_split",
    "2 fill - 1",
    "2 fill^3",
    "has a ground link",
    "ground_rate in links, up to 2",
    "backlog / ground_rate / 6 slots, up to 1.5",
    "2 rate in links - 1.4",
    "age_slots, up to 3",
    "3 delay saved / (sum of delays + 2)",
    "cost saved, within 1",
    "cost saved / 3",
    "urgency x cost saved, within 1",
    "gain: 2 tanh(log of the ratio of distances)",
    "cut off x gain",
    "tanh(approach)",
    "cut off x tanh(approach)",
)
_CLEAR_WAIT_SLOTS = 2
_CUT_OFF_COST = 9


def _observe_field(view: View) -> Observation:
    own, peer = _columns_first(view)
    link = np.maximum(peer[Peer.RATE].max(1, keepdims=True), 1)
    distance_m, their_distance_m = own[Own.DISTANCE_M] + 1, peer[Peer.DISTANCE_M] + 1
    delay, their_delay = own[Own.DELAY_SLOTS], peer[Peer.DELAY_SLOTS]
    score, feasible = backpressure_score(view), feasible_packets(view)
    saved = own[Own.COST] - peer[Peer.COST]

    clear = (saved > 0.5) & (their_delay < peer[Peer.COST] + _CLEAR_WAIT_SLOTS)
    clear_packets = (feasible * score.clip(0, 1) * clear).sum(1, keepdims=True)
    fill = own[Own.BACKLOG] / own[Own.BUFFER]
    urgency = 2 * np.exp(own[Own.TIME_LEFT_S] / (-14 * view.slot_s))
    cut_off = own[Own.COST] > _CUT_OFF_COST
    mine = (
        clear_packets < own[Own.TO_SPLIT],
        2 * fill - 1,
        2 * fill * fill * fill,
        own[Own.GROUND_RATE] > 0,
        np.minimum(own[Own.GROUND_RATE] / link, 2),
        urgency,
        cut_off,
        np.log1p(delay) / 2 - 1,
        np.tanh(own[Own.TO_SPLIT] / link / 4),
        np.tanh(np.log(own[Own.BUFFER] / link / 6) / 2),
        _squashed(10 * own[Own.CLOSING_MPS] / distance_m),
        np.isnan(distance_m),
    )

    backlog, ground_rate = peer[Peer.BACKLOG], peer[Peer.GROUND_RATE]
    their_fill = backlog / np.maximum(backlog + peer[Peer.FREE], 1)
    direct, step = ground_rate > 0, saved.clip(-1, 1)
    gain = 2 * _squashed(np.log(distance_m / their_distance_m))
    approach = _squashed(10 * peer[Peer.CLOSING_MPS] / their_distance_m)
    theirs = (
        peer[Peer.PRESENT],
        score,
        feasible / np.maximum(own[Own.TO_SPLIT], 1),
        2 * their_fill - 1,
        2 * their_fill * their_fill * their_fill,
        direct,
        np.minimum(ground_rate / link, 2),
        np.minimum(backlog / np.maximum(6 * ground_rate, 1), 1.5) * direct,
        2 * peer[Peer.RATE] / link - 1.4,
        np.minimum(peer[Peer.AGE_SLOTS], 3),
        3 * (delay - their_delay) / (delay + their_delay + 2),
        step,
        saved / 3,
        urgency * step,
        gain,
        cut_off * gain,
        approach,
        cut_off * approach,
    )
    return _gathered(mine, theirs, peer[Peer.PRESENT])


_WIFI_OWN = (
    "busy",
    "others_busy",
    "congested",
    "tanh(queue_delay / 2 slots)",
    "message_share",
    "log1p(to_split) / 3",
    "log1p(sent) / 2",
    "tanh(slots to drain at sent / slots left)",
    "tanh(time_left / 30 slots)",
    "tanh(mean_time_left / 10 slots)",
    "log(airtime / fair_airtime), up to 3",
    "hops / 2, up to 3",
    "log1p(rival_backlog) / 3",
    "tanh(log(airtime / rival_airtime)), or 0",
    "tanh(log((backlog x airtime) / (rival_backlog x rival_airtime)) / 2), or 0",
    "own_share",
    "usual_busy",
)
_WIFI_PEERS = (
    "present",
    "is first",
    "log(airtime / first's)",
    "log(link_airtime / fair_airtime), up to 3",
    "link_airtime / airtime",
    "is the destination",
    "hops / 2, up to 3",
    "log1p(backlog) / 3",
    "tanh(2 wait / time_left)",
    "exp(-link_lasts / 3 s)",
    "exp(-path_lasts / 3 s)",
    "tanh(2 (its busy - own))",
    "share of what was sent lately",
    "tanh(age_slots / 2)",
)


def _observe_wifi(view: View) -> Observation:
    own, peer = _columns_first(View(view.own, view.peers[:, :_WIFI_CANDIDATES], view.slot_s))
    slot_s, present = view.slot_s, peer[Peer.PRESENT]
    fair_s = np.maximum(own[Own.FAIR_AIRTIME_S], 1e-9)
    path_s = peer[Peer.AIRTIME_S].clip(1e-9, 1e3)
    best_s, link_s = path_s[:, :1], peer[Peer.LINK_AIRTIME_S].clip(1e-9, 1e3)
    left_s, packets = np.maximum(own[Own.TIME_LEFT_S], slot_s), own[Own.TO_SPLIT]
    rivals, dearer = own[Own.RIVAL_BACKLOG], np.log(best_s / (own[Own.RIVAL_AIRTIME_S] + 1e-9))
    has_rivals = rivals > 0
    mine = (
        own[Own.BUSY],
        own[Own.OTHERS_BUSY],
        own[Own.CONGESTED],
        np.tanh(own[Own.QUEUE_DELAY_S] / (2 * slot_s)),
        own[Own.MESSAGE_SHARE],
        np.log1p(packets) / 3,
        np.log1p(own[Own.SENT]) / 2,
        np.tanh(packets / (own[Own.SENT] + 1) * slot_s / left_s),
        np.tanh(left_s / (30 * slot_s)),
        np.tanh(own[Own.MEAN_TIME_LEFT_S] / (10 * slot_s)),
        np.minimum(np.log(best_s / fair_s), 3),
        np.minimum(own[Own.COST] / 2, 3),
        np.log1p(rivals) / 3,
        np.tanh(dearer) * has_rivals,
        np.tanh((dearer + np.log((packets + 1) / (rivals + 1))) / 2) * has_rivals,
        own[Own.OWN_SHARE],
        own[Own.USUAL_BUSY],
    )
    is_first = np.zeros_like(present)
    is_first[:, 0] = 1
    theirs = (
        present,
        is_first,
        np.log(path_s / best_s),
        np.minimum(np.log(link_s / fair_s), 3),
        np.minimum(link_s / path_s, 1),
        peer[Peer.COST] == 0,
        np.minimum(peer[Peer.COST] / 2, 3),
        np.log1p(peer[Peer.BACKLOG]) / 3,
        np.tanh(2 * peer[Peer.WAIT_S] / left_s),
        np.exp(peer[Peer.LINK_LASTS_S] / -3),
        np.exp(peer[Peer.PATH_LASTS_S] / -3),
        np.tanh(2 * (peer[Peer.BUSY] - own[Own.BUSY])),
        peer[Peer.SENT] / (peer[Peer.SENT].sum(1, keepdims=True) + 0.5),
        np.tanh(peer[Peer.AGE_SLOTS] / 2),
    )
    return _gathered(mine, theirs, present)


FIELD = Layout(_FIELD_OWN, _FIELD_PEERS, _observe_field, relays_only=True)
WIFI = Layout(_WIFI_OWN, _WIFI_PEERS, _observe_wifi)


@dataclass(frozen=True)
class TwoActors:
    """Format 2. Where links share air, its second actor decides under contention, else a rule."""

    name: str
    admission: Admission
    first: Policy
    graph: Graph
    needs_beacons = True

    def initial_state(self, uavs: int) -> Floats:
        return self.first.initial_state(uavs)

    def split(self, view: View, state: Floats, rng: np.random.Generator) -> Answer:
        raw, shares, _ = RULES["airtime"].split(view, state, rng)
        raw, state = raw.copy(), state.copy()
        if len(rows := np.flatnonzero(view.own[:, Own.SHARED] == 0)):
            answer = self.first.split(view.select(rows), state[rows], rng)
            raw[rows], shares[rows], state[rows] = answer
        airtime_s, route_s = view.peers[..., Peer.AIRTIME_S], view.own[:, Own.AIRTIME_S, None]
        near, places = view.only((airtime_s > 0) & (airtime_s <= WORTH_USING * route_s))
        if len(rows := np.flatnonzero(_is_contended(view) & near.has_choice())):
            near, places, width = near.select(rows), places[rows], places.shape[1]
            others_s = np.where(near.peers[..., 0] > 0, near.peers[..., Peer.AIRTIME_S], np.inf)
            others_s[:, :1] = np.maximum(others_s[:, :1], route_s[rows])
            near.peers[:, 0, Peer.AIRTIME_S] = others_s.min(1)
            seen = WIFI.observe(near)
            (action,) = self.graph.run(["wifi_split"], wifi_own=seen.own, wifi_peers=seen.peers)
            raw[rows] = in_places(action, places[:, :_WIFI_CANDIDATES], width)
            shares[rows] = in_places(_executed(action, near), places, width)
        return Answer(raw, shares, state)


def _is_contended(view: View) -> NDArray[np.bool_]:
    own, first = view.own.T, view.peers[:, 0].T
    is_crowded = (own[Own.OTHERS_BUSY] > 0.1) & ((own[Own.BUSY] > 0.5) | (own[Own.CONGESTED] > 0))
    breaks_soon = np.minimum(first[Peer.LINK_LASTS_S], first[Peer.PATH_LASTS_S]) < 2
    return (is_crowded | breaks_soon) & ~view.peers[..., Peer.APART].any(1)


def _executed(action: NDArray, view: View) -> Floats:
    """What is executed, from a split over keeping and the first four candidates.

    The kept share is of what the UAV has been sending, not of its queue, which may be any length.
    It always sends a few packets a second, so no source starves. Resampling leaves one next hop
    for each slot's worth of packets, since a second one on the same channel adds no capacity.
    """
    packets, kept = np.maximum(view.own[:, Own.TO_SPLIT], 1), action[:, 0]
    usual = np.maximum(_GROWTH * view.own[:, Own.SENT], np.maximum(packets / 8, 2))
    allowed = np.maximum(
        usual * (_ALL_KEPT - kept) / (_ALL_KEPT - _LEAST_KEPT), view.own[:, Own.SENT] < _STARVED
    )
    sent = np.where(kept > _LEAST_KEPT, np.minimum(allowed.round(), packets), packets)
    weights = np.zeros((len(action), 1 + view.peers.shape[1]), np.float32)
    weights[:, 1 : action.shape[1]] = action[:, 1:]
    weights[:, 1] += 1e-6  # where all is kept, the one packet takes the first next hop
    chosen = resample(weights, sent, view.peers[:, 0, Peer.RATE].clip(min=1))[:, 1:]
    wanted = _spilled(chosen * sent[:, None], view)
    return with_rest_kept((wanted / packets[:, None]).astype(np.float32))


def _spilled(wanted: Floats, view: View) -> Floats:
    """Move the packets that a next hop cannot take to those nearly as good.

    Not while the radio's own queue is the limit. If it is not, the links may well be separate ones.
    """
    room, airtime_s = feasible_packets(view), view.peers[..., Peer.AIRTIME_S]
    over = np.maximum(wanted - room, 0) * (view.own[:, Own.CONGESTED, None] == 0)
    excess = over.sum(1, keepdims=True)
    if not excess.any():
        return wanted
    spare = np.maximum(room - wanted, 0) * (airtime_s <= SPILL * airtime_s[:, :1])
    moved = (excess - spare.cumsum(1) + spare).clip(0, spare)
    return wanted + moved - over * moved.sum(1, keepdims=True) / np.maximum(excess, 1e-9)


def _columns_first(view: View) -> tuple[Floats, Floats]:
    """[columns, UAVs, 1] and [columns, UAVs, N]."""
    own, peers = view.own.T[..., None], view.peers.transpose(2, 0, 1)
    return np.ascontiguousarray(own), np.ascontiguousarray(peers)


def _gathered(own: Sequence[NDArray], peers: Sequence[NDArray], present: NDArray) -> Observation:
    """From one array for each feature. An unused row is all zeros."""
    rows = (np.array(peers, np.float32) * present).transpose(1, 2, 0).copy()
    return Observation(np.concatenate(own, axis=1, dtype=np.float32), rows)


def _squashed(geometry: NDArray) -> NDArray:
    """tanh, and 0 where a position is unknown."""
    result = np.tanh(geometry)
    result[np.isnan(result)] = 0
    return result
