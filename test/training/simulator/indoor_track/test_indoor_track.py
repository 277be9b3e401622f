import math

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from icnlm_ros import cli
from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.data.frames.stick import is_stick
from icnlm_ros.training.simulator.indoor_track.circuit import Circuit
from icnlm_ros.training.simulator.indoor_track.driver import PERIOD, flicks
from icnlm_ros.training.simulator.indoor_track.track import SPEED, IndoorTrack
from icnlm_ros.training.simulator.rendered_road.faults import KINDS, Fault
from icnlm_ros.training.simulator.vehicle import Vehicle
from support.fixtures import ROOT

CAR, SETTINGS = Geometry(0.2, 0.18, 0.3, 0.45), ROOT / "config/simulator_model_car.yaml"


@settings(max_examples=10, deadline=None)
@given(st.integers(0, 1000), st.floats(0.1, 0.6), st.booleans())
def test_a_circuit_closes_and_its_tightest_bend_follows_the_wheelbase(seed, wheelbase, clockwise):
    circuit = Circuit(seed, wheelbase, clockwise)
    bends = np.array([circuit.curvature(each) for each in np.linspace(0, circuit.length, 1500)])
    assert bends.mean() * circuit.length == pytest.approx((-1) ** clockwise * math.tau, rel=0.01)
    assert 1 / np.abs(bends).max() == pytest.approx(2.5 * wheelbase, rel=0.03)
    assert circuit.place(1.0, 0.1) == pytest.approx(circuit.place(1.0 + circuit.length, 0.1))


def test_a_steady_angle_drives_a_true_circle_at_the_true_speed():
    car, places = Vehicle(IndoorTrack(0, CAR), 1.0, 0.0), []
    angle = math.atan(CAR.wheelbase * (car._track.road.curvature(0) + 0.5))
    for _ in range(20):
        car.command(angle, 1.0)
        car.advance(PERIOD)
        places.append(complex(*car.pose()[:2]))
    steps = np.diff(places[4:])
    assert np.abs(steps) == pytest.approx(PERIOD, rel=0.03)
    turn = np.angle(steps[-1] / steps[0]) / (PERIOD * (len(steps) - 1))
    assert turn == pytest.approx(math.tan(angle) / CAR.wheelbase, abs=0.03)


def test_the_servo_is_late_and_turns_at_a_limited_rate():
    car, rates = Vehicle(IndoorTrack(0, CAR), 1.0, 0.1), []
    for _ in range(8):
        car.command(-1.0, 1.0)
        car.advance(PERIOD)
        rates.append(car.yaw_rate)
    full = -math.tan(IndoorTrack.full_lock) / CAR.wheelbase
    assert rates[1] == pytest.approx(rates[0], abs=0.3)
    assert rates[1] > rates[2] > rates[3] > 0.9 * full
    assert rates[-1] == pytest.approx(full, rel=0.1)


@pytest.mark.parametrize("geometry", [CAR, Geometry(0.33, 0.25, 0.4, 0.7, 0.45)])
def test_the_tape_is_where_the_cameras_geometry_puts_it(geometry):
    track, wheelbase = IndoorTrack(0, geometry, (320, 240)), geometry.wheelbase
    grey = cv2.cvtColor(track.view(0, 0, 0, 0, 0), cv2.COLOR_RGB2GRAY)
    x, y, _ = track.road.place(0, 0)

    def brightness(left):
        world = track.road.place(np.linspace(3, 5, 20) * wheelbase, left * wheelbase)[:, :2] @ [
            1,
            1j,
        ]
        own = (world - complex(x, y)) * np.exp(-1j * track.road.bearing(0)) - 0.6 * wheelbase
        places = geometry.ground_places(4 / 3, np.column_stack([own.real, own.imag]))
        columns, rows = (places[(abs(places - 0.5) < 0.5).all(axis=1)] * (320, 240)).astype(int).T
        return grey[rows, columns]

    tape = np.concatenate([brightness(-1.75), brightness(1.75)])
    assert len(tape) > 10
    assert tape.min() > np.median(grey[160:]) + 30


@pytest.mark.parametrize("kind", KINDS)
def test_each_fault_shows(kind):
    views = [
        IndoorTrack(0, CAR, fault=Fault(kind, 0, 10)).view(0, 0, 0, 0, time).astype(int)
        for time in (0, 10)
    ]
    assert np.abs(views[0] - views[1]).mean() > 5


@pytest.mark.parametrize("clockwise", [False, True])
def test_the_person_flicks_and_strays_but_seldom_leaves_the_lane(clockwise):
    track, rows = IndoorTrack(0, CAR, clockwise=clockwise), []
    car = Vehicle(track, SPEED, 0.1)
    for _, angle in zip(range(600), flicks(car, track, np.random.default_rng(0)), strict=False):
        car.command(angle, SPEED)
        car.advance(PERIOD)
        rows.append((angle, car.offset))
    angles, offsets = np.transpose(rows)
    assert set(np.abs(angles)) == {0, track.full_lock}
    assert is_stick([(np.degrees(angles), 50_000_000 * np.arange(600))])
    assert offsets.std() > 0.04
    assert np.mean(np.abs(offsets) > track.room) < 0.03


def test_render_writes_a_labelled_drive_for_each_direction(tmp_path, capsys):
    command = ["render", "--config", str(SETTINGS), "--seconds", "1", "--out", str(tmp_path / "a")]
    assert cli.main([*command, "--frame-size", "128", "72"]) == 0
    drives = find_drives([tmp_path / "a"], SourceSettings())
    assert [(each.name, each.rendered, each.lacks_steering()) for each in drives] == [
        ("anticlockwise", True, ""),
        ("clockwise", True, ""),
    ]
    assert [frame.pixels.shape for _, frame in drives[0].frames()] == 20 * [(72, 128, 3)]
    assert cli.main(command) == 1  # it never replaces a recording
    assert cli.main([*command[:-1], str(tmp_path / "b"), "--wheelbase", "2.7"]) == 1
    assert "not a model car's" in capsys.readouterr().err
