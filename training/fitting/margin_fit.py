"""The steering angle's margin, by a Gaussian kernel estimate."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.margin import Margin

_KNOTS_A_BANDWIDTH = 3
_LEAST_BANDWIDTH = 0.15  # of the labels' standard deviation
_MAX_KNOTS = 2000
_REACH = 4.0  # bandwidths beyond the outer labels
_BINS_A_BANDWIDTH = 20
_SHARPER = 3.0  # times the labels' standard deviation
_PRIOR_LABELS = 200  # ten seconds at 20 Hz


def bandwidth(angles: Array, as_paper: bool = False) -> float:
    """Apply Silverman's rule, but stay as wide as the labels' steps, which would show as a comb.

    Long straights make a peak that is far narrower than any network's error. A prediction that
    spanned it would get the margin's heavy tails, so the bandwidth has a floor, unlike the paper's.
    """
    lower, upper = np.percentile(angles, [25, 75])
    spread = min(angles.std(), (upper - lower) / 1.34) or angles.std()
    # Interpolated labels lie between the steps too, so only values that recur tell the step.
    values, counts = np.unique(np.round(angles, 6), return_counts=True)
    recurring = values[counts > max(1, len(angles) // 1000)]
    step = (
        np.median(np.diff(recurring))
        if counts[counts > 1].sum() > len(angles) / 4 and len(recurring) > 1
        else 0
    )
    least = np.clip(step, 0 if as_paper else _LEAST_BANDWIDTH * angles.std(), angles.std())
    return float(max(0.9 * spread * len(angles) ** -0.2, least))


def sharper_roads(angles: Array) -> Margin:
    """Return a normal prior that is far wider than these labels, for an otherwise unknown car."""
    centre, deviation = float(np.median(angles)), _SHARPER * float(angles.std()) or 1.0
    return Margin(centre + deviation * np.array([-3.0, 3.0]), np.full(2, 1 / deviation), -3.0)


def fit_margin(angles: Array, prior: Margin | None = None, as_paper: bool = False) -> Margin:
    """Fit F(y) = mean Phi((y - y_i) / h), tabulated as the slope of z(y) = Phi^-1(F(y)).

    A ``prior`` counts as some further labels. No prediction reaches far beyond the margin, so
    without one a short, straight drive would rule out every bend.
    """
    if not np.ptp(angles) > 1e-6:
        raise IcnlmError(f"every frame has the angle {angles[0]:g}; check the steering source")
    span = angles if prior is None else np.append(angles, prior.angles)
    width = max(bandwidth(angles, as_paper), np.ptp(span) * _KNOTS_A_BANDWIDTH / _MAX_KNOTS)
    low, high = span.min() - _REACH * width, span.max() + _REACH * width
    knots = np.linspace(low, high, math.ceil((high - low) / width * _KNOTS_A_BANDWIDTH) + 1)
    # Labels within a twentieth of the bandwidth share a kernel, so the cost does not grow with n.
    bins = np.floor((angles - low) / width * _BINS_A_BANDWIDTH).astype(np.int64)
    counts = np.bincount(bins)
    centres = np.bincount(bins, angles)[counts > 0] / counts[counts > 0]
    weights = counts[counts > 0].astype(float)
    if prior is not None:
        edges = knots[(prior.angles[0] <= knots) & (knots <= prior.angles[-1])]
        centres = np.append(centres, (edges[1:] + edges[:-1]) / 2)
        weights = np.append(weights, _PRIOR_LABELS * np.diff(ndtr(prior.to_z(edges))))
    weights /= weights.sum()
    z, density = np.empty((2, len(knots)))
    for index, knot in enumerate(knots):
        distance = (knot - centres) / width
        below, above = weights @ ndtr(distance), weights @ ndtr(-distance)
        z[index] = ndtri(below) if below < above else -ndtri(above)
        density[index] = weights @ np.exp(-0.5 * distance**2) / width
    slope = np.maximum(density * np.exp(0.5 * z**2), 1e-3 / (high - low))  # positive in gaps too
    unanchored = Margin(knots, slope, 0.0)
    middle = np.argmin(np.abs(z))
    straight = 0.0 if prior is None else prior.straight
    return Margin(knots, slope, z[middle] - unanchored.z[middle], straight)
