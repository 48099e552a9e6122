"""Learns on Wi-Fi from pairs of flights that share their past.

A flight is forked. For a moment, each router of one branch has its answers nudged at random, and
the same router of the other branch the opposite way. Both then fly on unnudged, until what the
nudges put into queues has come out. So the difference in what arrives is due to the nudges.

Regressing that difference on the packets that the nudges moved, each times its features, gives the
worth of one more packet in every state. The actor moves toward where that is 0. The regression is
over all pairs so far, and is shrunk toward 0, so mere noise moves the actor little.
"""

import os
import pickle
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from sim_bridge.wifi.flight import Flight
from sim_bridge.wifi.routers import plain_routers
from training.learning.config import Wifi
from training.learning.networks import SetNetwork, tuning_inputs
from training.learning.rollout import Actor
from training.simulator.on_wifi import outcome_of
from training.simulator.outcome import Outcome
from training.simulator.simulator import Episode
from uav_router.errors import InputError
from uav_router.policy.base import Answer
from uav_router.policy.features import LIMITED
from uav_router.policy.view import Floats, Own, Peer, View

_NUDGES = np.array([0.15, 0.7, 0.3], np.float32)  # on the heads: weight, cap and pace
_RADIOS = 2
_FIRST_FORK_S = 1.5  # by then the routers know how full the air is
_FAIRNESS = 0.8  # a source's packets are worth their number to this power
_STALE_S, _STALE_LOSS = 0.2, 0.15  # a packet so old, or older, has lost so much of its worth
_PRIOR = 0.09  # the spread of a feature's part in a packet's worth, before any flight
_FALL = 0.35  # of a packet's worth, for each nudge that its head has moved by


class Pair(NamedTuple):
    moved: Floats  # [3, inputs]: by each head, as a share of the packets, times the inputs
    gain: float  # half the difference in worth, as a share of it


class Evidence:
    """The sums that the regression needs."""

    def __init__(self, weights: int) -> None:
        self.sums = {
            "products": torch.zeros(weights, weights, dtype=torch.float64),
            "gains": torch.zeros(weights, dtype=torch.float64),
            "squares": torch.zeros(2, dtype=torch.float64),  # of the gains, and their number
        }

    def tuned(self, added: Tensor, pairs: Sequence[Pair]) -> Tensor:
        """Add pairs that flew with so much added to the run's first tuning. Returns what to add."""
        nudges, sums = torch.from_numpy(_NUDGES).double().unsqueeze(1), self.sums
        moved = torch.from_numpy(np.array([pair.moved.ravel() for pair in pairs], np.float64))
        gains = torch.tensor([pair.gain for pair in pairs], dtype=torch.float64)
        sums["products"] += moved.T @ moved
        sums["gains"] += moved.T @ (gains + moved @ (_FALL * added.cpu() / nudges).ravel())
        sums["squares"] += torch.stack((gains @ gains, torch.tensor(len(pairs))))
        noise = sums["squares"][0] / sums["squares"][1] + 1e-9
        shrunk = sums["products"] + noise / _PRIOR**2 * torch.eye(added.numel())
        worth = torch.linalg.solve(shrunk, sums["gains"]).reshape(added.shape)
        return (worth * nudges / _FALL).to(added)


class _Nudged:
    """One router's policy."""

    def __init__(self, actor: Actor) -> None:
        assert isinstance(actor.network, SetNetwork)
        self.name, self.admission, self.needs_beacons = actor.name, actor.admission, True
        self.initial_state = actor.initial_state
        self.nudge = np.zeros((_RADIOS, len(_NUDGES)), np.float32)
        self.moved = np.zeros(actor.network.tuning.shape)
        self._actor, self._network = actor, actor.network

    def split(self, view: View, state: Floats, rng: np.random.Generator) -> Answer:
        seen = self._actor.layout.observe(view)
        radios = view.peers[0, :, Peer.RADIO].astype(int) % _RADIOS
        nudge = self.nudge[radios] * seen.own[0, LIMITED]
        with torch.inference_mode():
            own, peers = torch.from_numpy(seen.own), torch.from_numpy(seen.peers)
            heads, alone = self._network.heads(own, peers), np.eye(len(_NUDGES))[:, None] * nudge
            nudges = torch.from_numpy(np.array([nudge, 0 * nudge, *alone], np.float32))
            splits = self._network.split(heads + nudges, own, peers).numpy()
            moved = (splits[2:, 1:] - splits[1, 1:]) * view.own[0, Own.TO_SPLIT]
            self.moved += moved @ tuning_inputs(own, peers)[0].numpy()
        shares = self._actor.execution.shares(splits[:1], seen, view)
        return Answer(shares, shares, state)


def fly_pairs(
    episodes: Sequence[Episode], actor: Actor, settings: Wifi
) -> tuple[list[Pair], list[Outcome]]:
    """One flight, which goes on as the first branch of each fork."""
    (episode,) = episodes
    scenario, seed = episode.scenario, episode.seed
    fleet, rng, pairs = plain_routers(scenario, seed, actor), np.random.default_rng(seed), []
    policies = [_Nudged(actor) for _ in fleet.routers]
    for router, policy in zip(fleet.routers, policies, strict=True):
        router.use_policy(policy)
    nudged, plain = (
        max(round(k / scenario.slot_s), 1) for k in (settings.nudge_s, settings.tail_s)
    )
    first = min(round(_FIRST_FORK_S / scenario.slot_s), scenario.traffic_slots // 3)
    forks = max((scenario.traffic_slots - first) // (nudged + plain), 0)
    with closing(Flight(scenario, seed, fleet)) as flight:
        _play(flight, scenario.settle_slots + first)
        for _ in range(forks):
            nudges = rng.choice([-1, 1], (len(policies), _RADIOS, len(_NUDGES))) * _NUDGES
            if not any(router.is_short_of_air() for router in fleet.routers):
                _play(flight, nudged + plain)
            elif pair := _fork(flight, policies, nudges.astype(np.float32), nudged, plain):
                pairs.append(pair)
        _play(flight, scenario.total_slots - first - forks * (nudged + plain))
        return pairs, [outcome_of(flight)]


def _fork(
    flight: Flight, policies: list[_Nudged], nudges: Floats, nudged: int, plain: int
) -> Pair | None:
    """None if the nudges moved nothing."""
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            with open(writing, "wb") as pipe:
                pickle.dump(_branch(flight, policies, -nudges, nudged, plain), pipe)
        finally:
            os._exit(0)
    os.close(writing)
    with open(reading, "rb") as pipe:
        report = pipe.read()
    os.waitpid(child, 0)
    if not report:
        raise InputError(f"a branch of seed {flight.seed} of {flight.scenario.name} has crashed")
    moved, worth, packets = _branch(flight, policies, nudges, nudged, plain)
    other_moved, other_worth, other_packets = pickle.loads(report)
    if not (moved.any() and worth + other_worth):
        return None
    gain = (worth - other_worth) / (worth + other_worth)
    return Pair((moved - other_moved) / (packets + other_packets), gain)


def _branch(
    flight: Flight, policies: list[_Nudged], nudges: Floats, nudged: int, plain: int
) -> tuple[Floats, float, int]:
    """What the nudges moved, the worth of the packets that arrived on time, and their number."""
    board = flight.scoreboard
    before, delays_before = Counter(board.on_time_by), Counter(board.delays_ms)
    for policy, nudge in zip(policies, nudges, strict=True):
        policy.nudge[:], policy.moved[:] = nudge, 0
    _play(flight, nudged)
    for policy in policies:
        policy.nudge[:] = 0
    _play(flight, plain)
    arrived, delays = board.on_time_by - before, board.delays_ms - delays_before
    staleness = sum(min(ms / 1000 / _STALE_S, 1) * n for ms, n in delays.items())
    freshness = 1 - _STALE_LOSS * staleness / max(delays.total(), 1)
    worth = freshness * sum(n**_FAIRNESS for n in arrived.values()) ** (1 / _FAIRNESS)
    return np.sum([policy.moved for policy in policies], axis=0), worth, arrived.total()


def _play(flight: Flight, slots: int) -> None:
    for _ in range(slots):
        flight.play_slot()
