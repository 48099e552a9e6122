"""The features of `ippo-dm`, for one UAV. docs/method.md says what each one means.

They are ratios, so that they mean the same on any radio. A name keeps its formula for good.
"""

import math
from typing import Final

from uav_router.policy.view import Own, Peer

OWN: Final = (
    *("queue", "is_stream", "demand", "fill", "buffer", "urgency", "mean_urgency", "delay"),
    *("lateness", "nearness", "direct_rate", "approach", "unplaced", "shared", "others_busy"),
    *("limited", "fair", "relayed", "fullness", "standing", "messages", "wanted", "path_air"),
)
PEERS: Final = (
    *("present", "reach", "rate", "direct", "apart", "dearer", "extra_cost", "over_route"),
    *("progress", "hops_saved", "link_share", "later", "next_fill", "next_queue"),
    *("next_direct_rate", "next_drain", "delay_saved", "distance_saved", "next_approach"),
    *("age", "link_ending", "path_ending", "next_busy", "radio_busy", "radio_congested"),
    *("leads", "radio_share", "link_fullness", "far_fullness", "path_fullness", "price"),
    *("link_standing", "next_relayed", "next_wait", "in_turn"),
)
REACH: Final = PEERS.index("reach")
REACH_SCALE: Final = 4
LIMITED: Final = OWN.index("limited")
FAIR: Final = OWN.index("fair")  # on the scale of `reach`
RELAYED: Final = OWN.index("relayed")
EMPTY_AIR: Final = 0.2  # the fullness that counts for air which nobody wants

_LONGEST_S: Final = 1e3
_ABSENT: Final = [0.0] * len(PEERS)
_OWN_UNLIMITED: Final = [0.0] * (len(OWN) - LIMITED)
_PEER_UNLIMITED: Final = [0.0] * (len(PEERS) - PEERS.index("leads"))


def features(own: list[float], peers: list[list[float]], slot_s: float) -> list[float]:
    """Those of `OWN`, then those of `PEERS` for each row of the view. An unused row has zeros."""
    route_s = _bounded_s(own[Own.AIRTIME_S])
    link, best_s, quickest_s = 1.0, _LONGEST_S, _LONGEST_S
    for peer in peers:
        if peer[Peer.PRESENT] > 0:
            path_s = _bounded_s(peer[Peer.AIRTIME_S])
            link, best_s = max(link, peer[Peer.RATE]), min(best_s, path_s)
            if path_s <= 2 * route_s:
                quickest_s = min(quickest_s, peer[Peer.LATENCY_S])
    values, is_limited = _of_router(own, link, slot_s), own[Own.FAIR_SLOTS] > 0
    values += _of_load(own) if is_limited else _OWN_UNLIMITED
    first_price = _price(peers[0]) if is_limited else 0.0
    radios: list[float] = []
    for peer in peers:
        if peer[Peer.PRESENT] > 0:
            later_slots = max(peer[Peer.LATENCY_S] - quickest_s, 0.0) / slot_s
            values += _of_candidate(own, peer, link, best_s, later_slots)
            if is_limited:
                values += _of_air(own, peer, peer[Peer.RADIO] not in radios, first_price)
                radios.append(peer[Peer.RADIO])
            else:
                values += _PEER_UNLIMITED
        else:
            values += _ABSENT
    return values


def _of_router(own: list[float], link: float, slot_s: float) -> list[float]:
    """`link` is the rate of the fastest candidate."""
    buffer, delay, distance_m = own[Own.BUFFER], own[Own.DELAY_SLOTS], own[Own.DISTANCE_M] + 1
    left_slots = own[Own.TIME_LEFT_S] / slot_s + 1
    return [
        _clipped(math.log(max(own[Own.TO_SPLIT], 1.0) / link), -4, 4) / 2,
        1.0 if own[Own.TO_SPLIT] > own[Own.BACKLOG] else 0.0,
        _squashed(own[Own.DEMAND] / link),
        2 * own[Own.BACKLOG] / buffer - 1,
        _squashed(math.log(buffer / link / 6) / 2),
        2 * math.exp(left_slots / -14),
        2 * math.exp(own[Own.MEAN_TIME_LEFT_S] / (-28 * slot_s)),
        math.log(1 + delay) / 2 - 1,
        _squashed(delay / left_slots),
        2 / max(own[Own.COST], 1.0) - 1,
        min(own[Own.GROUND_RATE] / link, 2.0),
        _squashed(10 * own[Own.CLOSING_MPS] / distance_m),
        1.0 if math.isnan(distance_m) else 0.0,
        own[Own.SHARED],
        own[Own.OTHERS_BUSY],
    ]


def _of_candidate(
    own: list[float], peer: list[float], link: float, best_s: float, later_slots: float
) -> list[float]:
    path_s, link_s = _bounded_s(peer[Peer.AIRTIME_S]), _bounded_s(peer[Peer.LINK_AIRTIME_S])
    route_s, dearer = _bounded_s(own[Own.AIRTIME_S]), math.log(path_s / best_s)
    backlog, direct_rate, free = peer[Peer.BACKLOG], peer[Peer.GROUND_RATE], peer[Peer.FREE]
    delay, their_delay = own[Own.DELAY_SLOTS], peer[Peer.DELAY_SLOTS]
    distance_m, their_distance_m = own[Own.DISTANCE_M] + 1, peer[Peer.DISTANCE_M] + 1
    reach = min(peer[Peer.RATE], free) / max(own[Own.TO_SPLIT], 1.0)
    return [
        1.0,
        math.log(max(reach, 1e-6)) / REACH_SCALE,
        2 * peer[Peer.RATE] / link - 1,
        peer[Peer.DIRECT],
        peer[Peer.APART],
        _squashed(8 * dearer),
        min(dearer, 3.0),
        _clipped(math.log(path_s / route_s), -1, 3),
        _clipped((route_s - path_s) / link_s + 1, -1, 1),
        _clipped(own[Own.COST] - peer[Peer.COST], -2, 2),
        min(link_s / path_s, 1.0),
        _squashed(2 * later_slots),
        2 * backlog / max(backlog + free, 1.0) - 1,
        _squashed(backlog / link / 2),
        min(direct_rate / link, 2.0),
        min(backlog / max(6 * direct_rate, 1.0), 1.5) if direct_rate > 0 else 0.0,
        3 * (delay - their_delay) / (delay + their_delay + 2),
        2 * _squashed(math.log(distance_m / their_distance_m)),
        _squashed(10 * peer[Peer.CLOSING_MPS] / their_distance_m),
        _squashed(peer[Peer.AGE_SLOTS] / 2),
        math.exp(peer[Peer.LINK_LASTS_S] / -3),
        math.exp(peer[Peer.PATH_LASTS_S] / -3),
        min(peer[Peer.BUSY], 2.0),
        peer[Peer.RADIO_BUSY],
        peer[Peer.RADIO_CONGESTED],
    ]


def _of_load(own: list[float]) -> list[float]:
    packets, fair_slots = max(own[Own.TO_SPLIT], 1.0), own[Own.FAIR_SLOTS]
    return [
        1.0,
        _clipped(-math.log(fair_slots * packets), -12, 4) / REACH_SCALE,
        min(own[Own.RELAYED] / packets, 1.0),
        _logged(own[Own.FULLNESS]),
        _squashed(own[Own.STANDING_S] / 0.2),
        own[Own.MESSAGE_SHARE],
        _squashed(math.log(max(own[Own.WANTED] * fair_slots, 1e-3)) / 2),
        _clipped(
            math.log(_bounded_s(own[Own.AIRTIME_S]) / _bounded_s(own[Own.FAIR_AIRTIME_S])) - 1,
            -2,
            2,
        ),
    ]


def _of_air(own: list[float], peer: list[float], leads: bool, first_price: float) -> list[float]:
    return [
        1.0 if leads else 0.0,
        peer[Peer.RADIO_SHARE] if leads else 0.0,
        _logged(peer[Peer.FULLNESS]),
        _logged(peer[Peer.NEXT_FULLNESS]),
        _logged(peer[Peer.PATH_FULLNESS]),
        _clipped(_price(peer) - first_price, -3, 3) / 2,
        _squashed(peer[Peer.STANDING_S] / 0.2),
        min(2 * peer[Peer.RELAYED] / max(peer[Peer.RATE], 1.0), 1.5),
        _squashed(peer[Peer.WAIT_S] / 0.2),
        1.0 if (own[Own.COST] <= 1) == (peer[Peer.RADIO] == 0) else 0.0,
    ]


def _price(peer: list[float]) -> float:
    """The logarithm of a path's airtime, each part weighted by how full its air is."""
    link = EMPTY_AIR + max(peer[Peer.FULLNESS], peer[Peer.NEXT_FULLNESS])
    onward = EMPTY_AIR + peer[Peer.PATH_FULLNESS]
    link_s = _bounded_s(peer[Peer.LINK_AIRTIME_S])
    return math.log(link_s * link * link + peer[Peer.ONWARD_AIRTIME_S] * onward * onward)


def _logged(fullness: float) -> float:
    return min(math.log(EMPTY_AIR + fullness), 3.0) / 2


def _clipped(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def _bounded_s(airtime_s: float) -> float:
    return _clipped(airtime_s, 1e-9, _LONGEST_S)


def _squashed(value: float) -> float:
    """tanh, and 0 where a position is unknown."""
    return 0.0 if math.isnan(value) else 1 - 2 / (math.exp(2 * min(value, 20.0)) + 1)
