"""A flight that something else flies: each UAV's position comes from a ROS topic."""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymap3d
from rclpy.node import Node

from sim_bridge.swarm.live_topics import LiveTopics
from sim_bridge.world.flight import Reals
from sim_bridge.world.scenario import Scenario
from uav_router.autopilot.settings import PositionSettings
from uav_router.errors import InputError
from uav_router.protocol.position import NO_FIX, Datum, Fix, is_plausible
from uav_router.ros.position import PositionFeed

_TYPES = ("sensor_msgs/msg/NavSatFix", "geometry_msgs/msg/PoseStamped", "nav_msgs/msg/Odometry")
_SILENT_S = 2.0
_REMIND_S = 5.0


class LiveFlight:
    """Between messages a UAV keeps its velocity. One that falls silent stays where it was heard."""

    def __init__(self, live: LiveTopics, scenario: Scenario, node: Node, executor: Any) -> None:
        self._by_node = live.by_node
        self._topics = list(live.by_node.values())
        self._uavs = scenario.uavs
        self._origin = live.origin
        self._ground_m = np.array(scenario.ground_position_m)
        self._node = node
        self._executor = executor
        self._feeds: dict[str, PositionFeed] = {}
        self._heard: dict[str, tuple[float, Reals, Reals]] = {}  # when, position, velocity
        self._silent: set[str] = set()
        self._messages = 0

    def await_everyone(self, check_owner: Callable[[], None]) -> None:
        """Simulators start slowly and fixes come late, so this waits until Ctrl-C."""
        remind_at = time.monotonic() + _REMIND_S / 2
        while missing := [topic for topic in self._topics if topic not in self._heard]:
            check_owner()
            self._subscribe()
            self._executor.spin_once(timeout_sec=0.05)
            if time.monotonic() > remind_at:
                remind_at += _REMIND_S
                lack = "gives no fix" if missing[0] in self._feeds else "has no publisher"
                _say(f"waiting for {len(missing)} of {len(self._topics)}: {missing[0]} {lack}")

    def listen(self, wait_s: float) -> None:
        """Wait, and take messages as they come: velocities are measured by their times."""
        until = time.monotonic() + wait_s
        while (left_s := until - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left_s)

    def advance(self, slots: int) -> tuple[Reals, Reals]:
        """The present, for each of the slots: ask for one at a time."""
        for _ in range(len(self._topics) * 10):
            before = self._messages
            self._executor.spin_once(timeout_sec=0)
            if self._messages == before:
                break
        states = np.zeros((self._uavs, 2, 3))  # the mission places the nodes without a topic
        for node, topic in self._by_node.items():
            states[node] = self._state(topic)
        return np.tile(states[:, 0], (slots, 1, 1)), np.tile(states[:, 1], (slots, 1, 1))

    def _state(self, topic: str) -> tuple[Reals, Reals]:
        at, position_m, velocity_mps = self._heard[topic]
        age_s = time.monotonic() - at
        if age_s < _SILENT_S:
            self._silent.discard(topic)
            return position_m + velocity_mps * age_s, velocity_mps
        if topic not in self._silent:
            self._silent.add(topic)
            _say(f"{topic} has given no fix for {_SILENT_S:g} s; that UAV stays where it was")
        return position_m, np.zeros(3)

    def _subscribe(self) -> None:
        for topic in self._topics:
            publishers = self._node.get_publishers_info_by_topic(topic)
            if publishers and topic not in self._feeds:
                settings = self._settings(topic, publishers[0].topic_type)
                report = partial(self._hear, topic)
                self._feeds[topic] = PositionFeed(self._node, settings, time.monotonic, report)

    def _settings(self, topic: str, kind: str) -> PositionSettings:
        if kind not in _TYPES:
            raise InputError(f"positions: {topic} is a {kind}; it must be {' or '.join(_TYPES)}")
        is_global = kind == _TYPES[0]
        if is_global and not self._origin:
            raise InputError(
                f"positions: {topic} is a NavSatFix, so origin must say where the ground station "
                "stands: latitude, longitude and altitude"
            )
        return PositionSettings(topic, kind.rpartition("/")[2], shared_frame=not is_global)

    def _hear(self, topic: str, fix: Fix) -> None:
        self._messages += 1
        if fix is NO_FIX or not is_plausible(fix):
            return
        position_m, velocity_mps = np.array(fix.position_m), np.array(fix.velocity_mps)
        if self._origin and fix.datum == Datum.EARTH:
            position_m = self._ground_m + pymap3d.ecef2enu(*position_m, *self._origin)
            velocity_mps = np.array(pymap3d.ecef2enuv(*velocity_mps, *self._origin[:2]))
        self._heard[topic] = (time.monotonic(), position_m, velocity_mps)


def _say(text: str) -> None:
    print(f"positions: {text}", file=sys.stderr, flush=True)
