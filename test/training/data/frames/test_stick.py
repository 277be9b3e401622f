import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

from icnlm_ros.settings import Settings
from icnlm_ros.training.common.settings_file import read_config
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.data.frames.stick import averaged, choose_average, is_stick
from support.timelines import seeds

STAMPS = np.arange(1200) * 50_000_000


def wanted(seed):
    """Return smooth steering with a standard deviation of 1."""
    slow = gaussian_filter1d(np.random.default_rng(seed).standard_normal(len(STAMPS)), 20)
    return slow / slow.std()


def tapped(seed):
    """Return `wanted` as key presses, by pulse-width modulation with a period of 0.5 s."""
    steering = wanted(seed)
    return 25.0 * np.sign(steering) * (np.arange(len(STAMPS)) % 10 < 4 * np.abs(steering))


@given(seeds)
def test_the_average_of_a_tapped_key_is_the_steering_that_was_meant(seed):
    assert choose_average(None, [(tapped(seed), STAMPS)]) == 0.3
    assert choose_average(0, [(tapped(seed), STAMPS)]) == 0
    assert np.corrcoef(averaged(tapped(seed), STAMPS, 0.3), wanted(seed))[0, 1] > 0.95


@given(seeds, st.floats(0.01, 10), st.floats(0, 0.1), st.sampled_from([1e-6, 0.007, 0.1]))
def test_a_sensor_is_no_stick_however_straight_noisy_or_coarse(seed, spread, noise, step):
    measured = spread * wanted(seed) + np.random.default_rng(seed).normal(0, noise, len(STAMPS))
    assert not is_stick([(step * np.round(measured / step), STAMPS)])


@given(seeds, st.floats(0.01, 5), st.integers(0, 1200))
def test_the_average_crosses_no_pause_and_labels_no_new_frame(seed, seconds, place):
    after = np.arange(len(STAMPS)) >= place
    angles = np.where(np.random.default_rng(seed).random(len(STAMPS)) < 0.2, np.nan, 10.0 * after)
    assert averaged(angles, STAMPS + 10**9 * after, seconds) == pytest.approx(angles, nan_ok=True)


@pytest.mark.parametrize("angles", [[], [np.nan] * 40, [3.0], [0.0] * 40])
def test_drives_with_hardly_any_labels_are_no_sticks(angles):
    assert not is_stick([(np.array(angles), STAMPS[: len(angles)])])


@pytest.mark.parametrize(
    ("vehicle", "expected"),
    [("model-printed", True), ("simulator-lake", True), ("kitti-streets", False)],
)
def test_real_vehicles(real_data, vehicle, expected):
    folder = real_data / "fleet" / vehicle
    settings = Settings().updated(**read_config(folder / "car.yaml"))
    steering = find_drives([folder / "train"], settings.source)[0].log().steering
    assert is_stick([(steering.values, steering.stamps)]) == expected
