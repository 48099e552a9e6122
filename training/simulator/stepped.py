"""A flight of real routers on Wi-Fi that a caller steps slot by slot, with each UAV's weights."""

import os
import signal
import weakref
from collections.abc import Iterator
from multiprocessing.connection import Connection, Pipe
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim_bridge.wifi.flight import Flight
from sim_bridge.wifi.routers import plain_routers
from training.simulator.on_wifi import outcome_of
from training.simulator.outcome import Outcome
from training.simulator.simulator import Episode
from uav_router.policy.base import Admission, Answer
from uav_router.policy.rules import RULES
from uav_router.policy.view import Floats, Own, Peer, View
from uav_router.protocol.router import Router

_RULE = RULES["airtime"]


class Slot(NamedTuple):
    view: View  # of each UAV's way to its ground station, as the next slot begins
    on_time: int  # the packets that the last one delivered
    outcome: Outcome | None  # at the end


class SteppedFlight:
    """ns-3 plays one channel in a process, so the routers fly in a process of their own."""

    def __init__(self, episode: Episode, admission: Admission, rows: int) -> None:
        self._pipe, far_end = Pipe()
        # A vectorised environment runs in a daemon, to which multiprocessing allows no child.
        if not (child := os.fork()):
            try:
                self._pipe.close()
                _serve(far_end, episode, admission, rows)
            except Exception as error:
                far_end.send(error)
            finally:
                os._exit(0)
        far_end.close()
        self.close = weakref.finalize(self, _end, child, os.getpid())
        self.slot = self._receive()

    def step(self, weights: Floats) -> None:
        """[UAVs, 1 + N], for the candidates of `slot.view`."""
        self._pipe.send(weights)
        self.slot = self._receive()

    def _receive(self) -> Slot:
        if isinstance(answer := self._pipe.recv(), Exception):
            raise answer
        return answer


def _end(child: int, parent: int) -> None:
    if os.getpid() == parent:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


class _Told:
    """The policy of one router: its agent's last weights, by link.

    The rule decides for other destinations, such as receipts', and once those neighbours are gone.
    """

    name, needs_beacons = "agents", True
    initial_state = staticmethod(_RULE.initial_state)

    def __init__(self, admission: Admission) -> None:
        self.admission = admission
        self._ground, self._held, self._weights = -1.0, 0.0, dict[tuple[float, float], float]()

    def tell(self, own: Floats, peers: Floats, weights: NDArray) -> None:
        self._ground = own[Own.DESTINATION]
        self._held = weights[0] * peers[0, Peer.PRESENT]
        self._weights = {_link(k): w for k, w in zip(peers, weights[1:], strict=True) if w}

    def split(self, view: View, state: Floats, rng: np.random.Generator) -> Answer:
        told = [self._weights.get(_link(each), 0.0) for each in view.peers[0]]
        weights = np.array([[self._held, *told]], np.float32)
        if view.own[0, Own.DESTINATION] != self._ground or not weights.any():
            return _RULE.split(view, state, rng)
        return Answer(weights / weights.sum(), weights / weights.sum(), state)


def _link(peer: Floats) -> tuple[float, float]:
    return peer[Peer.ID], peer[Peer.RADIO]


def _serve(pipe: Connection, episode: Episode, admission: Admission, rows: int) -> None:
    scenario = episode.scenario
    fleet = plain_routers(scenario, episode.seed, _RULE, candidates=scenario.candidates)
    flight, uavs = Flight(scenario, episode.seed, fleet), fleet.routers[:-1]
    agents, on_time = [_Told(admission) for _ in uavs], 0
    for router, agent in zip(uavs, agents, strict=True):
        router.use_policy(agent)

    def slot(outcome: Outcome | None = None) -> Slot:
        own, peers = zip(*_rows(uavs, flight, rows), strict=True)
        view = View(np.array(own), np.array(peers), uavs[0].settings.slot_s)
        return Slot(view, flight.scoreboard.on_time - on_time, outcome)

    for number in flight.slots:
        if number >= 0:
            pipe.send(seen := slot())
            for agent, *told in zip(
                agents, seen.view.own, seen.view.peers, pipe.recv(), strict=True
            ):
                agent.tell(*told)
            for router, agent in zip(uavs, agents, strict=True):
                router.use_policy(agent)  # or a lone packet would follow its earlier weights
        on_time = flight.scoreboard.on_time
        flight.play_slot()
    pipe.send(slot(outcome_of(flight)))


def _rows(routers: list[Router], flight: Flight, width: int) -> Iterator[tuple[Floats, Floats]]:
    now = flight.channel.now
    for router in routers:
        path = router.paths.to(router.ground.id or flight.ground + 1, now)
        viewer = router.decider.viewer
        view = viewer.rows(path, viewer.candidates(path), now).view()
        peers = view.peers[0, :width]
        yield view.own[0], np.pad(peers, ((0, width - len(peers)), (0, 0)))
