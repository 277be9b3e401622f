"""A simulated likelihood for fitting the regression head."""

import numpy as np

from icnlm_ros.model.head import Covariates
from icnlm_ros.model.regression_head import Gaussian
from icnlm_ros.training.fitting.head_priors import FLEET
from icnlm_ros.training.fitting.posterior.regression import Likelihood
from support.readings import MARGIN

KNOWN = Gaussian(FLEET[:, 0], np.diag(FLEET[:, 1] ** 2))
SCATTER = np.array([0.05, 0.1, 0.2])


def problem(random, count=150, share=0.4, features=2):
    """Simulate frames with further features, of which one matters. Some have a poor view."""
    spreads = [0, 1, 0, 0.4, 0.4, 0.4, 0.4, *[0.1] * features]
    rows = random.normal(0, spreads, (count, len(spreads)))
    rows[:, [0, 2]] = 1
    centres = MARGIN.to_z(MARGIN.spread * (0.1 + 1.1 * rows[:, 1] + 2 * rows[:, 7]))
    z = random.normal(centres, np.exp(-1.2 + 0.8 * rows[:, 3]))
    correlation = np.minimum(random.uniform(0.7, 2.5, count), 1)
    return Likelihood(MARGIN, MARGIN.spread, Covariates(rows, correlation), z, share, SCATTER)
