"""Publishes each decision of the policy, while somebody subscribes."""

from collections import deque
from collections.abc import Callable

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from uav_router.daemon.agent import Agent
from uav_router.policy.decision import COLUMNS, Decision

_INTERVAL_S = 0.1
_DEPTH = 256


class DecisionTopic:
    """The router's thread only queues them, so that a slow subscriber cannot hold packets up."""

    def __init__(self, node: Node, agent: Agent, every: Callable) -> None:
        self._node = node
        self._agent = agent
        self._publisher = node.create_publisher(DiagnosticArray, "policy/decision", _DEPTH)
        self._waiting: deque[Decision] = deque(maxlen=_DEPTH)
        self._timer = every(_INTERVAL_S, self._publish)
        self._timer.cancel()

    def follow_subscribers(self) -> None:
        is_wanted = self._publisher.get_subscription_count() > 0
        if is_wanted != self._timer.is_canceled():
            return
        with self._agent.lock:
            listeners = self._agent.router.decider.listeners
            if is_wanted:
                listeners.append(self._waiting.append)
                self._timer.reset()
            else:
                listeners.remove(self._waiting.append)
                self._waiting.clear()
                self._timer.cancel()

    def _publish(self) -> None:
        for _ in range(len(self._waiting)):
            message = DiagnosticArray(status=[*map(_status, self._waiting.popleft().rows())])
            message.header.stamp = self._node.get_clock().now().to_msg()
            self._publisher.publish(message)


def _status(row: tuple) -> DiagnosticStatus:
    values = [KeyValue(key=key, value=str(each)) for key, each in zip(COLUMNS, row, strict=False)]
    return DiagnosticStatus(name=str(row[COLUMNS.index("choice")]), values=values)
