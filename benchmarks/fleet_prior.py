"""Estimate the starter's prior from the train/ drives of a fleet.

usage: fleet_prior.py FOLDER... [--out DIR]

FOLDER is as for fleet.py. Vehicles have equal weight. They share the level and the slopes, and each
has its own offset and gain. Coverage is computed leave-one-vehicle-out.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from fleet import Vehicle, code_state, print_row
from scipy.optimize import minimize

from icnlm_ros.model.regression_head import LEVEL, SCALE, Gaussian
from icnlm_ros.training.fitting.evidence import HeldOut
from icnlm_ros.training.fitting.head_fit import filtered
from icnlm_ros.training.fitting.posterior.regression import Likelihood, find_mode

SHARED = SCALE.stop - SCALE.start
PULL = 0.01  # shrinks the log slopes toward -1, since a slope of zero has no finite log


def likelihood_of(model, seen):
    """Return a vehicle's likelihood, tempered so that all its frames count as one observation."""
    frames, folds = seen.for_head(model), np.zeros(len(seen.angles), int)
    held_out = HeldOut(frames, seen.angles, seen.timeline, folds, folds, folds)
    covariates, z = filtered(model.head, model.margin, held_out), model.margin.to_z(seen.angles)
    return Likelihood(model.margin, model.head.unit, covariates, z, 1 / len(z))


def pooled(likelihoods):
    """Fit all vehicles jointly, and return one row of weights for each."""

    def weights(values):
        lines = values[SHARED:].reshape(-1, LEVEL)
        return np.hstack([lines, np.tile(values[:SHARED], (len(lines), 1))])

    def loss(values):
        pairs = zip(likelihoods, weights(values), strict=True)
        found = [each.value_and_gradient(own) for each, own in pairs]
        gradients, away = np.array([each[1] for each in found]), values[1:SHARED] + 1
        shared = gradients[:, SCALE].sum(axis=0) - 2 * PULL * np.append(0, away)
        value = sum(each[0] for each in found) - PULL * away @ away
        return -value, -np.append(shared, gradients[:, :LEVEL])

    start = np.append(np.full(SHARED, -1.0), np.zeros(LEVEL * len(likelihoods)))
    return weights(minimize(loss, start, jac=True, method="L-BFGS-B").x)


def coverage(model, likelihood, shared):
    mean, covariance = model.head.prior
    head = replace(model.head, posterior=Gaussian(np.append(mean[:LEVEL], shared), covariance))
    location, scale = head.predict(model.margin, likelihood.covariates)
    return np.mean(np.abs(likelihood.z - location) < 1.645 * scale)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--out", type=Path, default=Path("build/fleet"), metavar="DIR")
    given = parser.parse_args(namespace=argparse.Namespace(seed=0, keep_models=True))
    folders = [path.parent for each in given.folders for path in sorted(each.glob("*/train"))]
    if len(folders) < 2:
        parser.error("it takes two vehicles with a train/ folder")
    models, plain = [], []
    for folder in folders:
        (given.out / folder.name).mkdir(parents=True, exist_ok=True)
        model, seen = Vehicle(folder, given, code_state()).seen_by_starter()
        models.append(model)
        plain.append(likelihood_of(model, seen))
    likelihoods = list(map(Likelihood.for_mean, plain, pooled(plain)))
    weights = pooled(likelihoods)
    print("the level, and the logs of the slopes:", weights[0, SCALE].round(2))
    print_row(titles := ["vehicle", "offset", "log gain", "level", "in the 90% intervals"])
    print_row(["---"] * len(titles))
    slopes_fixed = np.diag([1.0] * (LEVEL + 1) + [1e-8] * (SHARED - 1))
    for number, own in enumerate(likelihoods):
        mode = find_mode(replace(own, share=1.0), Gaussian(weights[number], slopes_fixed), "ridge")
        others = pooled([each for each in likelihoods if each is not own])[0, SCALE]
        held = coverage(models[number], plain[number], others)
        print_row([folders[number].name, *map("{:.2f}".format, mode[: LEVEL + 1]), f"{held:.0%}"])


if __name__ == "__main__":
    main()
