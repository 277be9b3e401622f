"""The protocol of `make laps`, with a simple car on a straight road in the place of TORCS."""

import importlib
import math
from types import SimpleNamespace

import pytest

from icnlm_ros import FrameStatus, Prediction
from icnlm_ros.prediction import Limits
from support.fixtures import ROOT


class StraightRoad:
    """A road on which the driver's line is the middle."""

    rgb = None

    def __init__(self, laps):
        self._period, self._wheelbase = laps.protocol.PERIOD, laps.driver.WHEELBASE
        self.state = laps.torcs.State(*[0.0] * 10)._replace(width=5.0)

    def step(self, angle, speed):
        state, metres = self.state, speed * self._period
        self.state = state._replace(
            time=state.time + self._period,
            speed=speed,
            left=state.left + metres * math.sin(state.heading),
            heading=state.heading + metres * math.tan(angle) / self._wheelbase,
        )


@pytest.fixture
def laps(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    names = ("driver", "protocol", "results", "torcs")
    return SimpleNamespace(**{name: importlib.import_module(f"laps.{name}") for name in names})


def drive(laps, mean, is_novel=lambda now: False):
    def predict(_, now):
        return Prediction(
            status=FrameStatus.OK,
            mean=mean,
            variance=1e-8,
            novelty=2.0 * is_novel(now),
            variance_limit=1e-3,
            steering_ratio=15.0,
            model_id="constant",
            limits=Limits(1e-2, 1.0, laps.driver.WHEELBASE),
        )

    steps = list(laps.protocol.drive(StraightRoad(laps), predict, 300))
    return steps, laps.results.Figures.of(steps)


def test_a_right_model_drives_all_the_way_at_the_top_speed(laps):
    _, found = drive(laps, 0.0)
    assert found == pytest.approx((0.3, 1.0, 16.0, 0.0, 0, 0, 0), abs=0.01)


def test_a_confident_wrong_model_departs_with_no_request_and_is_engaged_again(laps):
    steps, found = drive(laps, 0.01)
    first = next(step.state for step in steps if step.takeover)
    assert first.left == pytest.approx(2.05, abs=0.06)
    assert found.departures == found.unannounced > 1
    assert (found.handovers, found.share < 0.7) == (0, True)


def test_the_driver_takes_over_one_second_after_a_request(laps):
    steps, found = drive(laps, 0.0, lambda now: 20 < now < 23)
    asked = next(step.state.time for step in steps if step.decision.requested)
    (taken,) = (step.state.time for step in steps if step.takeover)
    assert taken - asked == pytest.approx(1.0, abs=0.06)
    assert (found.handovers, found.departures) == (1, 0)


def test_a_departure_within_that_second_counts_as_announced(laps):
    steps, _ = drive(laps, 0.01, lambda now: now > 15.3)
    assert [step.takeover for step in steps if step.takeover] == [laps.protocol.ANNOUNCED]
