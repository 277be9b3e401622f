"""The reading's calibration and its variance limit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from icnlm_ros.model.memory import Belief
from icnlm_ros.model.reading import CLUES, Calibration, Reader
from icnlm_ros.settings import FitSettings
from icnlm_ros.training.calibration import reading_fit
from icnlm_ros.training.calibration.variance_fit import fit_variance_limit, no_skill, tight_limit
from icnlm_ros.training.evaluation.scores import ScoreSheet
from icnlm_ros.training.posterior.fit import fit_posterior
from support.readings import MARGIN, angles, frames
from support.timelines import seeds, timeline


def believed(random, count):
    clues = random.normal(-1, 0.5, (count, len(CLUES)))
    clues[:, -1] = 0
    return Belief(random.normal(0, 0.9, count), clues, np.ones(count))


def test_the_true_scale_is_found():
    random = np.random.default_rng(0)
    belief = believed(random, 4000)
    true = Calibration(log_offset=-0.2, weights=(0.3, 0.6, 0, 0, 0, 0.2, 0))
    labels = MARGIN.from_z(random.normal(*true.publish(MARGIN, belief)))[0]
    found = reading_fit.fit_scale(Calibration(), MARGIN, belief, belief, labels)
    ratios = found.publish(MARGIN, belief)[1] / true.publish(MARGIN, belief)[1]
    assert np.quantile(ratios, [0.05, 0.95]) == pytest.approx(1, abs=0.15)


def test_the_head_shrinks_a_bend_and_is_restored():
    """The answer is right in degrees, with an error that is large in z only near straight."""
    random = np.random.default_rng(0)
    z = random.standard_normal(3000)
    answer = MARGIN.to_z(MARGIN.from_z(z)[0] + random.normal(0, 2.5, len(z)))
    features = np.column_stack([answer, np.full(len(z), 16.0)])
    head = fit_posterior(features, z, FitSettings(), 0).head
    bends = np.array([[-2.3, 16], [2.3, 16]])
    wanted = MARGIN.from_z(bends[:, 0])[0]
    assert np.all(MARGIN.from_z(head.location_and_scale(bends)[0])[0] / wanted < 0.9)
    head, calibration = (
        reading_fit.restored(head, np.eye(2), features),
        Calibration(log_offset=-0.5),
    )
    found = Reader(head, MARGIN, calibration)(frames([0, 0])._replace(features=bends), None)
    assert angles(*found)[0] == pytest.approx(wanted, rel=0.05)


@pytest.mark.parametrize(("gain", "expected"), [(1.03, 1.0), (1.4, 1.4)])
def test_the_gain_moves_only_for_a_clear_reason(gain, expected):
    random = np.random.default_rng(0)
    belief = believed(random, 2000)
    labels = MARGIN.from_z(gain * belief.centre)[0] + random.normal(0, 2, 2000)
    found = reading_fit.fit_gain(MARGIN, belief, labels, minutes=5)
    assert found == pytest.approx(expected, rel=0.025)


@settings(max_examples=10)
@given(seeds, st.floats(0.4, 2.5))
def test_the_time_in_which_steering_changes_is_found(seed, seconds):
    kept, noise = np.exp(-0.05 / seconds), np.random.default_rng(seed).standard_normal(60_000)
    z = lfilter([np.sqrt(1 - kept**2)], [1, -kept], noise)
    assert reading_fit.fit_change_time(z, timeline(len(z), 4)) == pytest.approx(seconds, rel=0.1)


def scored(seed, scale):
    random, sheet = np.random.default_rng(seed), ScoreSheet(MARGIN)
    location = random.normal(0, np.sqrt(1 - scale**2), 600)
    labels = MARGIN.from_z(random.normal(location, scale))[0]
    sheet.add_copulas(MARGIN, location, np.full(600, scale), labels)
    return sheet.finish(timeline(600))


@settings(max_examples=15)
@given(seeds, st.floats(0.02, 1), st.floats(1, 30))
def test_the_limit_is_always_below_the_variance_of_knowing_nothing(seed, scale, ratio):
    limit = fit_variance_limit(scored(seed, scale), MARGIN, 6.0, ratio)
    assert limit.at(np.linspace(-500, 500, 101)).max() < angles(np.zeros(1), np.ones(1))[1]


def test_a_sharp_bend_that_is_plainly_seen_stays_under_the_limit():
    limit = fit_variance_limit(scored(0, 0.3), MARGIN, 6.0, 15.0)
    mean, variance = angles(np.linspace(-3, 3, 25), np.full(25, 0.3))
    assert np.abs(mean).max() > 40
    assert np.all(variance < limit.at(mean))
    assert variance.max() > limit.at(0.0)


@pytest.mark.parametrize(("scale", "warned"), [(0.3, False), (0.88, True)])
def test_a_model_that_will_mostly_hand_over_says_so(scale, warned):
    limit = fit_variance_limit(scores := scored(0, scale), MARGIN, 6.0, 15.0)
    assert bool(tight_limit(scores, limit)) == warned


def test_a_model_without_skill_says_so_and_gets_a_limit_of_zero():
    assert no_skill(scored(0, 0.7)) is None
    assert "no better than steering straight" in no_skill(scored(0, 1.0))
    assert not fit_variance_limit(scored(0, 1.0), MARGIN, 6.0, 15.0).at(np.arange(50)).any()
