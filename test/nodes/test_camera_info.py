"""Perception's check of the live camera_info, and the paths that it shows."""

import math

import numpy as np
import pytest
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo
from visualization_msgs.msg import Marker, MarkerArray

from icnlm_ros.msg import HandoverRequest
from icnlm_ros.training.simulator.rendered_road.track import GEOMETRY, Track
from support.fixtures import TRACK_MODEL
from support.lenses import info_fields

TRACK = Track(80, 20)


def view(index):
    return TRACK.view(index / 20 % 20)


def test_another_lens_is_a_camera_fault_and_another_resolution_is_none(graph):
    graph.connect_camera(topic="front/image_raw")
    infos = graph.node.create_publisher(CameraInfo, "front/camera_info", 1)
    node = graph.start("perception", model=TRACK_MODEL, remaps=["image:=front/image_raw"])
    graph.start("supervisor", latch=False)
    graph.drive_until_nominal(view)
    graph.until(infos.get_subscription_count, lambda: graph.send(make=view))

    def describing(**options):
        return lambda: (infos.publish(CameraInfo(**info_fields(**options))), graph.send(make=view))

    for harmless in ({"width": 1280, "height": 960, "f": 1408.0}, {"f": 0.0}, {"f": math.nan}):
        graph.until(lambda: "another lens" in graph.request.description, describing(f=176.0))
        assert HandoverRequest.CAUSE_CAMERA_FAULT in graph.request.causes
        for text in (
            graph.request.description,
            graph.until_status("perception", "lens", describing(f=176.0)).message,
        ):
            assert "focal length 0.550" in text
            assert "the model has focal length 1.100" in text
        graph.until(lambda: not graph.request.requested, describing(**harmless))
    assert node.alive


def test_a_latched_description_is_seen_and_so_is_a_later_driver_that_does_not_latch(graph):
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    first = graph.node.create_publisher(CameraInfo, "camera_info", latched)
    first.publish(CameraInfo(**info_fields(f=176.0)))
    graph.connect_camera()
    graph.start("perception", model=TRACK_MODEL)
    graph.until_status("perception", "another lens", lambda: graph.send(make=view))
    second = graph.node.create_publisher(CameraInfo, "camera_info", qos_profile_sensor_data)
    right = CameraInfo(**info_fields(f=352.0))
    graph.until(
        lambda: "another lens" not in graph.status("perception").message,
        lambda: (second.publish(right), graph.send(make=view)),
    )


def test_the_paths_are_the_distributions_arcs_in_the_vehicles_frame(graph):
    graph.connect_camera()
    graph.start("perception", model=TRACK_MODEL, vehicle_frame="base_footprint")
    graph.listen(MarkerArray, "perception/paths")
    shown, answers = graph.heard["perception/paths"], graph.heard["steering_distribution"]
    graph.until(lambda: shown and answers, lambda: graph.send(make=lambda n: view(120 + n)))
    stamp = graph.send(make=lambda _: view(100)).header.stamp
    graph.until(lambda: shown[-1].markers[0].header.stamp == stamp == answers[-1].header.stamp)
    markers = {marker.ns: marker for marker in shown[-1].markers}
    assert {marker.header.frame_id for marker in markers.values()} == {"base_footprint"}

    def tire_angles(marker):
        x, y = np.array([(point.x, point.y) for point in marker.points if point.x > 0]).T
        angles = np.arctan(GEOMETRY.wheelbase * 2 * y / (x * x + y * y))
        return [angles.min(), angles.max()]

    assert tire_angles(markers["mean"]) == pytest.approx(2 * [answers[-1].mean])
    for interval in answers[-1].intervals[:2]:
        band = markers[f"{interval.level:.0%}"]
        assert tire_angles(band) == pytest.approx([interval.lower, interval.upper], abs=1e-4)
        assert (band.type, len(band.points) % 3) == (Marker.TRIANGLE_LIST, 0)
    black = np.zeros((240, 320, 3), np.uint8)
    graph.until(
        lambda: shown[-1].markers[0].action == Marker.DELETEALL,
        lambda: graph.send(make=lambda _: black),
    )
