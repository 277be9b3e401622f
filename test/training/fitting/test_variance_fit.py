"""Tests of the variance limits, and of the warning about the handovers that they bring."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from icnlm_ros.training.fitting.scoring.scores import ScoreSheet
from icnlm_ros.training.fitting.variance_fit import choose_limit, frequent_handovers, no_skill
from support.readings import MARGIN, angles
from support.timelines import timeline

LIMIT = choose_limit(MARGIN)


def scored(seed, scale, count=600):
    random, sheet = np.random.default_rng(seed), ScoreSheet(MARGIN)
    location = random.normal(0, np.sqrt(1 - scale**2), count)
    labels = MARGIN.from_z(random.normal(location, scale))[0]
    sheet.add_copulas(MARGIN, location, np.full(count, scale), labels)
    return sheet.finish(timeline(count))


@settings(max_examples=15)
@given(st.floats(0.1, 10))
def test_the_limit_is_always_below_the_margins_variance(gain):
    limit = choose_limit(MARGIN.mapped(0.0, gain))
    blind = gain**2 * angles(np.zeros(1), np.ones(1))[1]
    assert limit.at(np.linspace(-500, 500, 101)).max() < blind
    assert limit.lateral * 1.0**2 / 2 == pytest.approx(0.75)  # metres, in the driver's second
    assert choose_limit(MARGIN, 0.25).lateral * (1 / 3) ** 2 / 2 == pytest.approx(0.16, abs=0.01)


def test_a_sharp_bend_that_is_plainly_seen_stays_under_the_limit():
    mean, variance = angles(np.linspace(-3, 3, 25), np.full(25, 0.3))
    assert np.abs(mean).max() > 40
    assert np.all(variance < LIMIT.at(mean))
    assert LIMIT.at(mean).max() > LIMIT.at(0.0)


@pytest.mark.parametrize(
    ("scale", "gain", "warned"), [(0.3, 0.0, False), (0.88, 0.0, True), (0.3, 1.0, True)]
)
def test_a_model_that_will_mostly_hand_over_says_so(scale, gain, warned):
    warning = frequent_handovers(scored(0, scale), LIMIT, np.zeros(1), np.array(gain), 6.0)
    assert bool(warning) == warned


def test_needless_handovers_are_held_against_the_budget():
    scores, novelty = scored(0, 0.02, 6000), np.zeros(6000)
    novelty[100:130] = 2
    assert "12 times an hour" in frequent_handovers(scores, LIMIT, novelty, np.zeros(1), 6.0)
    assert frequent_handovers(scores, LIMIT, novelty, np.zeros(1), 13.0) is None


def test_a_model_without_skill_says_so():
    assert no_skill(scored(0, 0.7)) is None
    assert "no better than steering straight" in no_skill(scored(0, 1.0))


def test_a_model_that_follows_a_stick_has_skill_though_steering_straight_has_the_lower_error():
    random, sheet = np.random.default_rng(0), ScoreSheet(MARGIN)
    chance = random.choice([-0.45, 0, 0.45], 2000)
    labels = 12 * np.sign(chance) * (random.random(2000) < np.abs(chance))
    sheet.add_copulas(MARGIN, MARGIN.to_z(9 * chance), np.where(chance, 0.6, 0.05), labels)
    scores = sheet.finish(timeline(2000))
    assert scores.errors.mean() > np.abs(labels).mean()
    assert no_skill(scores) is None
