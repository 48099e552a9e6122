"""The programs at the two ends of a topic, for hosts that the test process cannot join.

`publish` sends a best-effort image for each seed on its input; `watch` prints what it hears.
"""

import array
import hashlib
import random
import sys
import time

import rclpy
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image

from uav_router.ros.runtime import confine_discovery


def pixels(seed):
    return random.Random(seed).randbytes(2_000_000)


def publish(node):
    publisher = node.create_publisher(Image, "camera/image", qos_profile_sensor_data)
    for line in sys.stdin:
        while not publisher.get_subscription_count():
            time.sleep(0.05)
        data = array.array("B", pixels(int(line)))
        publisher.publish(Image(height=1000, width=2000, step=2000, encoding="mono8", data=data))


def watch(node):
    def show(image):
        print(image.height, image.width, hashlib.sha256(image.data).hexdigest(), flush=True)

    node.create_subscription(Image, "/uav1/camera/image", show, 10)
    rclpy.spin(node)


if __name__ == "__main__":
    confine_discovery()
    rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
    {"publish": publish, "watch": watch}[sys.argv[1]](rclpy.create_node(sys.argv[1]))
