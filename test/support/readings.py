"""A regression head that predicts its first feature, and synthetic frames to feed it."""

from dataclasses import replace

import numpy as np

from icnlm_ros.camera import image_statistics
from icnlm_ros.model.forecast_head import ForecastHead
from icnlm_ros.model.head import Frames
from icnlm_ros.model.regression_head import LEVEL, SLOPES, Gaussian, RegressionHead
from icnlm_ros.training.fitting.margin_fit import fit_margin

MARGIN = fit_margin(np.clip(np.random.default_rng(0).laplace(0, 7, 20_000), -60, 60))


def sure_head(scale=0.3, **changes):
    """Return a head with no posterior uncertainty, and the same scale for every frame."""
    weights = np.zeros(SLOPES.stop)
    weights[LEVEL], weights[SLOPES] = np.log(scale), -40
    known = Gaussian(weights, np.zeros((len(weights), len(weights))))
    head = RegressionHead(
        directions=np.ones((1, 1)), prior=known, posterior=known, unit=MARGIN.spread, usual=(0,) * 4
    )
    return replace(head, **changes)


HEAD = sure_head()
FORECAST = ForecastHead(
    distances=(5.0, 10.0, 20.0),
    directions=np.ones((1, 3)),
    shifts=np.zeros((3, SLOPES.stop)),
    covariance=np.zeros((3, SLOPES.stop, SLOPES.stop)),
    sideways_factor=0.7,
    calibrated=True,
)


def frames(centres, seed=0):
    """Return frames of a clear view with these latent means, and slightly varying statistics."""
    count = len(centres)
    image_stats = np.random.default_rng(seed).normal(0, 0.04, (count, image_statistics.READ.stop))
    image_stats[:, image_statistics.SHARPNESS] = -0.7
    return Frames(
        np.array(centres, float)[:, None], np.full(count, -1.4), np.ones(count), image_stats
    )


def with_ahead(seen, z):
    """Add forecast features. `z` has a row for each frame, and a column for each distance."""
    return seen._replace(ahead=np.array(z, float)[..., None])


def stamps_at(rate, count):
    return np.round(1e9 * np.arange(count) / rate).astype(np.int64)


def read(seen, rate=20, head=HEAD, margin=MARGIN):
    """Return m and s for each frame. With no rate, the frames are single images."""
    track, count = head.tracker(margin), len(seen.distance)
    stamps = stamps_at(rate, count).tolist() if rate else [None] * count
    return tuple(np.transpose([track(seen.take(row), stamps[row])[:2] for row in range(count)]))


def angles(location, scale, margin=MARGIN):
    """Return the mean and the variance of the angle under each distribution."""
    nodes = np.linspace(-6, 6, 241)
    weights = np.exp(-0.5 * nodes**2) / np.exp(-0.5 * nodes**2).sum()
    values = margin.from_z(location[:, None] + scale[:, None] * nodes)[0]
    return values @ weights, np.square(values - (values @ weights)[:, None]) @ weights
