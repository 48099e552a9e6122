"""What each UAV's autopilot says of its position, which the scenario may make wrong."""

import math
from collections import deque

import numpy as np

from sim_bridge.wifi.course import Moment
from sim_bridge.wifi.draws import Draw, generator
from sim_bridge.world.flight import Reals
from sim_bridge.world.scenario import Scenario

INTERVAL_S = 0.2
_DRIFT_S = 10.0  # a receiver's error wanders; it is not drawn anew for each fix


class Fixes:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.every_slots = max(1, round(INTERVAL_S / scenario.slot_s))
        self._settings = settings = scenario.positions
        self._slot_s = scenario.slot_s
        self._rng = rng = generator(seed, Draw.FIXES)
        faulty = rng.permutation(scenario.uavs)
        offset, others = np.split(faulty, [settings.offset_uavs])
        self._frozen = others[: settings.frozen_uavs]
        bearing = rng.uniform(0, 2 * np.pi, len(offset))
        self._offset_m = np.zeros((scenario.uavs, 3))
        self._offset_m[offset, :2] = settings.offset_m * np.c_[np.cos(bearing), np.sin(bearing)]
        self._error = rng.standard_normal((scenario.uavs, 3))
        self._truths: deque[Moment] = deque()
        self._last: tuple[int, Reals] | None = None

    def told(self, moment: Moment) -> tuple[Reals, Reals]:
        """Positions and velocities, [nodes, 3]. The ground station knows where it stands.

        A velocity is the step from the last fix, as the deployed router works it out.
        """
        slot, before_m = self._last or (moment.slot, None)
        elapsed_s = (moment.slot - slot) * self._slot_s
        memory = math.exp(-elapsed_s / _DRIFT_S)
        noise = self._rng.standard_normal(self._error.shape)
        self._error = memory * self._error + math.sqrt(1 - memory**2) * noise
        position_m = self._delayed_m(moment)
        position_m[:-1] += self._offset_m + self._settings.error_m * self._error
        velocity_mps = np.zeros_like(position_m)
        if before_m is not None and elapsed_s:
            position_m[self._frozen] = before_m[self._frozen]
            velocity_mps = (position_m - before_m) / elapsed_s
        self._last = moment.slot, position_m
        return position_m, velocity_mps

    def _delayed_m(self, moment: Moment) -> Reals:
        truths, then = self._truths, moment.slot - self._settings.delay_s / self._slot_s
        truths.append(moment)
        while len(truths) > 1 and truths[1].slot <= then:
            truths.popleft()
        since_s = max(then - truths[0].slot, 0) * self._slot_s
        return truths[0].position_m + since_s * truths[0].velocity_mps
