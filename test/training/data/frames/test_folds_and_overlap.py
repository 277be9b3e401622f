import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.training.data.frames import overlap
from icnlm_ros.training.data.frames.folds import assign_folds, assign_route_folds, enough_routes
from support.timelines import seeds, timeline


def seen(**drives):
    entries = [{"name": n, **overlap.fingerprint(each, len(each))} for n, each in drives.items()]
    return overlap.SeenDrives(entries)


@given(st.lists(st.integers(30, 1200), min_size=1, max_size=9), st.integers(2, 5))
def test_folds_hold_out_whole_segments(lengths, folds):
    drives = np.repeat(np.arange(len(lengths)), lengths)
    assignment = assign_folds(drives, timeline(len(drives)).stamps, np.sin(drives), folds)
    assert set(assignment) == set(range(folds))
    if len(lengths) >= folds:
        assert not np.any(np.diff(assignment)[np.diff(drives) == 0])


@given(seeds)
def test_a_drive_is_recognised_in_another_unit_and_no_other_is(seed):
    own, other = np.round(np.random.default_rng(seed).normal(0, 0.3, (2, 1200)).cumsum(axis=1), 1)
    drives = seen(own=own, straight=0 * own)
    assert drives.source_of("copy", np.r_[other, np.float32(own / 15.38)]) == "own"
    assert drives.source_of("mirrored", -own[300:]) == "own"
    assert drives.source_of("other", np.r_[other, 0 * other]) is None
    assert drives.source_of("straight too", 0 * own) is None


@given(seeds, st.integers(0, 1000))
def test_any_ten_seconds_of_a_drive_are_recognised(seed, start):
    own = np.random.default_rng(seed).normal(0, 0.3, 1200).cumsum()
    assert seen(own=own).source_of("cut", own[start : start + 200]) == "own"


def test_smooth_or_keyed_steering_counts_only_by_its_name_or_as_an_exact_copy():
    bend = np.sin(np.arange(600) / 80)
    keyed = np.random.default_rng(0).integers(-1, 2, 600).astype(float)
    drives = seen(bend=bend, keyed=keyed)
    assert drives.source_of("another bend", 2 * bend[100:]) is None
    assert drives.source_of("bend", bend[100:]) == drives.source_of("copy", bend) == "bend"
    assert drives.source_of("copy", keyed) == "keyed"


@given(st.lists(st.integers(0, 7), min_size=3, max_size=20), st.integers(2, 4))
def test_whole_routes_are_held_out_when_there_are_enough(segments, folds):
    routes = np.repeat(segments, 50)
    if enough_routes(routes, folds):
        assignment = assign_route_folds(routes, np.sin(routes), folds)
        assert set(assignment) == set(range(folds))
        assert len(set(zip(routes, assignment, strict=True))) == len(set(segments))
    else:
        assert len(set(segments)) < folds or max(np.bincount(segments)) > len(segments) / 2
