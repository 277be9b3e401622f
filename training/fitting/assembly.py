"""The one way to a model, which ``train``, the starter, ``adopt``, ``calibrate`` and ``fit`` take.

Each command supplies a backbone, a prior for the head, and frames that the network has not trained
on. ``fit_model`` fits the head and the handover limits, and ``publish`` writes the folder.
"""

import logging
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from icnlm_ros.camera.geometry import Geometry
from icnlm_ros.common.units import Array, degrees_of, tire_radians_per_wheel_degree
from icnlm_ros.handover.speed import STANDSTILL
from icnlm_ros.model.folder import save_model
from icnlm_ros.model.model import Backbone, Model
from icnlm_ros.model.provenance import ADOPTED
from icnlm_ros.model.regression_head import RegressionHead
from icnlm_ros.model.variance_limit import VarianceLimit
from icnlm_ros.prediction import USUAL_WHEELBASE
from icnlm_ros.settings import Settings
from icnlm_ros.training.fitting.evidence import HeldOut
from icnlm_ros.training.fitting.head_fit import FittedHead, HeadPrior, PapersPrior
from icnlm_ros.training.fitting.limits import budget_warning
from icnlm_ros.training.fitting.scoring import metrics
from icnlm_ros.training.fitting.variance_fit import choose_limit, frequent_handovers, no_skill

_NO_FIT = {"prior": "fleet", "method": "none", "converged": True, "seconds": 0.0}
_NOTABLY_BLANK = 0.1  # of the frames; glare and tunnels hide fewer
_MOST_FRAMES = 4000
_log = logging.getLogger(__name__)


def fit_model(
    backbone: Backbone, prior: HeadPrior | PapersPrior, held_out: HeldOut, settings: Settings
) -> tuple[Model, FittedHead]:
    """Return a model that is not saved yet, and its head's posterior and held-out scores."""
    speed, findings = backbone.car.assume_speed or 0.0, dict[str, list[str]](warnings=[])
    fitted = prior.fit(held_out, settings.fit, settings.train.seed)
    limit = choose_limit(fitted.margin, backbone.car.wheelbase)
    if fitted.posterior is not None:
        limit = VarianceLimit(0.0) if no_skill(fitted.scores) else limit
        findings = _findings(fitted, limit, held_out, backbone)
        if (moving := held_out.speeds[held_out.speeds >= STANDSTILL]).size:
            speed = float(np.median(moving))
    missing = (backbone.probes["features"].shape[1] - held_out.frames.features.shape[1]) // 2
    recipe = backbone.provenance.recipe
    if recipe == "paper" or (recipe != ADOPTED and not Geometry.of(backbone.car)):
        backbone = replace(backbone, provenance=replace(backbone.provenance, untaught=True))
    model = Model(
        **{each.name: getattr(backbone, each.name) for each in fields(Backbone)},
        margin=fitted.margin,
        head=_padded(fitted.head, missing),
        forecast=_padded(fitted.forecast, missing),
        variance_limit=limit,
        usual_speed=speed,
        diagnostics={
            "posterior": fitted.posterior.diagnostics if fitted.posterior else _NO_FIT,
            "cross_validation": metrics.summarize(fitted.scores),
            **findings,
        },
    )
    return model, fitted


def publish(model: Model, out: Path, attachments: Mapping[str, bytes]) -> None:
    """Log the model's scores and warnings, and save it."""
    if not model.uncalibrated:
        scores, unit = model.diagnostics["cross_validation"], degrees_of(model.steering_ratio)
        _log.info("on held-out driving: %s", metrics.headline(scores, unit))
    for warning in model.warnings() if model.uncalibrated else model.diagnostics["warnings"]:
        _log.warning("%s", warning)
    save_model(model, out, attachments)


def _padded(head: Any, missing: int) -> Any:
    """Give no weight to the graph's first features of each side, which training does not keep."""
    if head is None or not missing:
        return head
    return replace(head, directions=np.pad(head.directions, ((missing, 0), (0, 0))))


def _findings(
    fitted: FittedHead, limit: VarianceLimit, held_out: HeldOut, backbone: Backbone
) -> dict[str, list[str]]:
    """Return the warnings about a fit, and those of them that make the model unfit."""
    no_better, budget = no_skill(fitted.scores), backbone.provenance.false_alarms_per_hour
    unit = tire_radians_per_wheel_degree(backbone.steering_ratio)
    gains = np.nan_to_num(held_out.speeds) ** 2 * unit / (backbone.car.wheelbase or USUAL_WHEELBASE)
    warnings = [
        fitted.posterior.diagnostics.get("warning") if fitted.posterior else None,
        _blank_warning(fitted, held_out.frames.glance),
        budget_warning(held_out.timeline, budget),
        no_better or frequent_handovers(fitted.scores, limit, held_out.novelty, gains, budget),
    ]
    return {"warnings": list(filter(None, warnings)), "unfit": [no_better] if no_better else []}


def _blank_warning(fitted: FittedHead, glances: Array) -> str | None:
    """Warn if the view often counts as hidden, since the model is then worse than its network."""
    if not isinstance(fitted.head, RegressionHead):
        return None
    some = glances[:: -(-len(glances) // _MOST_FRAMES)]
    share = np.mean([fitted.head.filter.blankness(each) > 0 for each in some])
    if share < _NOTABLY_BLANK:
        return None
    return (
        f"{share:.0%} of the frames have so little detail or sharpness that the model takes the "
        "view for hidden, and follows its network only in part; check the camera's focus and "
        "exposure, and record again"
    )
