"""Tests of the choices that are made on held-out frames."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.training.fitting.head_priors import feature_directions
from icnlm_ros.training.fitting.limits import first_within_tolerance
from icnlm_ros.training.network.mixing import best_mix
from support.timelines import seeds

minutes = st.floats(0, 1000)


@given(st.lists(st.floats(0.1, 20), min_size=1, max_size=3), minutes, minutes)
def test_more_driving_never_raises_the_gain_that_a_later_candidate_needs(errors, some, more):
    early, late = first_within_tolerance(errors, some), first_within_tolerance(errors, some + more)
    assert early <= late
    assert 0.7 * errors[early] <= min(errors)


def test_a_small_gain_needs_long_evidence_and_a_large_one_does_not():
    assert [first_within_tolerance([3.6, 3.3], minutes) for minutes in (1, 10)] == [0, 1]
    assert first_within_tolerance([9.0, 7.0, 4.0], 0.2) == 2


def network(random):
    """Return features of unequal spread plus a constant, and the output layer's weights."""
    features = np.column_stack([random.normal(1, 0.7 ** np.arange(10), (900, 10)), [16] * 900])
    return features, random.normal(0, 1, 11)


@given(seeds)
def test_further_features_are_uncorrelated_with_the_output_and_with_each_other(seed):
    features, answer = network(np.random.default_rng(seed))
    psi = features @ feature_directions(features[:, None], answer)
    assert psi[:, 0] == pytest.approx(features @ answer)
    assert psi[:, 1:].mean(axis=0) == pytest.approx(0, abs=1e-6)
    assert np.corrcoef(psi.T) == pytest.approx(np.eye(psi.shape[1]), abs=1e-6)
    assert psi.shape[1] > 5


def test_rendered_frames_that_clearly_hurt_are_not_kept_in_part():
    assert best_mix([8.5, 7.3, 6.4], minutes=1.4) == 2
    assert best_mix([3.29, 3.28, 3.2], minutes=1.4) == 0
