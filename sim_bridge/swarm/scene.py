"""The swarm as ROS tools see it: a clock, TF and markers. Each is built only if someone listens."""

from collections import Counter
from importlib.util import find_spec
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, TransformStamped, Vector3
from numpy.typing import NDArray
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from sim_bridge.report.journal import two_way
from sim_bridge.swarm.plan import Plan
from sim_bridge.world.flight import Reals
from uav_router.printable import printable

_WHITE = ColorRGBA(r=1.0, g=1.0, b=1.0, a=1.0)
_GREY = ColorRGBA(r=0.6, g=0.6, b=0.6, a=0.3)
_BLUE = ColorRGBA(r=0.34, g=0.71, b=0.91, a=1.0)
_ORANGE = ColorRGBA(r=0.9, g=0.62, b=0.0, a=1.0)
_RED = ColorRGBA(r=0.84, g=0.37, b=0.0, a=1.0)
_UAVS_ACROSS = 60  # a UAV is drawn as this fraction of the swarm's extent
_DRAW_INTERVAL_S = 0.2
_LONGEST_LABEL = 24


class Scene:
    def __init__(self, plan: Plan, node: Node) -> None:
        self._plan = plan
        self._size_m = 1.0
        self._sent: Counter[tuple[int, int]] = Counter()  # by link, since the last drawing
        self._drawn_at = -_DRAW_INTERVAL_S
        self._clock = node.create_publisher(Clock, plan.shared_topic("clock"), 10)
        self._markers = node.create_publisher(MarkerArray, "markers", 1)
        self._tf = None
        if find_spec("tf2_msgs"):  # every ROS has it, but the wheels on PyPI do not
            from tf2_msgs.msg import TFMessage

            self._tf = node.create_publisher(TFMessage, plan.shared_topic("tf"), 100)

    @property
    def is_watched(self) -> bool:
        return self._markers.get_subscription_count() > 0

    def tick(self, now: float, position_m: Reals) -> None:
        if self._clock.get_subscription_count():
            self._clock.publish(Clock(clock=_stamp(now)))
        if self._tf and self._tf.get_subscription_count():
            transforms, stamp = [], _stamp(now)
            for node, point in enumerate(self._points(position_m)):
                transform = TransformStamped(child_frame_id=self._plan.name(node))
                transform.header.stamp, transform.header.frame_id = stamp, "map"
                transform.transform.translation = Vector3(x=point.x, y=point.y, z=point.z)
                transform.transform.rotation.w = 1.0
                transforms.append(transform)
            self._tf.publish(self._tf.msg_type(transforms=transforms))

    def draw(
        self,
        now: float,
        position_m: Reals,
        capacity: NDArray[np.int32],
        failed: list[int],
        sent: Counter[tuple[int, int]],
    ) -> None:
        """Call this in each watched slot, with the packets that were sent in it, by link."""
        self._sent.update({link: packets for link, packets in sent.items() if capacity[link]})
        if now < self._drawn_at + _DRAW_INTERVAL_S - 1e-6:
            return
        self._drawn_at = now
        extent_m = np.ptp([*position_m, self._plan.scenario.ground_position_m], axis=0).max()
        self._size_m = max(self._size_m, float(extent_m) / _UAVS_ACROSS)
        points, stamp = self._points(position_m), _stamp(now)
        markers = [
            Marker(action=Marker.DELETEALL),
            *self._nodes(points, capacity, failed),
            *self._labels(points, failed),
            *self._splits(points),
        ]
        for number, marker in enumerate(markers):
            marker.id, marker.header.stamp, marker.header.frame_id = number, stamp, "map"
        self._markers.publish(MarkerArray(markers=markers))
        self._sent.clear()

    def _nodes(
        self, points: list[Point], capacity: NDArray[np.int32], failed: list[int]
    ) -> list[Marker]:
        scenario, size_m = self._plan.scenario, self._size_m
        grounded = [*scenario.antennas, *scenario.stations]
        working = [node for node in range(scenario.uavs + 1) if node not in failed]
        flying = [node for node in working if node < scenario.flying]
        relays = [node for node in working if node not in flying + grounded]
        ends = np.argwhere(np.triu(two_way(capacity))).ravel().tolist()
        groups = [
            ("uavs", Marker.SPHERE_LIST, _WHITE, size_m, flying),
            ("relays", Marker.CUBE_LIST, _WHITE, size_m, relays),
            ("ground", Marker.CUBE_LIST, _ORANGE, 1.5 * size_m, {*grounded} - {*failed}),
            ("failed", Marker.SPHERE_LIST, _RED, size_m, failed),
            ("links", Marker.LINE_LIST, _GREY, size_m / 20, ends),
        ]
        return [
            _marker(group, kind, color, scale_m, [points[node] for node in nodes])
            for group, kind, color, scale_m, nodes in groups
            if nodes
        ]

    def _labels(self, points: list[Point], failed: list[int]) -> list[Marker]:
        labels = []
        for node, name in enumerate([*self._plan.scenario.names, "ground"]):
            point = points[node]
            label = _marker("names", Marker.TEXT_VIEW_FACING, _WHITE, self._size_m, [])
            label.text = printable(name)[:_LONGEST_LABEL] + " (failed)" * (node in failed)
            label.pose.position = Point(x=point.x, y=point.y, z=point.z + 1.5 * self._size_m)
            labels.append(label)
        return labels

    def _splits(self, points: list[Point]) -> list[Marker]:
        """An arrow's width is its share of what its sender sent."""
        by_sender: Counter[int] = Counter()
        for (sender, _), packets in self._sent.items():
            by_sender[sender] += packets
        arrows = []
        for (sender, receiver), packets in self._sent.items():
            shaft_m = self._size_m / 2 * packets / by_sender[sender]
            ends = [points[sender], points[receiver]]
            arrow = _marker("splits", Marker.ARROW, _BLUE, shaft_m, ends)
            arrow.scale.y, arrow.scale.z = shaft_m + self._size_m / 3, 1.5 * self._size_m
            arrows.append(arrow)
        return arrows

    def _points(self, position_m: Reals) -> list[Point]:
        places = np.vstack([position_m, self._plan.scenario.ground_position_m]).tolist()
        return [Point(x=x, y=y, z=z) for x, y, z in places]


def _marker(group: str, kind: int, color: ColorRGBA, size_m: float, points: list[Point]) -> Marker:
    scale = Vector3(x=size_m, y=size_m, z=size_m)
    marker = Marker(ns=group, type=kind, color=color, scale=scale, points=points)
    marker.pose.orientation.w = 1.0
    return marker


def _stamp(now: float) -> Any:
    return Time(nanoseconds=round(now * 1e9)).to_msg()
