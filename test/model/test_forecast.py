"""Tests of the steering forecast for the road ahead."""

import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros import FrameStatus, Predictor
from icnlm_ros.camera import image_statistics
from icnlm_ros.model.forecast_head import summarize
from icnlm_ros.model.regression_head import OFFSET, Gaussian
from support.fixtures import FIXTURES, FORMAT_3_MODEL, MODEL, road
from support.readings import FORECAST, HEAD, MARGIN, angles, frames, read, stamps_at, with_ahead

Z = st.floats(-2, 2)


def forecast_of(seen, head=HEAD):
    """Return the forecast's mean, variance and interval bounds after the last frame."""
    present = head.tracker(MARGIN).covariates(seen, stamps_at(20, len(seen.distance)))
    ahead = FORECAST.on(head)
    return summarize(MARGIN, *ahead.predict(MARGIN, FORECAST.covariates(ahead, MARGIN, present)))[
        :, -1
    ]


@given(st.lists(Z, min_size=3, max_size=3), Z)
def test_each_distance_gets_the_same_distribution_as_a_present_frame_with_its_features(z, now):
    mean, variance, lower, upper = forecast_of(with_ahead(frames([now]), [z]))
    location, scale = read(frames(z), None)
    expected = angles(location, scale)
    assert mean == pytest.approx(expected[0], abs=0.01)
    assert variance == pytest.approx(expected[1], rel=0.01)
    assert MARGIN.to_z([lower, upper]) == pytest.approx(
        location + np.outer([-1.645, 1.645], scale), abs=1e-3
    )


@given(st.lists(Z, min_size=3, max_size=3))
def test_the_forecast_never_affects_the_present_prediction(z):
    seen = frames(np.linspace(-1, 1, 30))
    assert np.array_equal(read(seen), read(with_ahead(seen, [z] * 30)))


def test_the_present_posterior_moves_the_forecast():
    seen, weights = with_ahead(frames([0.0]), [[0.5, 1.0, 1.5]]), HEAD.posterior.mean.copy()
    weights[OFFSET] += 3 / HEAD.unit
    moved = forecast_of(seen, replace(HEAD, posterior=Gaussian(weights, HEAD.posterior.covariance)))
    assert moved[0] == pytest.approx(forecast_of(seen)[0] + 3, abs=0.1)


def test_a_hidden_view_widens_the_forecast_until_it_equals_the_margin():
    variances = []
    for hidden in (0, 4, 20, 400):
        seen = with_ahead(frames([0.0] * (1 + hidden)), [[0.2, 0.4, 0.6]] * (1 + hidden))
        seen.glance[1:, image_statistics.HALVES] = -4.5
        variances.append(forecast_of(seen)[1])
    assert np.all(np.diff(variances, axis=0) > 0)
    assert variances[-1] == pytest.approx(angles(np.zeros(1), np.ones(1))[1].item(), rel=0.02)


def test_the_forecast_is_in_tire_radians_and_is_empty_for_a_bad_frame(current_model):
    predictor = Predictor(current_model)
    prediction, bad = predictor.predict(road()), predictor.predict(0 * road()).forecast
    usual, direct = (
        prediction.forecast,
        Predictor(current_model, steering_ratio=5).predict(road()).forecast,
    )
    assert (usual.status, usual.model_id, usual.level) == (FrameStatus.OK, predictor.model_id, 0.9)
    assert np.all((usual.lower < usual.mean) & (usual.mean < usual.upper))
    assert usual.upper[0] - usual.lower[0] == pytest.approx(
        3.29 * usual.variance[0] ** 0.5, rel=0.1
    )
    assert (direct.mean, direct.variance) == (
        pytest.approx(3 * usual.mean),
        pytest.approx(9 * usual.variance),
    )
    assert (bad.status, len(bad.distances), len(bad.mean)) == (FrameStatus.BLACK, 0, 0)
    assert json.loads(json.dumps(prediction.to_dict()))["forecast"]["mean"] == usual.mean.tolist()
    stored = pickle.dumps(predictor.predict(road()))
    assert len(stored) < 100_000
    assert math.isclose(pickle.loads(stored).forecast.mean[0], usual.mean[0])


@pytest.mark.parametrize("folder", [MODEL, FORMAT_3_MODEL, FIXTURES / "model_v3_adopted"])
def test_earlier_and_adopted_models_have_no_forecast_and_say_so(folder, icnlm):
    assert Predictor(folder).predict(road()).forecast is None
    assert icnlm("info", folder)[1].count("has no forecast") == 1
