"""A camera driver to run as a process of its own, so that a test can kill it."""

import itertools
import os

from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Image

from icnlm_ros.nodes.runner import run_node
from support.fixtures import IMAGES, raw_fields, road


def one_view(index, view=0):
    """Return a frame of one scene. `road` cycles through scenes, which looks like two cameras."""
    return road(len(IMAGES) * index + view)


class Driver(Node):
    def __init__(self):
        super().__init__("camera")
        self._frames = itertools.count(10_000 * os.getpid())  # a restart must not repeat its frames
        self._images = self.create_publisher(Image, "image", qos_profile_sensor_data)
        self.create_timer(0.05, self._send)

    def _send(self):
        image = Image(**raw_fields(one_view(next(self._frames))))
        image.header.stamp, image.header.frame_id = self.get_clock().now().to_msg(), "front"
        self._images.publish(image)


def main():
    run_node(Driver)
