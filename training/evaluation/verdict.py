"""Tell the user in plain words how good a new model is, and what to run next."""

import shlex
from pathlib import Path

from icnlm_ros.common.units import degrees_of
from icnlm_ros.model.model import Model
from icnlm_ros.training.fitting.variance_fit import LEAST_SKILL

_WORSE, _NEGLIGIBLE = 1.25, 0.02  # of the error of the network alone, and of steering straight
_GOOD_COVERAGE = (0.85, 0.95)  # 90% intervals count as calibrated if their coverage lies here


def verdict(model: Model, folder: Path) -> str:
    scores, name = model.diagnostics["cross_validation"], shlex.quote(str(folder))
    basis = "rendered roads only" if model.uncalibrated else "driving that was held out"
    error, straight = scores["mae"], scores["always_straight_mae"]
    crps, blind, unit = scores["crps"], scores["margin_crps"], degrees_of(model.steering_ratio)
    better = crps < LEAST_SKILL * blind
    coverage, width = scores["coverage_90"], "about right"
    if coverage < _GOOD_COVERAGE[0]:
        width = "too narrow"
    elif coverage > _GOOD_COVERAGE[1]:
        width = "wider than needed"
    lines = [
        f"verdict, on {basis}:",
        f"It is {'better' if better else 'NOT clearly better'} than steering straight without "
        f"looking: its CRPS, an error for the whole distribution, is {crps:.2f} against "
        f"{blind:.2f}.",
        f"Its mean error is {error:.2f} {unit}, against {straight:.2f}.",
    ]
    if better and not model.variance_limit.straight:  # the drives turn mostly to one side
        lines.append("But it is NOT clearly better than a wheel that is held at one angle.")
    adopted = model.provenance.network
    if (
        adopted
        and not model.provenance.calibration
        and error > _WORSE * adopted.alone["mae"] + _NEGLIGIBLE * straight
    ):
        lines.append(
            f"That is clearly WORSE than the network alone, with {adopted.alone['mae']:.2f}."
        )
    lines.append(f"Its 90% intervals hold {coverage:.1%} of the true angles, so they are {width}.")
    if model.unfit():
        lines.append(f"Do not drive with it; `icnlm info {name}` says why, and what to do.")
        return "\n  ".join(lines)
    lines += _on_driving(model, unit)
    if model.uncalibrated:
        lines.append(f"Next, record a drive and run: icnlm calibrate {name} DRIVE --out NEW_MODEL")
    else:
        lines.append(
            f"Next, on a drive that is new to it: icnlm evaluate {name} DRIVE --out report"
        )
    return "\n  ".join(lines)


def _on_driving(model: Model, unit: str) -> list[str]:
    provenance = model.provenance
    if answers := provenance.steering_back:
        fitness = "So it is fit to steer, with a safety driver."
        if not answers.suffices:
            fitness = "So it is NOT fit to steer: it would drift out of its lane."
        return [*answers.describe(unit), fitness]
    if provenance.untaught:
        return ["It was not taught to steer back to its lane, so it is NOT fit to steer."]
    return ["Before it steers, let `icnlm simulate` show whether it steers back to its lane."]
