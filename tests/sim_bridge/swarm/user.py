"""A ROS node of the user's, beside a swarm, and what it reads from the markers."""

import os
import secrets
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions

from tests.lab import wait_until
from uav_router.ros.runtime import confine_discovery


class User(ExitStack):
    """A node in a DDS domain of its own, which the swarms that it starts share."""

    def __init__(self):
        super().__init__()
        confine_discovery()
        self._domain, context = 80 + secrets.randbelow(20), rclpy.Context()
        signals = SignalHandlerOptions.NO
        rclpy.init(args=[], context=context, domain_id=self._domain, signal_handler_options=signals)
        self.callback(context.shutdown)
        self.node = rclpy.create_node("user", context=context)
        self.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self.callback(self._executor.shutdown)
        self._executor.add_node(self.node)

    @contextmanager
    def flying(self, *flags):
        """Yields the process and its namespace."""
        command = [sys.executable, "-m", "sim_bridge.cli", "run", "--duration", "600"]
        command += "--policy", "backpressure", *map(str, flags)
        environment = os.environ | {"ROS_DOMAIN_ID": str(self._domain)}
        with subprocess.Popen(
            command, env=environment, stderr=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as swarm:
            try:
                yield swarm, swarm.stderr.readline().split()[-1]
            finally:
                swarm.terminate()

    def hear(self, kind, topic):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, 10)
        return heard

    def repeat(self, topic, message):
        publisher = self.node.create_publisher(type(message), topic, qos_profile_sensor_data)
        self.node.create_timer(0.05, lambda: publisher.publish(message))

    def spin_until(self, condition):
        return wait_until(lambda: self._executor.spin_once(0.01) or condition(), interval_s=0)


def group(drawings, name):
    """The markers of a namespace, in the newest drawing."""
    return [marker for each in drawings[-1:] for marker in each.markers if marker.ns == name]


def places(drawings, name):
    return [(p.x, p.y, p.z) for marker in group(drawings, name) for p in marker.points]
