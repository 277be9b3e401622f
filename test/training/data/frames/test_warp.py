import math

import cv2
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from icnlm_ros.camera.frame import pixel_places
from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.training.data.frames.warp import border_widths, warp_frame
from icnlm_ros.training.simulator.rendered_road.painter import HEIGHT, WIDTH, Painter, Pose
from icnlm_ros.training.simulator.rendered_road.road import Marks, Road, Section

CAMERAS = [
    Geometry(2.7, 1.4, 0.45, 1.1),
    Geometry(2.65, 1.22, 0.3, 0.78),
    Geometry(2.85, 1.4, 0.446, 2.75),
]
offsets, headings = st.floats(-1, 1), st.floats(-0.05, 0.05)


class OneSquare(Road):
    """Bare ground with a white square on it."""

    def __init__(self, station, left):
        super().__init__(seed=3, length=50)
        corners = self.place(station + np.array([0, 0, 1, 1]), left + np.array([0, 0.4, 0.4, 0]))
        self._marks = [Marks(corners[None], (255, 255, 255))]

    def section(self, number):
        return Section(self._marks, np.empty((0, 4, 3)), [])


def centre_of_square(rgb, geometry):
    ground = rgb[..., 0].astype(float) - rgb[-1, 0, 0]
    ground[: round(geometry.horizon * HEIGHT) + 1] = 0
    moments = cv2.moments(ground.clip(0))
    return np.array([moments["m10"], moments["m01"]]) / moments["m00"]


@given(st.sampled_from(CAMERAS), offsets, headings, st.floats(0, 1), st.floats(-1, 1))
def test_the_warp_agrees_with_the_rendered_view_of_flat_ground(
    geometry, offset, heading, far, side
):
    distance = geometry.focal_length * (6 + 8 * far) + 3
    heading *= min(1 / geometry.focal_length, 1)  # so that the square stays in view
    painter = Painter(OneSquare(distance, side * 0.05 * distance / geometry.focal_length), geometry)
    recorded, true = (
        painter.paint(Pose(0, *pose), None, math.inf) for pose in ((0, 0), (offset, heading))
    )
    warped = warp_frame(recorded, geometry, offset, heading)
    error = centre_of_square(warped, geometry) - centre_of_square(true, geometry)
    assert np.hypot(*error) < 1


@given(st.sampled_from(CAMERAS), offsets, headings)
def test_the_homography_is_exact_out_to_the_frames_corners(geometry, offset, heading):
    """The reference is a pinhole camera that is moved in 3D."""
    pitch = math.atan((0.5 - geometry.horizon) * HEIGHT / (geometry.focal_length * WIDTH))

    def seen(ground, offset, heading):
        point = (ground - 1j * offset) * np.exp(-1j * heading)
        tilted = (point.real + 1j * geometry.camera_height) * np.exp(-1j * pitch)
        pixels = geometry.focal_length * WIDTH * np.array([-point.imag, tilted.imag]) / tilted.real
        return np.vstack(
            [np.add(pixels, [[(WIDTH - 1) / 2], [(HEIGHT - 1) / 2]]), np.ones(len(ground))]
        )

    ground, places = np.array([3 + 2j, 3 - 2j, 80 + 50j, 80 - 50j]), pixel_places(WIDTH, HEIGHT)
    matrix = np.linalg.inv(places) @ geometry.homography(WIDTH / HEIGHT, offset, heading) @ places
    source = matrix @ seen(ground, offset, heading)
    assert source / source[2] == pytest.approx(seen(ground, 0, 0), abs=1e-6)


@given(offsets, headings)
@example(-1.0, 0.05)
@example(1.0, -0.05)
def test_the_border_does_not_reveal_the_direction_of_the_warp(offset, heading):
    noise = np.random.default_rng(0).integers(0, 256, (HEIGHT, WIDTH, 3), np.uint8)
    warped = warp_frame(noise, CAMERAS[0], offset, heading)
    left, right = (
        (each == each[:, :1]).all(axis=2).argmin(axis=1) for each in (warped, warped[:, ::-1])
    )
    assert np.abs(left - right).max() <= 1


@given(st.floats(0.3, 1), st.floats(0.2, 0.5), st.floats(-0.2, 0.2), st.floats(-1.5, 1.5))
@example(0.3, 0.2, 0.1, -0.7)
@example(0.45, 0.35, -0.1, 0.9)
def test_the_border_is_as_wide_as_the_unseen_part_however_far_a_model_car_turns(
    focal_length, horizon, offset, heading
):
    width, height = 80, 60
    places = pixel_places(width, height)
    pose = Geometry(0.2, 0.15, horizon, focal_length).homography(width / height, offset, heading)
    matrix = np.linalg.inv(places) @ pose @ places
    columns, rows = np.meshgrid(np.arange(width), np.arange(height))
    across, _, depth = np.tensordot(matrix, [columns, rows, np.ones_like(rows)], 1)
    unseen = (across < 0) | (across > (width - 1) * depth)
    ends = np.maximum(*(each.cumprod(axis=1).sum(axis=1) for each in (unseen, unseen[:, ::-1])))
    wanted = np.minimum(ends, (width - 1) // 2)
    assert np.abs(border_widths(matrix, width, height) - wanted).max() <= 1
