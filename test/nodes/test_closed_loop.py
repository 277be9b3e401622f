"""The rendered car, steered through the real nodes."""

import pytest

from icnlm_ros import SteeringDensity
from icnlm_ros.msg import HandoverRequest, SteeringDistribution
from icnlm_ros.training.rendering.faults import Fault
from icnlm_ros.training.rendering.track import GEOMETRY, SPEED, Track
from icnlm_ros.training.simulation.car import Car
from support.fixtures import TRACK_MODEL
from support.ros_graph import PERIOD

ONSET = 9.0  # [s] of the fog


def plan(distribution, request):
    """A planner that reads the two public topics. None gives the wheel to the driver."""
    trusted = request.state == HandoverRequest.STATE_NOMINAL
    if trusted and distribution.status == SteeringDistribution.STATUS_OK:
        return float(SteeringDensity(distribution).quantile(0.5))
    return None


def test_the_car_returns_to_its_lane_keeps_it_and_is_handed_over_in_fog(graph):
    track = Track(seed=60, seconds=30, fault=Fault("fog", ONSET, growth=6))
    car, offsets = Car(GEOMETRY.wheelbase, delay=0.1, offset=0.7), []
    graph.start("perception", model=TRACK_MODEL)
    graph.start("supervisor")
    graph.connect_camera()
    graph.drive_until_nominal(lambda index: track.view(index % 2 / 1000, car.offset))

    def step():
        time = PERIOD * len(offsets)
        graph.send(make=lambda _: track.view(time, car.offset, car.heading))
        if (command := plan(graph.heard["steering_distribution"][-1], graph.request)) is not None:
            car.steer(command)
        car.advance(PERIOD, SPEED, track.tire_angle(time))
        offsets.append(abs(car.offset))

    graph.until(lambda: graph.request.requested, step, timeout=30)
    assert HandoverRequest.CAUSE_STALE_INPUT not in graph.request.causes
    assert PERIOD * len(offsets) > ONSET
    assert offsets[0] == pytest.approx(0.7, abs=0.01)
    assert max(offsets[round(4 / PERIOD) : round(ONSET / PERIOD)]) < 0.3
    assert max(offsets) < 1
