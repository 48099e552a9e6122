"""Compresses a camera's images at the JPEG quality that the link to the ground can carry.

It needs Pillow. Run it in the router's namespace, and list its topic there, as in
topics: ["camera/compressed 1s latest"].

example:
  python3 examples/adaptive_camera.py --ros-args -r image:=camera/image_raw
"""

import io
import math
import time
from contextlib import suppress
from typing import Any

import rclpy
from PIL import Image as Picture
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import Float32

SHARE_OF_THE_LINK = 0.7  # the rate is an estimate, and telemetry needs room too
QUALITIES = (90, 80, 70, 60, 50, 40, 30, 20, 10)
LONGEST_INTERVAL_S = 2.0
MODES = {"mono8": ("L", "L"), "rgb8": ("RGB", "RGB"), "bgr8": ("RGB", "BGR")}


def compress(picture: Picture.Image, most_bytes: float) -> bytes:
    """At the best quality that fits, or else at the lowest."""
    for quality in QUALITIES:
        picture.save(file := io.BytesIO(), "JPEG", quality=quality)
        if file.tell() <= most_bytes:
            break
    return file.getvalue()


class AdaptiveCamera(Node):
    def __init__(self, **node_options: Any) -> None:
        super().__init__("adaptive_camera", **node_options)
        self._rate_bps = math.inf  # until the router has spoken
        self._sent_at = -math.inf
        self._publisher = self.create_publisher(CompressedImage, "camera/compressed", 1)
        self.create_subscription(Float32, "link/rate_bps", self._take_rate, 1)
        self.create_subscription(Image, "image", self._take_image, qos_profile_sensor_data)

    def _take_rate(self, rate: Float32) -> None:
        self._rate_bps = rate.data

    def _take_image(self, image: Image) -> None:
        """An image may take what the link has carried since the last one. If that is too little
        even for the lowest quality, it is left out.
        """
        if image.encoding not in MODES:
            self.get_logger().error(f"{image.encoding} is none of {', '.join(MODES)}", once=True)
            return
        mode, order = MODES[image.encoding]
        size, now = (image.width, image.height), time.monotonic()
        picture = Picture.frombytes(mode, size, bytes(image.data), "raw", order, image.step)
        waited_s = now - self._sent_at
        most_bytes = SHARE_OF_THE_LINK * self._rate_bps / 8 * min(waited_s, LONGEST_INTERVAL_S)
        data = compress(picture, most_bytes)
        if len(data) <= most_bytes or (self._rate_bps and waited_s > LONGEST_INTERVAL_S):
            self._sent_at = now
            self._publisher.publish(CompressedImage(header=image.header, format="jpeg", data=data))


if __name__ == "__main__":
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(AdaptiveCamera())
