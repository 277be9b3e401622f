"""A head that answers with its first feature, and frames that say what a test wants."""

import numpy as np

from icnlm_ros.camera import view_statistics
from icnlm_ros.model.head import CopulaHead
from icnlm_ros.model.reading import CLUES, Calibration, Frames, Reader
from icnlm_ros.training.calibration.margin_fit import fit_margin

HEAD = CopulaHead(np.ones((1, 1)), np.zeros((1, 1)))
MARGIN = fit_margin(np.clip(np.random.default_rng(0).laplace(0, 7, 20_000), -60, 60))
CALIBRATION = Calibration(log_offset=np.log(0.3), weights=(0.0,) * len(CLUES))


def frames(centres, seed=0):
    """Of a clear view, whose picture changes a little all the time."""
    count = len(centres)
    views = np.random.default_rng(seed).normal(0, 0.04, (count, view_statistics.READ.stop))
    views[:, view_statistics.SHARPNESS] = -0.7
    return Frames(np.array(centres, float)[:, None], np.full(count, -1.4), np.ones(count), views)


def read(seen, rate=20, calibration=CALIBRATION):
    stamps = np.round(1e9 * np.arange(len(seen.distance)) / rate).astype(np.int64)
    return Reader(HEAD, MARGIN, calibration)(seen, stamps)


def angles(location, scale, margin=MARGIN):
    """The mean and the variance of each distribution."""
    nodes = np.linspace(-6, 6, 241)
    weights = np.exp(-0.5 * nodes**2) / np.exp(-0.5 * nodes**2).sum()
    values = margin.from_z(location[:, None] + scale[:, None] * nodes)[0]
    return values @ weights, np.square(values - (values @ weights)[:, None]) @ weights
