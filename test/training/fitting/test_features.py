import numpy as np
import pytest
from hypothesis import given, settings

from icnlm_ros.training.fitting.features import feature_directions
from support.timelines import seeds


@settings(max_examples=10)
@given(seeds)
def test_no_weights_can_change_the_way_back_the_offset_or_the_gain(seed):
    random = np.random.default_rng(seed)
    mixing, answer = random.normal(size=(60, 60)), random.normal(size=60)
    sides = random.normal(1, 1, (400, 2, 60)) @ mixing * [[1], [0.5]]
    poses, response = random.normal(size=(200, 2)), random.normal(0, 5, (2, 60))
    changes = (poses @ response + random.normal(size=(200, 60)))[:, None] * [[1], [-1]]
    directions = feature_directions(sides, answer, (changes, poses))
    odd = (sides[:, 0] - sides[:, 1]) / 2
    features, z = odd @ directions, odd @ answer
    assert directions.shape == (60, 32)
    assert features.var(axis=0).sum() == pytest.approx(0.3**2)
    assert np.abs(response @ directions).max() < 0.1 * features.std()
    assert np.abs(features.mean(axis=0)).max() < 0.01 * features.std()
    assert (z - z.mean()) @ features == pytest.approx(0, abs=1e-6)


def test_features_that_only_repeat_the_answer_give_none():
    z = np.random.default_rng(0).normal(size=(100, 1, 1))
    sides = np.concatenate([z, 2 * z, 0 * z + 16], axis=2)
    assert feature_directions(sides, np.eye(3)[0]).shape == (3, 0)
