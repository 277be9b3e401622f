"""Tests of the fitted variance limits, checked against the supervisor's real policy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

from icnlm_ros import FrameStatus, Prediction
from icnlm_ros.common.units import tire_radians_per_wheel_degree
from icnlm_ros.model.distribution import blind_variance
from icnlm_ros.prediction import Limits
from icnlm_ros.settings import CarSettings
from icnlm_ros.training.evaluation.supervision import OfflineSupervisor
from icnlm_ros.training.fitting import variance_fit
from icnlm_ros.training.fitting.scoring.metrics import LARGE_ERROR
from icnlm_ros.training.fitting.scoring.scores import ScoreSheet
from icnlm_ros.training.fitting.variance_fit import no_skill, starter_limit, tight_limit
from support.readings import MARGIN, angles
from support.timelines import seeds, timeline

CAR, MODEL_CAR = CarSettings(wheelbase=2.7), CarSettings(wheelbase=0.2, assume_speed=2.0)


def scored(seed, scale, count=600):
    random, sheet = np.random.default_rng(seed), ScoreSheet(MARGIN)
    location = random.normal(0, np.sqrt(1 - scale**2), count)
    labels = MARGIN.from_z(random.normal(location, scale))[0]
    sheet.add_copulas(MARGIN, location, np.full(count, scale), labels)
    return sheet.finish(timeline(count))


def fit(scores, ratio=15.0, car=CAR, budget=6.0, novelty=(0.0,), speeds=(np.nan,)):
    return variance_fit.fit_variance_limit(
        scores, MARGIN, budget, ratio, car, np.array(novelty), np.array(speeds)
    )


def supervised(scores, limit, ratio, car, novelty, speeds):
    unit, supervisor = tire_radians_per_wheel_degree(ratio), OfflineSupervisor(0.05)
    limits = Limits(blind_variance(MARGIN) * unit**2, limit.lateral, car.wheelbase)
    for row, stamp in enumerate(scores.timeline.stamps.tolist()):
        prediction = Prediction(
            status=FrameStatus.OK,
            mean=scores["mean"][row] * unit,
            variance=(1 - 1e-9) * (scores["std"][row] * unit) ** 2,
            variance_limit=float(limit.at(scores["mean"][row])) * unit**2,
            novelty=novelty[row],
            steering_ratio=ratio,
            model_id="",
            limits=limits,
        )
        yield supervisor.observe(stamp, prediction, speeds[row]).requested


@settings(max_examples=8)
@given(seeds, st.sampled_from([(15.0, CAR, 40.0), (1.0, MODEL_CAR, 3.0)]), st.booleans())
def test_the_real_supervisor_keeps_to_the_budget_with_the_speed_and_without(seed, vehicle, told):
    (ratio, car, speed), count, budget = vehicle, 3000, 50.0
    random, sheet = np.random.default_rng(seed), ScoreSheet(MARGIN)
    slow = gaussian_filter1d(random.standard_normal((4, count)), 8)
    location, width, strangeness, pace = slow / slow.std(axis=1, keepdims=True)
    scale, novelty = 0.2 * np.exp(0.25 * width), 0.5 * np.exp(0.22 * strangeness)
    sheet.add_copulas(MARGIN, 0.5 * location, scale, MARGIN.from_z(0.5 * location)[0])
    scores, speeds = sheet.finish(timeline(count)), speed * (1 + 0.1 * pace)
    times = scores.timeline
    assert scores.errors.max() < LARGE_ERROR

    limit = fit(scores, ratio, car, budget, novelty, speeds)
    known = speeds if told else [None] * count
    requested = np.array(list(supervised(scores, limit, ratio, car, novelty, known)))
    by_the_checks = times.count(times.handed_over(novelty > 1))
    assert times.count(requested) <= max(budget * times.hours, by_the_checks)
    assert limit.lateral > 1


def test_the_lateral_limit_is_the_usual_one_for_a_good_model_or_without_a_speed():
    assert fit(scored(0, 0.1), speeds=[15.0]).lateral == 1
    assert fit(scored(0, 0.5), 1.0, CarSettings(wheelbase=0.2)).lateral == 1
    assert fit(scored(0, 0.5), 1.0, MODEL_CAR).lateral > 1


def test_a_starters_lateral_limit_matches_its_variance_limit_at_the_assumed_speed():
    limit = starter_limit(MARGIN, 1.0, MODEL_CAR)
    assert limit.lateral == pytest.approx(2.0**2 * np.radians(limit.straight**0.5) / 0.2)
    assert starter_limit(MARGIN, 15.0, CAR).lateral == 1


@settings(max_examples=15)
@given(seeds, st.floats(0.02, 1), st.floats(1, 30))
def test_the_limit_is_always_below_the_margins_variance(seed, scale, ratio):
    limit = fit(scored(seed, scale), ratio)
    assert limit.at(np.linspace(-500, 500, 101)).max() < angles(np.zeros(1), np.ones(1))[1]


def test_a_sharp_bend_that_is_plainly_seen_stays_under_the_limit():
    limit = fit(scored(0, 0.3))
    mean, variance = angles(np.linspace(-3, 3, 25), np.full(25, 0.3))
    assert np.abs(mean).max() > 40
    assert np.all(variance < limit.at(mean))
    assert variance.max() > limit.at(0.0)


@pytest.mark.parametrize(("scale", "warned"), [(0.3, False), (0.88, True)])
def test_a_model_that_will_mostly_hand_over_says_so(scale, warned):
    limit = fit(scores := scored(0, scale))
    assert bool(tight_limit(scores, limit)) == warned


def test_a_model_without_skill_says_so_and_gets_a_limit_of_zero():
    assert no_skill(scored(0, 0.7)) is None
    assert "no better than steering straight" in no_skill(scored(0, 1.0))
    assert not fit(scored(0, 1.0)).at(np.arange(50)).any()


def test_a_model_that_follows_a_stick_has_skill_though_steering_straight_has_the_lower_error():
    random, sheet = np.random.default_rng(0), ScoreSheet(MARGIN)
    chance = random.choice([-0.45, 0, 0.45], 2000)
    labels = 12 * np.sign(chance) * (random.random(2000) < np.abs(chance))
    sheet.add_copulas(MARGIN, MARGIN.to_z(9 * chance), np.where(chance, 0.6, 0.05), labels)
    scores = sheet.finish(timeline(2000))
    assert scores.errors.mean() > np.abs(labels).mean()
    assert no_skill(scores) is None
