"""Tests of updating the fleet's prior with drives whose labels follow a known rule."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from icnlm_ros.model.regression_head import GAIN, OFFSET, SLOPES
from icnlm_ros.settings import FitSettings
from icnlm_ros.training.fitting.evidence import HeldOut
from icnlm_ros.training.fitting.head_fit import HeadPrior, change_time
from icnlm_ros.training.fitting.head_priors import starter_head, with_features
from icnlm_ros.training.fitting.update import correlation_time
from support.readings import MARGIN, angles, frames, read
from support.timelines import seeds, timeline, wander

RATE, FEATURE_SPREAD = 20, 0.1
STARTER = starter_head(np.ones(1), MARGIN, model_car=False)


def drive(seconds, offset=0.0, gain=1.0, error=2.0, seed=0):
    """Simulate a winding road. The errors, in degrees, are correlated for about a second."""
    random, count = np.random.default_rng(seed), seconds * RATE
    z = 1.7 * np.sin(np.arange(count) / RATE / 2.5)
    labels = offset + gain * MARGIN.from_z(z)[0] + error * wander(random, count, 1.0)
    folds, nothing = np.arange(count) * 2 // count, np.zeros(count)
    return HeldOut(frames(z, seed), labels, timeline(count), folds, nothing, nothing)


def update(held_out, head=STARTER, **options):
    return HeadPrior(head, MARGIN, other_labels=True).fit(held_out, FitSettings(**options), 0)


def predict(fitted, held_out):
    return read(held_out.frames, RATE, fitted.head, fitted.margin)


@pytest.mark.parametrize(("offset", "gain"), [(5, 1.2), (-40, 1), (0, 3), (200, 0.4)])
def test_one_minute_recovers_a_sensors_offset_and_gain_within_their_intervals(offset, gain):
    head = update(drive(60, offset, gain, error=2 * gain)).head
    mean, errors = head.posterior.mean, 1.96 * np.sqrt(np.diag(head.posterior.covariance))
    assert abs(head.unit * mean[OFFSET] - offset) < head.unit * errors[OFFSET] < 2.5 * max(gain, 1)
    assert abs(mean[GAIN] - np.log(gain)) < errors[GAIN] < 0.25


def test_a_few_outliers_do_not_move_the_offset():
    held_out = drive(120)
    held_out.angles[300:340] += 60
    head = update(held_out).head
    assert head.unit * head.posterior.mean[OFFSET] == pytest.approx(0, abs=0.6)


def test_little_driving_gives_wide_intervals_and_much_driving_the_true_ones():
    other = drive(300, seed=1)
    widths = []
    for seconds in (10, 60, 900):
        fitted = update(drive(seconds))
        location, scale = predict(fitted, other)
        widths.append(np.sqrt(angles(location, scale, fitted.margin)[1].mean()))
    assert widths[0] > 1.2 * widths[1] > 1.2 * widths[2]
    inside = np.abs(fitted.margin.to_z(other.angles) - location) < 1.645 * scale
    assert inside.mean() == pytest.approx(0.9, abs=0.04)


def test_more_frames_of_the_same_driving_are_no_more_evidence():
    whole = drive(120)
    rows = np.arange(0, len(whole.angles), 4)
    columns = whole.angles[rows], timeline(len(rows)), whole.folds[rows], rows, rows
    few = HeldOut(whole.frames.take(rows), *columns)
    few = replace(few, timeline=replace(few.timeline, stamps=whole.timeline.stamps[rows]))
    dense, sparse = (
        np.diag(update(each).head.posterior.covariance) ** 0.5 for each in (whole, few)
    )
    assert dense == pytest.approx(sparse, rel=0.2)


def featured(seconds, effect):
    """Return a drive and a head with five extra features. The first adds `effect` deg per SD."""
    held_out, random = drive(seconds), np.random.default_rng(3)
    further = np.array([wander(random, len(held_out.angles), 3.0) for _ in range(5)]).T
    features = np.hstack([held_out.frames.features, FEATURE_SPREAD * further])
    head = with_features(replace(STARTER, directions=np.eye(6, 1)), np.eye(6)[:, 1:])
    return replace(
        held_out,
        frames=held_out.frames._replace(features=features),
        angles=held_out.angles + effect * further[:, 0],
    ), head


def test_a_feature_that_helps_is_used_and_the_horseshoe_shrinks_the_others_more_than_the_ridge():
    unused = {}
    for prior in ("ridge", "horseshoe"):
        head = update(*featured(400, effect=3.0), prior=prior).head
        effects = head.unit * FEATURE_SPREAD * head.posterior.mean[SLOPES.stop :]
        assert effects == pytest.approx([3, 0, 0, 0, 0], abs=0.5)
        unused[prior] = np.diag(head.posterior.covariance)[SLOPES.stop + 1 :].sum()
    assert unused["horseshoe"] < 0.8 * unused["ridge"]


def test_the_fit_says_how_much_the_features_explain():
    useful, useless = (
        update(*featured(200, effect)).posterior.diagnostics["features_explain"]
        for effect in (3, 0)
    )
    assert useful > 0.3
    assert useless == pytest.approx(0, abs=0.05)


def test_a_frame_unlike_the_drive_gets_a_wider_interval():
    held_out, head = featured(60, 2.0)
    fitted, seen = update(held_out, head), held_out.frames.take(np.zeros(2, int))
    seen.features[:, 1:] = 0
    seen.features[1, 2:] = 6 * FEATURE_SPREAD
    usual, unlike = read(seen, None, fitted.head, fitted.margin)[1]
    assert unlike > 1.1 * usual


def test_hmc_and_vi_score_alike_and_each_reports_its_own_scores():
    by_vi, by_hmc = (update(*featured(120, 1.0), method=each) for each in ("vi", "hmc"))
    assert [each.posterior.diagnostics["converged"] for each in (by_vi, by_hmc)] == [True, True]
    assert by_vi.scores["crps"].mean() == pytest.approx(by_hmc.scores["crps"].mean(), rel=0.02)
    assert not np.allclose(by_vi.scores["crps"], by_hmc.scores["crps"], rtol=1e-6)


@settings(max_examples=10)
@given(seeds, st.floats(0.4, 2.5))
def test_the_steerings_time_constant_is_recovered(seed, seconds):
    z = wander(np.random.default_rng(seed), 60_000, seconds)
    assert change_time(z, timeline(len(z), 4)) == pytest.approx(seconds, rel=0.1)


@settings(max_examples=10)
@given(seeds, st.floats(0.5, 3))
def test_the_errors_integrated_autocorrelation_time_is_recovered(seed, seconds):
    errors = wander(np.random.default_rng(seed), 200_000, seconds)
    found = correlation_time(errors, timeline(len(errors)))
    assert found == pytest.approx(2 * seconds, rel=0.25)
