"""The last step of every command that makes a model: its limits, and what is known of it."""

import logging
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from icnlm_ros.common.units import Array, degrees_of
from icnlm_ros.handover.speed import STANDSTILL
from icnlm_ros.model.model import Backbone, Model
from icnlm_ros.model.regression_head import RegressionHead
from icnlm_ros.training.fitting.evidence import HeldOut
from icnlm_ros.training.fitting.head_fit import FittedHead
from icnlm_ros.training.fitting.limits import budget_warning
from icnlm_ros.training.fitting.scoring import metrics
from icnlm_ros.training.fitting.variance_fit import (
    fit_variance_limit,
    no_skill,
    starter_limit,
    tight_limit,
)

_NO_FIT = {"prior": "fleet", "method": "none", "converged": True, "seconds": 0.0}
_NOTABLY_BLANK = 0.1  # of the frames; glare and tunnels hide fewer
_MOST_FRAMES = 4000
_log = logging.getLogger(__name__)


def assemble(
    backbone: Backbone, fitted: FittedHead, held_out: HeldOut | None, unfit: Sequence[str] = ()
) -> Model:
    """The whole model. A starter has no ``held_out`` frames, and ``unfit`` adds to its reasons."""
    scores, ratio, car = fitted.scores, backbone.steering_ratio, backbone.car
    diagnostics: dict[str, Any] = {
        "posterior": fitted.posterior.diagnostics if fitted.posterior else _NO_FIT,
        "cross_validation": metrics.summarize(scores),
        "warnings": [],
    }
    speed = car.assume_speed or 0.0
    if held_out is None:
        limit = starter_limit(fitted.margin, ratio, car)
    else:
        budget, no_better = backbone.provenance.false_alarms_per_hour, no_skill(scores)
        limit = fit_variance_limit(
            scores, fitted.margin, budget, ratio, car, held_out.novelty, held_out.speeds
        )
        if (moving := held_out.speeds[held_out.speeds >= STANDSTILL]).size:
            speed = float(np.median(moving))
        warnings = [
            diagnostics["posterior"].get("warning"),
            _blank_warning(fitted, held_out.frames.image_stats),
            budget_warning(held_out.timeline, budget),
            *unfit,
            no_better or tight_limit(scores, limit),
        ]
        diagnostics["warnings"] = list(filter(None, warnings))
        diagnostics["unfit"] = list(filter(None, [*unfit, no_better]))
        headline = metrics.headline(diagnostics["cross_validation"], degrees_of(ratio))
        _log.info("on held-out driving: %s", headline)
        for warning in diagnostics["warnings"]:
            _log.warning("%s", warning)
    return Model(
        **{each.name: getattr(backbone, each.name) for each in fields(Backbone)},
        margin=fitted.margin,
        head=fitted.head,
        forecast=fitted.forecast,
        variance_limit=limit,
        usual_speed=speed,
        diagnostics=diagnostics,
    )


def _blank_warning(fitted: FittedHead, image_stats: Array) -> str | None:
    """A warning if the view often counts as hidden. The model is then worse than its network."""
    if not isinstance(fitted.head, RegressionHead):
        return None
    some = image_stats[:: -(-len(image_stats) // _MOST_FRAMES)]
    if (
        share := np.mean([fitted.head.filter.blankness(each) > 0 for each in some])
    ) < _NOTABLY_BLANK:
        return None
    return (
        f"{share:.0%} of the frames have so little detail or sharpness that the model takes the "
        "view for hidden, and follows its network only in part; check the camera's focus and "
        "exposure, and record again"
    )
