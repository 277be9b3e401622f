"""The paths that the overlay draws on the road."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from icnlm_ros import FrameStatus
from icnlm_ros.camera import fan
from icnlm_ros.camera.camera_info import CameraInfo
from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.camera.overlay import HEIGHT, WIDTH, draw_overlay
from icnlm_ros.handover.policy import State
from support.lenses import BARREL, bent, info

WHEELBASE, CAMERA_HEIGHT, PITCH, YAW = 2.7, 1.4, math.radians(6), math.radians(3)
MEAN, DEVIATION = 0.03, 0.02  # [rad]


def project(ahead, left, d):
    """Return a road point's pixel in the overlay, for a camera that looks down and to the left."""
    right = -left * math.cos(YAW) + ahead * math.sin(YAW)
    forward = ahead * math.cos(YAW) + left * math.sin(YAW)
    depth = forward * math.cos(PITCH) + CAMERA_HEIGHT * math.sin(PITCH)
    down = CAMERA_HEIGHT * math.cos(PITCH) - forward * math.sin(PITCH)
    slopes = np.array([right, down]) / depth
    radius = np.linalg.norm(slopes)
    return 704 * slopes * bent(radius, d) / radius + (339.5, 229.5)


def on_arc(angle, distance, d):
    radius = WHEELBASE / math.tan(angle)
    return project(
        radius * math.sin(distance / radius), radius * (1 - math.cos(distance / radius)), d
    )


def overlay(d, state):
    lens = CameraInfo.from_message(info(centre=(169.5, 114.5), d=d)).lens()
    column, row = (project(1e9, 0, d) + 0.5) / (WIDTH, HEIGHT)
    angles = np.linspace(-0.1, 0.16, 500)
    prediction = SimpleNamespace(
        status=FrameStatus.OK,
        angles=angles,
        density=norm.pdf(angles, MEAN, DEVIATION),
        cdf=norm.cdf(angles, MEAN, DEVIATION),
        mean=MEAN,
        intervals=[],
        novelty=0.0,
    )
    geometry = Geometry(WHEELBASE, CAMERA_HEIGHT, row, 1.1, column, lens)
    return draw_overlay(np.zeros((240, 320, 3), np.uint8), prediction, state, "", 0.2, geometry)


@pytest.mark.parametrize("d", [(0.0,) * 5, BARREL], ids=["plain", "barrel"])
def test_the_fan_lies_on_the_known_arcs_to_two_pixels(d):
    picture = overlay(d, State.URGENT)
    for distance in (8, 12, 20):
        near = np.linspace(0.8, 1.2, 50) * distance
        row = round(on_arc(MEAN, distance, d)[1])

        def column(angle, near=near, row=row):
            columns, rows = np.transpose([on_arc(angle, each, d) for each in near[::-1]])
            return np.interp(row, rows, columns)

        red, green, _ = picture[row].T
        assert np.flatnonzero(green > 150).mean() == pytest.approx(column(MEAN), abs=2)
        for level, brighter in ((0.9, 45), (0.5, 130)):
            right, left = map(column, norm.interval(level, MEAN, DEVIATION))
            assert np.flatnonzero(red > brighter)[[0, -1]] == pytest.approx([left, right], abs=2)


def test_the_fan_has_the_handover_states_colour():
    column, row = np.round(on_arc(MEAN + 0.01, 15, BARREL)).astype(int)
    colours = [overlay(BARREL, state)[row, column] for state in (State.NOMINAL, State.URGENT)]
    assert [colour.argmax() for colour in colours] == [1, 0]


@given(st.floats(-1.4, 1.4), st.floats(0.1, 6))
def test_an_arc_lies_on_its_circle_and_never_turns_back(angle, wheelbase):
    ahead, left = fan.arcs(np.array(angle), wheelbase).T
    curvature = math.tan(angle) / wheelbase
    assert curvature * (ahead**2 + left**2) == pytest.approx(2 * left, abs=1e-9)
    assert (np.diff(ahead) > 0).all()


def foretelling(now, ahead, deviation=0.01):
    forecast = SimpleNamespace(
        distances=np.linspace(0, 30, len(ahead) + 1)[1:],
        mean=ahead,
        variance=[deviation**2] * len(ahead),
        wheelbase=WHEELBASE,
        sideways_factor=0.6,
    )
    return fan.of(SimpleNamespace(mean=now, variance=deviation**2, forecast=forecast), 0.0)


@given(st.floats(-0.6, 0.6))
def test_a_forecast_of_a_steady_bend_gives_its_circle(angle):
    ahead, left = foretelling(angle, [angle] * 6).mean.T
    assert math.tan(angle) / WHEELBASE * (ahead**2 + left**2) / 2 == pytest.approx(left, abs=0.05)
    assert (np.diff(ahead) > 0).all()


def test_the_fan_goes_straight_until_the_bend_begins_and_its_band_is_the_fitted_one():
    paths = foretelling(0.0, [0, 0, 0, 0.02, 0.04, 0.06])
    ahead, left = paths.mean.T
    assert np.abs(left[ahead < 14]).max() == 0
    assert left[-1] == pytest.approx(0.004 / WHEELBASE * 15**3 / 6, rel=0.02)
    right_edge, left_edge = paths.bands[0, :, -1, 1]
    reach = 1.645 * 0.6 * 0.01 / WHEELBASE * 30**2 / 2
    assert (left_edge - right_edge) / 2 == pytest.approx(reach, rel=0.02)
