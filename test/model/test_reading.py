"""From the network's outputs and the past to a distribution."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.camera import view_statistics
from icnlm_ros.model.reading import Reader, location_for_mean
from icnlm_ros.training.calibration.margin_fit import fit_margin
from icnlm_ros.training.calibration.variance_fit import loosest_limit
from support.readings import CALIBRATION, HEAD, MARGIN, angles, frames, read
from support.timelines import seeds

RATES = st.sampled_from([5, 10, 20, 30, 60])
BENDS = st.floats(1.4, 2.8) | st.floats(-2.8, -1.4)  # over 15 degrees


def glare(seen, rows):
    seen.views[rows, view_statistics.HALVES] = -4.5


def blur(seen, rows):
    seen.views[rows, view_statistics.SHARPNESS] = -2.2


def guess(seen, rows):
    seen.log_error[rows] = np.log(0.85)


def wiper(seen, rows):
    """It hides a few cells, and the network does not notice."""
    seen.views[rows, 40:44] -= 1


def hidden(fault, bend, seconds, rate, after=0):
    """Two seconds in a bend, and then frames in which the network sees a straight road."""
    seen = frames([bend] * round((2 + seconds + after) * rate))
    rows = slice(2 * rate, round((2 + seconds) * rate))
    seen.features[rows] = 0
    fault(seen, rows)
    return read(seen, rate)


@given(st.floats(-2.5, 2.5), st.floats(0.01, 0.7))
def test_a_wider_distribution_does_not_steer_harder(centre, scale):
    centre, scale = np.array([centre]), np.array([scale])
    mean, variance = angles(location_for_mean(MARGIN, centre, scale), scale)
    assert mean == pytest.approx(MARGIN.from_z(centre)[0], abs=0.05 * variance.item() ** 0.5)


@given(seeds, st.floats(0.05, 1))
def test_the_mean_follows_the_centre_across_the_gaps_of_a_short_drives_margin(seed, scale):
    margin = fit_margin(np.clip(3 * np.random.default_rng(seed).standard_t(1.5, 300), -90, 90))
    centres, scales = np.linspace(-3, 3, 61), np.full(61, scale)
    moved = location_for_mean(margin, centres, scales)
    assert np.abs(moved - centres).max() <= scale
    found, unmoved = (
        np.abs(angles(each, scales, margin)[0] - margin.from_z(centres)[0])
        for each in (moved, centres)
    )
    assert found.mean() < 0.6 * unmoved.mean()


@given(RATES, st.floats(0.3, 1.5), seeds)
def test_a_clear_view_lags_by_at_most_a_tenth_of_a_second(rate, speed, seed):
    centres = speed * np.arange(3 * rate) / rate - 2
    location, scale = read(frames(centres, seed), rate, replace(CALIBRATION, log_offset=-6))
    assert 0 <= (centres - location).min() + 1e-4 <= (centres - location).max() <= 0.1 * speed
    assert scale == pytest.approx(np.exp(-6))


def test_steering_that_changes_fast_is_followed_more_closely():
    centres, quick = np.linspace(-2, 2, 40), replace(CALIBRATION, log_offset=-6, change_time=0.2)
    assert read(frames(centres), calibration=quick)[0] == pytest.approx(centres, abs=0.02)


@given(st.sampled_from([glare, blur, guess, wiper]), BENDS, RATES)
def test_a_brief_fault_leaves_the_mean_in_its_bend_and_widens_the_intervals(fault, bend, rate):
    location, scale = hidden(fault, bend, 0.2, rate, after=1)
    mean, _ = angles(location, scale)
    assert (mean / mean[0]).min() > 0.8
    assert scale.max() == pytest.approx(np.sqrt(1 - 0.91 * np.exp(-0.4 / 3)), abs=0.01)
    assert (mean[-1], scale[-1]) == pytest.approx((mean[0], 0.3), rel=1e-3)


@given(st.sampled_from([glare, blur, guess]), st.floats(-2.8, 2.8), RATES)
def test_without_a_view_it_is_over_the_limit_in_3_s_and_ends_at_the_margin(fault, bend, rate):
    location, scale = hidden(fault, bend, 20, rate)
    mean, variance = angles(location, scale)
    assert np.all(np.diff(scale[2 * rate :]) > 0)
    assert np.all((variance > loosest_limit(MARGIN).at(mean))[5 * rate :])
    assert (location[-1], scale[-1]) == pytest.approx((0, 1), abs=0.01)


@given(BENDS, RATES)
def test_a_change_that_lasts_is_believed_within_a_second(bend, rate):
    location, scale = hidden(wiper, bend, 1, rate)
    assert (location[-1], scale[-1]) == pytest.approx((0, 0.3), abs=0.06)


@pytest.mark.parametrize("fault", [glare, blur, guess])
def test_a_single_image_that_shows_nothing_gives_the_margin(fault):
    fault(seen := frames([0.1]), 0)
    found = Reader(HEAD, MARGIN, CALIBRATION)(seen, None)
    assert np.ravel(found) == pytest.approx([0, 1], abs=1e-3)


def test_a_hard_bend_is_not_taken_for_a_guess():
    guess(seen := frames([2.2] * 100), slice(None))
    assert angles(*read(seen))[0] == pytest.approx(MARGIN.from_z(2.2)[0], rel=0.01)


@given(st.sampled_from([-100.0, -0.05, 0.0, 0.51, 1e4]), seeds)
def test_a_gap_a_repeat_or_a_jump_back_forgets_everything(step, seed):
    reader, stamps = Reader(HEAD, MARGIN, CALIBRATION), np.arange(20) * 50_000_000
    reader(frames(np.linspace(2, 1, 20)), stamps)
    later = frames(np.random.default_rng(seed).normal(0, 0.2, 20), seed)
    found = reader.believe(later, stamps[-1] + round(1e9 * step) + stamps)
    fresh = Reader(HEAD, MARGIN, CALIBRATION).believe(later, stamps)
    for own, expected, alone in zip(found, fresh, reader.believe(later, None), strict=True):
        assert np.array_equal(own, expected)
        assert np.array_equal(own[0], alone[0])


def test_a_jumpy_answer_widens_the_intervals_at_any_frame_rate():
    by_jumps = replace(CALIBRATION, log_offset=0.0, weights=(0, 0, 0, 0, 0, 0.5, 0))

    def width(size, rate):
        wave = size * np.sin(7 * np.arange(4 * rate) / rate)
        return read(frames(0.7 + wave), rate, by_jumps)[1][2 * rate :].mean()

    assert width(0.3, 20) > 2 * width(0, 20)
    assert width(0.3, 5) == pytest.approx(width(0.3, 60), rel=0.2)


def test_without_a_calibration_it_is_the_papers_head():
    glare(seen := frames([0.5, -1.0]), 1)
    assert np.array(read(seen, calibration=None)).tolist() == [[0.5, -1.0], [1.0, 1.0]]
