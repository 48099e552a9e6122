"""Flight along recorded paths and waypoints, and nodes that stand still."""

from typing import NamedTuple

import numpy as np

from sim_bridge.world.flight import MobilityModel, Reals
from sim_bridge.world.mission import Uav
from sim_bridge.world.recording import Path3
from sim_bridge.world.scenario import Scenario


class _Route(NamedTuple):
    """Straight between its points. Before the first and after the last, the node waits there."""

    path: Path3
    start_s: float = 0
    loop: bool = False

    def at(self, time_s: Reals) -> Reals:
        time_s = time_s + self.start_s
        if self.loop and self.path[-1, 0] > 0:
            time_s = time_s % self.path[-1, 0]
        return np.stack([np.interp(time_s, self.path[:, 0], x) for x in self.path.T[1:]], -1)


class ScriptedFlight:
    """Nodes without a script keep the flight that `others` gives them."""

    def __init__(
        self,
        scenario: Scenario,
        others: MobilityModel,
        rng: np.random.Generator,
        first_slot: int = 0,
    ) -> None:
        self._others = others
        self._slot_s = scenario.slot_s
        self._next_slot = first_slot
        self._routes = dict(enumerate(_recorded(scenario, rng)))
        for node, uav in enumerate(scenario.mission.uavs, len(self._routes)):
            if uav.waypoints_m:
                self._routes[node] = _through_waypoints(uav)
        for node, fixed in enumerate(scenario.mission.fixed, scenario.flying):
            self._routes[node] = _Route(np.array([(0, *fixed.position_m)], float))

    def advance(self, slots: int) -> tuple[Reals, Reals]:
        position_m, velocity_mps = self._others.advance(slots)
        time_s = (self._next_slot + np.arange(slots + 1, dtype=np.float64)) * self._slot_s
        self._next_slot += slots
        for node, route in self._routes.items():
            places = route.at(time_s)
            position_m[:, node] = places[:-1]
            velocity_mps[:, node] = np.diff(places, axis=0) / self._slot_s
        return position_m, velocity_mps


def _recorded(scenario: Scenario, rng: np.random.Generator) -> list[_Route]:
    if scenario.recording is None:
        return []
    start_s = scenario.trace.start_s
    if isinstance(start_s, str):
        start_s = rng.uniform(0, max(scenario.recording.length_s - scenario.duration_s, 0))
    return [_Route(path, start_s) for path in scenario.recording.unpacked()]


def _through_waypoints(uav: Uav) -> _Route:
    points = np.array(uav.waypoints_m + uav.waypoints_m[:1] * uav.loop, float)
    legs_m = np.linalg.norm(np.diff(points, axis=0, prepend=points[:1]), axis=1)
    return _Route(np.column_stack((np.cumsum(legs_m) / uav.speed_mps, points)), loop=uav.loop)
