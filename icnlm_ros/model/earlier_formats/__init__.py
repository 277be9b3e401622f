"""All that differs in a model of an earlier format. Only loading and refitting use this package.

A stored model keeps its angles and intervals, so no equation or constant here may change.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.model.checks import Assessment, Judge
from icnlm_ros.model.earlier_formats.format_3 import CalibratedHead
from icnlm_ros.model.earlier_formats.formats_1_and_2 import RecalibratedHead, Recalibration
from icnlm_ros.model.earlier_formats.head import MirroredHead
from icnlm_ros.model.head import CopulaHead, Head
from icnlm_ros.prediction import USUAL_LATERAL_LIMIT

_DROPPED_CHECKS = ("rolled", "tilted")  # a town or a banked bend fires them on a healthy camera


def completed(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """Return the manifest with defaults for the keys that it predates, and no dropped checks."""
    car, checks = manifest.get("car", {}), manifest.get("checks")
    limits = {
        "variance_growth": 0.0,
        "highest_variance_deg2": None,
        "lateral_m_s2": USUAL_LATERAL_LIMIT,
        "usual_speed_m_s": dict(car).get("assume_speed") or 0.0,
        **manifest["limits"],
    }
    if checks:
        ranges = {n: ends for n, ends in dict(checks["ranges"]).items() if n not in _DROPPED_CHECKS}
        checks = {**checks, "ranges": ranges}
    return {"forecast": None, **manifest, "car": car, "checks": checks, "limits": limits}


def read_earlier_head(manifest: Mapping[str, Any], posterior: Mapping[str, Array]) -> Head:
    """Read the head of format 1, 2 or 3. With no corrections, it is the paper's head."""
    copula = CopulaHead(posterior["beta"], posterior["prior_variance"])
    head = MirroredHead(copula, posterior.get("directions"), posterior.get("restoring"))
    if single := manifest["recalibration"]:
        sequence = manifest.get("sequence")
        return RecalibratedHead(
            head, Recalibration(**single), sequence and Recalibration(**sequence)
        )
    if corrections := manifest.get("reading"):
        return CalibratedHead(head, **corrections)
    return copula


def answer_weights(head: Head, features: Array) -> Array:
    """Return the weights from the features to the network's z, for a head of the paper's kind.

    Only format 3 stores them. Otherwise they are beta, scaled to fit the head's m.
    """
    if isinstance(head, CalibratedHead | RecalibratedHead):
        if head.head.directions is not None:
            return head.head.directions[:, 0]
        head = head.head.copula
    assert isinstance(head, CopulaHead)
    beta = head.beta.mean(axis=0)
    features = features[:, : len(beta)]
    locations = head.location_and_scale(features)[0]
    return beta * np.linalg.lstsq(features @ beta[:, None], locations, rcond=1e-6)[0]


@dataclass(frozen=True)
class SceneLimit:
    """A network from format 1 has no separate checks, but one limit on all scene distances."""

    limit: float
    ranges: ClassVar[Mapping[str, tuple[float, float]]] = {}

    def judge(self, image_stats: Array) -> Judge:
        return lambda distances, *_: Assessment(distances[-1], {}, max(distances) / self.limit)
