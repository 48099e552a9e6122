"""Where every node is in each slot of a Wi-Fi flight, and what the mission has cut off.

Traffic starts in slot 0. The slots in which routers settle come before it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim_bridge.wifi.draws import Draw, generator
from sim_bridge.world.flight import MobilityModel, Reals, random_flight
from sim_bridge.world.scenario import Scenario
from sim_bridge.world.scripted import ScriptedFlight

_STRETCH_SLOTS = 100


class Moment(NamedTuple):
    slot: int
    position_m: Reals  # [nodes, 3], the ground last
    velocity_mps: Reals
    failed: list[int]
    blocked: list[tuple[int, int]]

    def distances_m(self) -> Reals:
        """[nodes, nodes]; infinite from a node to itself, and where the mission cuts the link."""
        distance_m = np.linalg.norm(self.position_m[:, None] - self.position_m, axis=2)
        np.fill_diagonal(distance_m, np.inf)
        distance_m[self.failed] = distance_m[:, self.failed] = np.inf
        for one, other in self.blocked:
            distance_m[one, other] = distance_m[other, one] = np.inf
        return distance_m

    def linked(self, range_m: float) -> NDArray[np.int32]:
        return (self.distances_m() <= range_m).astype(np.int32)


def scripted_flight(
    scenario: Scenario, seed: int, live: MobilityModel | None = None
) -> MobilityModel:
    """From the first slot in which routers settle."""
    flight = live or random_flight(scenario, generator(seed, Draw.FLIGHT))
    start_rng = generator(seed, Draw.TRACE_START)
    return ScriptedFlight(scenario, flight, start_rng, -scenario.settle_slots)


class Course:
    def __init__(self, scenario: Scenario, seed: int, live: MobilityModel | None = None) -> None:
        self._scenario = scenario
        self._slot = -scenario.settle_slots
        self._flight = scripted_flight(scenario, seed, live)
        self._stretch_slots = 1 if live else _STRETCH_SLOTS
        self._ahead: list[tuple[Reals, Reals]] = []

    def advance(self) -> Moment:
        """The next slot."""
        if not self._ahead:
            self._ahead = list(zip(*self._flight.advance(self._stretch_slots), strict=True))[::-1]
        position_m, velocity_mps = self._ahead.pop()
        slot, self._slot = self._slot, self._slot + 1
        return Moment(
            slot,
            np.vstack([position_m, self._scenario.ground_position_m]),
            np.vstack([velocity_mps, np.zeros(3)]),
            *outages(self._scenario, slot),
        )


def outages(scenario: Scenario, slot: int) -> tuple[list[int], list[tuple[int, int]]]:
    """The failed nodes and the blocked links. What holds in slot 0 also holds before it."""
    failed, blocked = [], []
    for event in scenario.mission.events:
        first, end = event.slots(scenario.slot_s)
        if first <= max(slot, 0) < end:
            nodes = [scenario.node(name) for name in event.names]
            if event.fail:
                failed.append(nodes[0])
            else:
                blocked.append((nodes[0], nodes[1]))
    return failed, blocked
