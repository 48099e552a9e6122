"""The router node: an `Agent` with its parameters, position and diagnostics in ROS.

The link under the node drives the core: sockets on an aircraft, the bridge in an emulated swarm.
"""

from collections.abc import Callable, Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.timer import Timer

from uav_router.autopilot.settings import PositionSettings
from uav_router.clock import now
from uav_router.daemon.agent import Agent
from uav_router.daemon.settings import NODE_SETTINGS, read_all
from uav_router.errors import InputError
from uav_router.printable import printable
from uav_router.ros.decision_topic import DecisionTopic
from uav_router.ros.diagnostics import diagnostic_status
from uav_router.ros.link_topics import LinkTopics
from uav_router.ros.parameters import declare, take_overrides
from uav_router.ros.position import PositionFeed


class RouterNode(Node):
    def __init__(
        self,
        *,
        more_settings: Sequence[type] = (),
        check_name: Callable[[str], None] | None = None,
        clock: Callable[[], float] = now,
        entropy: int | None = None,
        **node_options: Any,
    ) -> None:
        """`more_settings` are classes to declare too. `check_name` may refuse the node's name."""
        super().__init__(
            "uav_router", automatically_declare_parameters_from_overrides=True, **node_options
        )
        if check_name:
            check_name(self.get_fully_qualified_name())
        self.settings = read_all((*NODE_SETTINGS, *more_settings), take_overrides(self))
        for checked in self.settings.values():
            declare(self, checked, changeable=("policy", "key_file"))
        agent = self.agent = Agent(self.settings, clock, entropy)
        self.router, self.lock, self.now = agent.router, agent.lock, clock
        self.status, self.problem_sources = agent.status, agent.problem_sources
        self.position = PositionFeed(self, self.settings[PositionSettings], clock, agent.set_fix)
        self.add_on_set_parameters_callback(self._change)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        is_ground = self.router.settings.is_ground
        self._link_topics = None if is_ground else LinkTopics(self, agent.outlook, self.every)
        self._decision_topic = DecisionTopic(self, agent, self.every)
        self.every(1.0, self._serve_subscribers)

    def every(self, interval_s: float, callback: Callable[[], None]) -> Timer:
        """A timer that neither simulated time nor a step of the wall clock disturbs."""
        clock = Clock(clock_type=ClockType.STEADY_TIME)
        return self.create_timer(interval_s, callback, clock=clock)

    def reload(self) -> None:
        """Read the files behind `policy` and `key_file` again."""
        results = self.set_parameters(self.get_parameters(self.agent.changeable))
        if all(result.successful for result in results):
            self.get_logger().info(f"reloaded {' and '.join(self.agent.changeable)}")

    def report_fault(self, error: Exception) -> None:
        text = printable(f"{type(error).__name__}: {error}")
        with self.lock:
            self.router.counters.note("internal_error", self.now(), text)
        self.get_logger().error(f"a fault in a ROS callback: {text}", throttle_duration_sec=10.0)

    def _change(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            self.agent.change({parameter.name: parameter.value for parameter in parameters})
        except InputError as error:
            self.get_logger().error(f"refused, and nothing changed: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _serve_subscribers(self) -> None:
        self._decision_topic.follow_subscribers()
        if self._link_topics:
            self._link_topics.follow_subscribers()
        if self._diagnostics.get_subscription_count():
            message = DiagnosticArray()
            message.header.stamp = self.get_clock().now().to_msg()
            message.status = [diagnostic_status(self.get_fully_qualified_name(), self.status())]
            self._diagnostics.publish(message)
