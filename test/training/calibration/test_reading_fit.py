"""The reading's calibration."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from icnlm_ros.model.memory import Belief
from icnlm_ros.model.reading import CLUES, Calibration, Reader
from icnlm_ros.settings import FitSettings
from icnlm_ros.training.calibration import reading_fit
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
