"""Cross-validation by route or by segment, since neighbouring frames are near copies."""

import numpy as np

from icnlm_ros.common.units import NANOSECONDS, Array
from icnlm_ros.training.common import notes
from icnlm_ros.training.data.drives.recordings import recordings
from icnlm_ros.training.data.frames.training_set import TrainingSet

_LONGEST_SEGMENT = 90.0  # [s] a longer drive is cut; comma2k19's minutes stay whole
_LONGEST_PAUSE = 300 * NANOSECONDS  # within one recording
_LARGEST_ROUTE_SHARE = 0.6
_FEWEST_CHEAP_FOLDS, _MOST_CHEAP_FOLDS = 3, 8
FEWEST_HELD_OUT = 200  # frames that are worth holding out
_ENOUGH_HELD_OUT = 200_000  # frames; further folds of a large data set are not trained


def choose_folds(
    data: TrainingSet, count: int, eligible: Array | None = None, fewest: int = 0
) -> Array:
    """Assign each row to a fold, by whole routes if possible. Only ``eligible`` rows get one.

    ``fewest`` is the number of routes that the warning asks for, if that is less than ``count``.
    Takeovers get none either if enough else is left, since they would widen every interval.
    """
    rows = np.arange(len(data)) if eligible is None else np.flatnonzero(eligible)
    if len(ordinary := rows[~data.takeovers[rows]]) >= FEWEST_HELD_OUT:
        rows = ordinary
    numbers, angles = data.drive_numbers[rows], data.angles[rows]
    routes = _routes(data)[rows]
    folds = np.full(len(data), -1, np.int8)
    if enough_routes(routes, count):
        folds[rows] = assign_route_folds(routes, angles, count)
        return folds
    found, least = len(np.unique(routes)), fewest or count
    lack = f"it takes {least} recordings to hold out whole ones, and only {found} can be used"
    if found >= least:
        lack = f"one recording has over {_LARGEST_ROUTE_SHARE:.0%} of the frames"
    notes.warn(
        f"{lack}. The intervals and limits are therefore set on parts of the same drives, "
        "and may be too tight for a new one; record more drives of about the same length"
    )
    folds[rows] = assign_folds(numbers, data.stamps[rows], angles, count)
    return folds


def choose_cheap_folds(data: TrainingSet) -> Array:
    """Choose folds that need no training. Fewer folds of whole routes go before more of parts."""
    routes, counts = _routes(data), range(_MOST_CHEAP_FOLDS, _FEWEST_CHEAP_FOLDS - 1, -1)
    count = next((count for count in counts if enough_routes(routes, count)), _MOST_CHEAP_FOLDS)
    return choose_folds(data, count, fewest=_FEWEST_CHEAP_FOLDS)


def _routes(data: TrainingSet) -> Array:
    """Return each row's recording. Consecutive drives are one, and a long pause starts another."""
    pieces, names, spans = np.zeros(len(data), int), list[str](), list[tuple[int, int]]()
    ends = np.searchsorted(data.drive_numbers, np.arange(len(data.drives) + 1))
    for drive, own in zip(data.drives, map(slice, ends, ends[1:]), strict=True):
        stamps = np.sort(drive.stamps)
        pauses = np.flatnonzero(np.diff(stamps) > _LONGEST_PAUSE) + 1
        runs = np.split(stamps, pauses) if len(stamps) else []
        starts = [run[0] for run in runs]
        pieces[own] = len(names) + np.searchsorted(starts, data.stamps[own], "right") - 1
        names += [f"{drive.route} {n}" if n else drive.route for n in range(len(runs))]
        spans += [(int(run[0]), int(run[-1])) for run in runs]
    return recordings(names, spans)[pieces]


def assign_folds(drive_numbers: Array, stamps: Array, angles: Array, folds: int) -> Array:
    """Return each row's fold by segments of its drive, or -1 if it is never held out."""
    drives = np.split(np.arange(len(angles)), np.flatnonzero(np.diff(drive_numbers)) + 1)
    pieces = -(-folds // len(drives))
    segments = []
    for rows in drives:
        seconds = np.ptp(stamps[rows]) / NANOSECONDS
        count = min(max(int(seconds / _LONGEST_SEGMENT) + 1, pieces), len(rows))
        segments += np.array_split(rows, count)
    return _deal(segments, angles, folds)


def enough_routes(routes: Array, folds: int) -> bool:
    """Tell whether holding out whole routes leaves each fold's network enough to train on."""
    frames = np.unique(routes, return_counts=True)[1]
    return len(frames) >= folds and bool(frames.max() <= _LARGEST_ROUTE_SHARE * len(routes))


def assign_route_folds(routes: Array, angles: Array, folds: int) -> Array:
    """Return each row's fold without splitting a route. ``routes`` has each row's route number."""
    order = np.argsort(routes, kind="stable")
    return _deal(np.split(order, np.flatnonzero(np.diff(routes[order])) + 1), angles, folds)


def _deal(segments: list[Array], angles: Array, folds: int) -> Array:
    """Deal out the segments by their mean absolute angle, so that every fold has bends."""
    segments.sort(key=lambda rows: -np.abs(angles[rows]).mean())
    assignment = np.empty(len(angles), np.int8)
    for position, rows in enumerate(segments):
        lap, fold = divmod(position, folds)
        assignment[rows] = folds - 1 - fold if lap % 2 else fold
    needed = np.searchsorted(np.cumsum(np.bincount(assignment)), _ENOUGH_HELD_OUT)
    assignment[assignment > needed] = -1
    return assignment
