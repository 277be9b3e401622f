"""Tests of the choice of the head's further features."""

import numpy as np
import pytest
from hypothesis import given

from icnlm_ros.training.fitting.head_priors import feature_directions
from support.timelines import seeds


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
