"""Tells a UAV's other nodes what its way to the ground can carry, and how long it will hold."""

from collections.abc import Callable

from rclpy.node import Node
from std_msgs.msg import Float32

from uav_router.protocol.monitor.outlook import Outlook

_INTERVAL_S = 0.25


class LinkTopics:
    def __init__(self, node: Node, outlook: Callable[[], Outlook], every: Callable) -> None:
        self._outlook = outlook
        self._rate = node.create_publisher(Float32, "link/rate_bps", 1)
        self._time_to_loss = node.create_publisher(Float32, "link/time_to_loss_s", 1)
        self._timer = every(_INTERVAL_S, self._publish)
        self._timer.cancel()

    def follow_subscribers(self) -> None:
        """The timer runs only while somebody listens, since each wake-up of ROS is dear."""
        if not (self._rate.get_subscription_count() or self._time_to_loss.get_subscription_count()):
            self._timer.cancel()
        elif self._timer.is_canceled():
            self._timer.reset()

    def _publish(self) -> None:
        outlook = self._outlook()
        self._rate.publish(Float32(data=float(outlook.rate_bps)))
        self._time_to_loss.publish(Float32(data=float(outlook.time_to_loss_s)))
