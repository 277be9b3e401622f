import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

from icnlm_ros.training.fitting.margin_fit import fit_margin
from icnlm_ros.training.fitting.scoring import metrics
from icnlm_ros.training.fitting.scoring.scores import (
    Predictive,
    Scores,
    ScoreSheet,
    crps,
    margin_crps,
)
from support.timelines import seeds, timeline


@given(st.floats(-30, 30), st.floats(0.1, 5))
def test_crps_of_a_gaussian(angle, deviation):
    x = angle / deviation
    exact = deviation * (x * (2 * ndtr(x) - 1) + 2 * stats.norm.pdf(x) - np.pi**-0.5)
    grid = Predictive.from_mixture(np.ones(1), np.zeros(1), np.full(1, deviation)).grid
    assert crps(grid, angle) == pytest.approx(exact, rel=2e-3)


@given(seeds, st.floats(-200, 200))
def test_the_margins_crps_is_that_of_a_blind_prediction(seed, angle):
    margin = fit_margin(5 * np.random.default_rng(seed).standard_t(3, 300))
    expected = crps(Predictive.from_copula(margin, 0.0, 1.0).grid, angle)
    assert margin_crps(margin, np.array([angle])) == pytest.approx([expected], rel=0.02)


@given(seeds)
def test_auroc_is_the_mann_whitney_statistic(seed):
    score, positive = np.random.default_rng(seed).integers(0, 8, 50), np.arange(50) < 15
    expected = stats.mannwhitneyu(score[positive], score[~positive]).statistic / (15 * 35)
    assert metrics.auroc(score, positive)(np.ones(50)) == pytest.approx(expected)


def test_error_bars_allow_for_frames_that_are_near_copies():
    random = np.random.default_rng(0)
    angles = np.repeat(random.standard_normal(60), 100)  # 60 independent values in 6,000 frames
    sheet = ScoreSheet(fit_margin(angles))
    for angle in angles:
        sheet.add(Predictive(0.0), angle)
    low, high = metrics.summarize(sheet.finish(timeline(6000)))["error_bars"]["mae"]
    assert high - low == pytest.approx(2 * 1.96 * np.abs(angles).std() / 60**0.5, rel=0.25)


def test_the_first_two_rows_of_the_papers_table(real_data):
    arrays = np.load(real_data / "paper/validation.npz")
    rows = [
        [
            f"{each.mean():.2f}"
            for each in metrics.point_metrics(abs(arrays["angle"] - guess)).values()
        ]
        for guess in (0.0, arrays["dnn_prediction"])
    ]
    assert rows == [["2.16", "14.61", "93.21", "65.12"], ["1.42", "6.43", "98.19", "79.61"]]


def test_how_early_the_episodes_of_large_errors_are_announced():
    handed_over, large = np.zeros((2, 1000), bool)
    handed_over[100:160] = handed_over[410:450] = handed_over[700:800] = True
    large[140:145] = large[150:155] = large[400:420] = large[600] = large[720] = True
    assert metrics.warning_times(timeline(1000), handed_over, large) == {
        "error_episodes": 4,
        "error_episodes_caught": 3,
        "median_lead_seconds": pytest.approx(1.0),  # of 2, -0.5 and 1
    }


def test_what_a_limit_catches_in_a_twentieth_of_the_time():
    std, angles = np.ones(2000), np.zeros(2000)
    std[500:560], std[1500:1560] = 9, 5  # each costs 3.7% of the time, with its release
    angles[520:550] = angles[1520:1530] = 10
    scores = Scores(
        {"std": std, "angle": angles, "mean": 0 * angles}, timeline(2000), None, None, None
    )
    assert [metrics.caught_within(scores, share) for share in (0.01, 0.05, 0.1)] == [0, 0.75, 1]
