import numpy as np
import pytest

from icnlm_ros.training.fitting.scoring.paired import BETTER, UNDECIDED, WORSE, compare_frames
from support.timelines import timeline, wander


def model(random, shared, seconds, width=1.0):
    """Return per-frame metrics of a model that shares half of its error variance with others."""
    errors = width * (shared + wander(random, len(shared), seconds)) / np.sqrt(2)
    return {
        "crps": np.abs(errors),
        "coverage_90": np.abs(errors) < 1.645,
        "time_handed_over": wander(random, len(shared), seconds) > 1.3,
    }


def verdicts(frames, seconds, width, pairs=200):
    random, found = np.random.default_rng(0), []
    for _ in range(pairs):
        shared = wander(random, frames, seconds)
        pair = model(random, shared, seconds, width), model(random, shared, seconds)
        found.append(compare_frames(*pair, timeline(frames))["verdict"])
    return np.array(found)


@pytest.mark.parametrize(("minutes", "seconds"), [(1, 1.0), (2, 3.0), (10, 5.0)])
def test_one_of_two_equal_models_is_seldom_called_worse(minutes, seconds):
    found = verdicts(1200 * minutes, seconds, 1.0)
    print(f"{minutes} min: worse {np.mean(found == WORSE)}, better {np.mean(found == BETTER)}")
    assert max(np.mean(found == WORSE), np.mean(found == BETTER)) <= 0.07


@pytest.mark.parametrize(("width", "verdict"), [(1.3, WORSE), (0.7, BETTER)])
def test_a_real_difference_is_found(width, verdict):
    assert np.mean(verdicts(12000, 1.0, width, pairs=20) == verdict) >= 0.9


def test_a_few_seconds_decide_nothing():
    assert set(verdicts(300, 0.1, 5.0, pairs=3)) == {UNDECIDED}


def test_a_model_that_is_better_in_one_figure_and_worse_in_another_is_worse():
    ones = np.ones(2400)
    own, other = {"crps": ones, "time_handed_over": ones}, {"crps": 2 * ones}
    found = compare_frames(own, other | {"time_handed_over": 0 * ones}, timeline(2400))
    assert (found["figures"]["crps"]["verdict"], found["verdict"]) == (BETTER, WORSE)
