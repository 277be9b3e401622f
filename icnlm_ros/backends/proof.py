"""The check that a backend reproduces the model's stored probe outputs before it may run."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from icnlm_ros.backends.base import Backend
from icnlm_ros.common.units import Array, degrees_of
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model import distribution
from icnlm_ros.model.folder import NETWORK_INPUT
from icnlm_ros.model.interpreter import Interpreter
from icnlm_ros.model.model import Model


class Tolerance(NamedTuple):
    published: float  # share of the standard deviation, or for the novelty of its own value
    raw: float  # share of an output's largest value that is not a constant


TOLERANCES = {"fp32": Tolerance(5e-3, 1e-3), "fp16": Tolerance(5e-2, 2e-2)}


def prove(backend: Backend, model: Model, precision: str) -> None:
    """Compare a backend's outputs with the stored ones. If they differ, close it and raise."""
    try:
        results = [backend.run(image) for image in model.probes[NETWORK_INPUT]]
        found = {name: np.concatenate([each[name] for each in results]) for name in results[0]}
        for name, error, allowed in _errors(model, found, TOLERANCES[precision]):
            if not error <= allowed:
                remedy = "the precision fp32" if precision == "fp16" else "another version of it"
                raise IcnlmError(
                    f"{backend.name} ({precision}) disagrees with the model's stored outputs: "
                    f"{name} is off by {error:.3g}, where {allowed:.3g} is allowed; try {remedy}"
                )
    except BaseException:
        backend.close()
        raise


def _errors(
    model: Model, found: Mapping[str, Array], tolerance: Tolerance
) -> Iterator[tuple[str, float, float]]:
    """Yield each quantity's name, its error and the largest allowed error.

    The raw outputs are compared too, since four probes show few of the ways in which they combine.
    """
    for name, expected in model.probes.items():
        if name == NETWORK_INPUT:
            continue
        actual = found.get(name, np.empty(0))
        error = np.abs(actual - expected).max() if actual.shape == expected.shape else math.inf
        varying = expected[:, np.ptp(expected, axis=0) > 0]
        yield name, float(error), tolerance.raw * float(np.abs(varying).max(initial=1.0))
    share, unit = tolerance.published, degrees_of(model.steering_ratio)
    for probe in range(len(model.probes[NETWORK_INPUT])):
        mean, spread, novelty = _published(model, model.probes, probe)
        new_mean, new_spread, new_novelty = _published(model, found, probe)
        yield f"the mean, in {unit},", abs(new_mean - mean), share * spread
        yield f"the spread, in {unit},", abs(new_spread - spread), share * spread
        yield "the novelty, as a share,", abs(new_novelty / novelty - 1), share


def _published(model: Model, outputs: Mapping[str, Array], probe: int) -> tuple[float, ...]:
    """Return a probe's mean, its standard deviation, and the network's part of its novelty."""
    own = {name: outputs[name][probe : probe + 1] for name in outputs}
    location, scale, novelty = Interpreter(model).of_network_alone(own)
    mean, variance = distribution.moments(distribution.tabulate(model.margin, location, scale))
    return mean, math.sqrt(variance), novelty
