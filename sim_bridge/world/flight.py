"""Random flight inside a box: Gauss-Markov, or from waypoint to waypoint."""

from typing import Protocol

import numpy as np
from numba import njit
from numpy.typing import NDArray

from sim_bridge.world.scenario import Scenario

Reals = NDArray[np.float64]


class MobilityModel(Protocol):
    def advance(self, slots: int) -> tuple[Reals, Reals]:
        """Positions and velocities in the next slots, each [slots, UAVs, 3]."""


def random_flight(scenario: Scenario, rng: np.random.Generator) -> MobilityModel:
    if scenario.flight.model == "waypoints":
        return WaypointFlight(scenario, rng)
    return GaussMarkovFlight(scenario, rng)


class WaypointFlight:
    """Each UAV flies straight to a random point of the box, and without a pause to the next."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        lowest, highest = scenario.airspace.altitude_m
        self._box = (0, 0, lowest), (*scenario.airspace.size_m, highest)
        self._slot_s = scenario.slot_s
        self._step_m = scenario.flight.speed_mps * scenario.slot_s
        self._rng = rng
        self._position_m, self._goal_m = rng.uniform(*self._box, (2, scenario.uavs, 3))

    def advance(self, slots: int) -> tuple[Reals, Reals]:
        position_m, step_m = np.empty((2, slots, *self._position_m.shape))
        slot = 0
        while slot < slots:
            there = np.zeros(len(self._goal_m), bool)
            state = (self._position_m, self._goal_m, self._step_m)
            slot += _fly_to_a_goal(*state, position_m[slot:], step_m[slot:], there)
            self._goal_m[there] = self._rng.uniform(*self._box, (there.sum(), 3))
        return position_m, step_m / self._slot_s


@njit(cache=True)
def _fly_to_a_goal(
    position: Reals, goal: Reals, stride: float, positions: Reals, steps: Reals, there: NDArray
) -> int:
    """Fill slots until a UAV has reached its goal, and return how many."""
    for slot in range(len(positions)):
        for uav in range(len(position)):
            squared = 0.0
            for axis in range(3):
                squared += (goal[uav, axis] - position[uav, axis]) ** 2
            left = np.sqrt(squared)
            there[uav] = left <= stride
            for axis in range(3):
                step = (goal[uav, axis] - position[uav, axis]) * (stride / max(left, stride))
                positions[slot, uav, axis], steps[slot, uav, axis] = position[uav, axis], step
                position[uav, axis] += step
        if there.any():
            return slot + 1
    return len(positions)


class GaussMarkovFlight:
    """Per axis, speed' = μ speed + (1 − μ) mean + √(1 − μ²) σ N(0, 1), clipped to its limits.

    μ is `flight.memory` and σ is `flight.noise` × mean. The sign changes only at a face of the box.
    """

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        flight, airspace = scenario.flight, scenario.airspace
        lowest, highest = airspace.altitude_m
        self._box = np.array([(0, 0, lowest), (*airspace.size_m, highest)], float)
        self._limits = np.array([flight.min_speed_mps, flight.max_speed_mps], float)
        self._scenario = scenario
        self._rng = rng
        shape = (scenario.uavs, 3)
        self._position = rng.uniform(self._box[0], self._box[1], shape)
        speed = rng.uniform(self._limits[0], self._limits[1], shape)
        self._velocity = speed * rng.choice([-1, 1], shape)

    def advance(self, slots: int) -> tuple[Reals, Reals]:
        flight = self._scenario.flight
        spread = np.sqrt(1 - flight.memory**2) * flight.noise
        noise = self._rng.standard_normal((slots, *self._position.shape))
        drive = (1 - flight.memory + spread * noise) * np.array(flight.mean_speed_mps)
        return _fly(
            self._position,
            self._velocity,
            drive,
            flight.memory,
            self._limits,
            self._box,
            self._scenario.slot_s,
        )


@njit(cache=True)
def _fly(
    position: Reals,
    velocity: Reals,
    drive: Reals,
    memory: float,
    limits: Reals,
    box: Reals,
    slot_s: float,
) -> tuple[Reals, Reals]:
    positions, velocities = np.empty_like(drive), np.empty_like(drive)
    for slot in range(len(drive)):
        for uav in range(len(position)):
            for axis in range(3):
                place, pace = position[uav, axis], velocity[uav, axis]
                low, high = box[0, axis], box[1, axis]
                positions[slot, uav, axis] = place
                velocities[slot, uav, axis] = pace if high > low else 0.0
                place += pace * slot_s
                if place < low or place > high:
                    place = 2 * (low if place < low else high) - place
                    pace = -pace
                speed = memory * abs(pace) + drive[slot, uav, axis]
                speed = min(max(speed, limits[0, axis]), limits[1, axis])
                position[uav, axis] = min(max(place, low), high)
                velocity[uav, axis] = np.copysign(speed, pace)
    return positions, velocities
