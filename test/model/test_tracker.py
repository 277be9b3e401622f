"""Tests of the tracker, which filters the network's outputs over time into a distribution."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.camera import image_statistics
from icnlm_ros.model.regression_head import GAIN, LEVEL, OFFSET, SLOPES, Gaussian, location_for_mean
from icnlm_ros.training.fitting.margin_fit import fit_margin
from icnlm_ros.training.fitting.variance_fit import choose_limit
from support.readings import HEAD, MARGIN, angles, frames, read, stamps_at, sure_head
from support.timelines import seeds

RATES = st.sampled_from([5, 10, 20, 30, 60])
BENDS = st.floats(1.4, 2.8) | st.floats(-2.8, -1.4)  # over 15 degrees


def glare(seen, rows):
    seen.glance[rows, image_statistics.HALVES] = -4.5


def blur(seen, rows):
    seen.glance[rows, image_statistics.SHARPNESS] = -2.2


def guess(seen, rows):
    seen.log_error[rows] = np.log(0.85)


def wiper(seen, rows):
    """Darken a few cells of the image, leaving the network's predicted error unchanged."""
    seen.glance[rows, 40:44] -= 1


def hidden(fault, bend, seconds, rate, after=0):
    """Track 2 s of a bend, and then faulty frames in which the network sees a straight road."""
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
    location, scale = read(frames(centres, seed), rate, sure_head(np.exp(-6)))
    assert 0 <= (centres - location).min() + 1e-4 <= (centres - location).max() <= 0.1 * speed
    assert scale == pytest.approx(np.exp(-6))


def test_steering_that_changes_fast_is_followed_more_closely():
    centres, quick = np.linspace(-2, 2, 40), sure_head(0.002, filter=HEAD.filter.paced(0.2))
    assert read(frames(centres), head=quick)[0] == pytest.approx(centres, abs=0.02)


@given(st.sampled_from([glare, blur, guess, wiper]), BENDS, RATES)
def test_a_brief_fault_leaves_the_mean_in_its_bend_and_widens_the_intervals(fault, bend, rate):
    location, scale = hidden(fault, bend, 0.2, rate, after=1)
    mean, _ = angles(location, scale)
    assert (mean / mean[0]).min() > 0.8
    assert scale.max() == pytest.approx(np.sqrt(1 - 0.91 * np.exp(-0.4 / 3)), abs=0.01)
    assert (mean[-1], scale[-1]) == pytest.approx((mean[0], 0.3), rel=1e-3)


@given(st.sampled_from([glare, blur, guess]), st.floats(-2.8, 2.8), RATES)
def test_without_a_view_the_limit_is_passed_in_3_s_and_the_margin_is_reached(fault, bend, rate):
    location, scale = hidden(fault, bend, 20, rate)
    mean, variance = angles(location, scale)
    assert np.all(np.diff(scale[2 * rate :]) > 0)
    assert np.all((variance - (mean / 2) ** 2 > choose_limit(MARGIN).at(mean))[5 * rate :])
    assert (location[-1], scale[-1]) == pytest.approx((0, 1), abs=0.01)


@given(BENDS, RATES)
def test_a_lasting_change_is_accepted_within_a_second(bend, rate):
    location, scale = hidden(wiper, bend, 1, rate)
    assert (location[-1], scale[-1]) == pytest.approx((0, 0.3), abs=0.06)


@pytest.mark.parametrize("fault", [glare, blur, guess])
def test_a_single_image_that_shows_nothing_gives_the_margin(fault):
    fault(seen := frames([0.1]), 0)
    found = read(seen, None)
    assert np.ravel(found) == pytest.approx([0, 1], abs=1e-3)


def test_a_large_predicted_error_in_a_sharp_bend_does_not_shrink_the_mean():
    guess(seen := frames([2.2] * 100), slice(None))
    assert angles(*read(seen))[0] == pytest.approx(MARGIN.from_z(2.2)[0], rel=0.01)


@given(st.sampled_from([-100.0, -0.05, 0.0, 0.51, 1e4]), seeds)
def test_a_gap_a_repeat_or_a_jump_back_resets_the_tracker(step, seed):
    tracker, stamps = HEAD.tracker(MARGIN), np.arange(20) * 50_000_000
    tracker.covariates(frames(np.linspace(2, 1, 20)), stamps)
    later = frames(np.random.default_rng(seed).normal(0, 0.2, 20), seed)
    found = tracker.covariates(later, stamps[-1] + round(1e9 * step) + stamps)
    fresh = HEAD.tracker(MARGIN).covariates(later, stamps)
    for own, expected, alone in zip(
        found[:2], fresh, tracker.covariates(later, None), strict=False
    ):
        assert np.array_equal(own, expected)
        assert np.array_equal(own[0], alone[0])


@given(st.floats(0.05, 0.95), st.floats(-2, 2))
def test_the_uncertainty_of_a_constant_view_does_not_depend_on_the_frame_rate(poor, z):
    def faint(count):
        seen = frames([z] * count)
        seen.glance[:, image_statistics.HALVES] = np.interp(poor, [0, 1], HEAD.filter.blind_details)
        return seen

    single = np.ravel(read(faint(1), None))
    assert single[1] > 0.4
    for rate in (5, 20, 60):
        assert np.array(read(faint(3 * rate), rate))[:, -1] == pytest.approx(single, abs=0.01)


@given(st.floats(0.05, 0.95))
def test_a_view_that_turns_poor_widens_the_intervals_at_one_pace_at_any_frame_rate(poor):
    def haze(seen, rows):
        detail = np.interp(poor, [0, 1], HEAD.filter.blind_details)
        seen.glance[rows, image_statistics.HALVES] = detail

    slow, fast = (hidden(haze, 1.0, 1, rate) for rate in (5, 60))
    assert np.array(slow)[:, -1] == pytest.approx(np.array(fast)[:, -1], abs=0.01)


@given(RATES, st.floats(0.02, 0.5))
def test_a_picture_that_begins_to_change_fast_is_soon_trusted_again(rate, noise):
    seen = frames([0.0] * 2 * rate + [1.0] * 3 * rate)
    scene = seen.glance[2 * rate :, 1 : image_statistics.SCENE.stop]
    scene += np.random.default_rng(0).normal(0, noise, scene.shape)
    state = HEAD.tracker(MARGIN).covariates(seen, stamps_at(rate, 5 * rate))
    assert state.correlation[-round(1.5 * rate) :].min() > 0.95


def unsteady(rate, wobble):
    """Return the mean and the deviation over a wobbling answer, if the width follows the change."""
    head = sure_head(change_weight=3.0, least_disagreement=0.15)
    head.posterior.mean[SLOPES.stop - 1] = np.log(0.5)
    z = 0.5 + wobble * np.sin(5 * np.arange(6 * rate) / rate)
    mean, variance = angles(*read(frames(z), rate, head))
    assert mean == pytest.approx(angles(*read(frames(z), rate))[0], abs=0.1)
    return np.sqrt(variance[rate:]).mean()


def test_an_unsteady_answer_widens_the_intervals_at_any_frame_rate_and_never_moves_the_mean():
    assert unsteady(20, 0.3) > 1.5 * unsteady(20, 0.0)
    assert unsteady(10, 0.3) == pytest.approx(unsteady(60, 0.3), rel=0.05)


def published(mean=0.0, deviation=0.0, weight=OFFSET):
    """Return the mean angle and its standard deviation in a bend, with one weight changed."""
    weights, covariance = (each.copy() for each in HEAD.posterior)
    weights[weight] += mean
    covariance[weight, weight] = deviation**2
    head = replace(HEAD, posterior=Gaussian(weights, covariance))
    found, variance = angles(*read(frames([1.0]), head=head))
    return found.item(), variance.item() ** 0.5


def test_the_posteriors_weights_move_the_published_mean_and_width():
    mean, width = published()
    assert published(3 / HEAD.unit)[0] == pytest.approx(mean + 3, abs=0.1)
    assert published(np.log(1.2), weight=GAIN)[0] == pytest.approx(1.2 * mean, abs=0.1)
    wider = published(np.log(1.5), weight=LEVEL)
    assert wider == (pytest.approx(mean, abs=0.1), pytest.approx(1.5 * width, rel=0.05))
    # With a slope of 1, the scale s is multiplied by the frame's predicted error.
    narrower = published(40, weight=SLOPES.start)
    assert narrower[1] == pytest.approx(np.exp(-1.4) * width, rel=0.05)


def test_the_published_width_includes_the_posteriors_uncertainty():
    mean, width = published()
    assert published(deviation=2 / HEAD.unit)[1] == pytest.approx(np.hypot(width, 2), rel=0.05)
    by_gain = published(deviation=0.3, weight=GAIN)[1]
    assert by_gain == pytest.approx(np.hypot(width, 0.3 * mean), rel=0.05)
    assert published(deviation=0.4, weight=LEVEL)[1] > 1.15 * width
