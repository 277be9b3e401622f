"""A model: everything that turns a frame into a distribution. Angles are steering-wheel degrees."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from icnlm_ros.camera.preprocessing import Preprocessing
from icnlm_ros.common.units import Array, tire_radians_per_wheel_degree
from icnlm_ros.model import distribution
from icnlm_ros.model.checks import Checks
from icnlm_ros.model.earlier_formats import SceneLimit
from icnlm_ros.model.forecast_head import ForecastHead
from icnlm_ros.model.head import Head
from icnlm_ros.model.margin import Margin
from icnlm_ros.model.novelty import SceneDistance
from icnlm_ros.model.provenance import Provenance
from icnlm_ros.model.steering_back import WEAK_WAY_BACK
from icnlm_ros.model.variance_limit import VarianceLimit
from icnlm_ros.prediction import Limits
from icnlm_ros.settings import CarSettings

UNCALIBRATED = (
    "the model is uncalibrated: its intervals and handover limits come from other vehicles; record "
    "a drive and run `icnlm calibrate`"
)
UNCALIBRATED_FORECAST = (
    "the forecast is uncalibrated, since it has not been fitted to a drive with a speed; run "
    "`icnlm calibrate` on one, or give that --assume-speed"
)
NO_FORECAST = (
    "the model has no forecast of the road ahead; `icnlm train` makes one if it is given the car "
    "and the camera"
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Backbone:
    """The parts of a model that are there before its head is fitted."""

    network: bytes  # ONNX
    preprocessing: Preprocessing
    scene_distance: SceneDistance
    probes: Mapping[str, Array]  # input images, and the network's outputs for them
    steering_ratio: float
    car: CarSettings  # as far as training was told
    checks: Checks | SceneLimit
    provenance: Provenance


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(Backbone):
    """A complete model. ``diagnostics`` is the manifest's section of that name."""

    margin: Margin
    head: Head
    forecast: ForecastHead | None = None
    variance_limit: VarianceLimit
    usual_speed: float = 0.0  # [m/s] in the drives that set its limits; 0 if that is unknown
    diagnostics: Mapping[str, Any]
    model_id: str = ""  # given when it is saved
    folder: Path | None = None  # that it was loaded from

    @property
    def largest_tire_angle(self) -> float:
        """The largest tire angle in the margin, to either side, in radians."""
        widest = float(abs(self.margin.angles[[0, -1]]).max())
        return widest * tire_radians_per_wheel_degree(self.steering_ratio)

    @property
    def uncalibrated(self) -> bool:
        """Whether it is a starter model that has seen no drive yet."""
        return self.provenance.uncalibrated

    @property
    def drifts(self) -> bool:
        """Whether its verdict is that it hardly steers back, and so is not fit to steer."""
        answers = self.provenance.steering_back
        return not answers.suffices if answers else self.provenance.untaught

    @property
    def steering_average(self) -> float:
        """The seconds over which the labels of the last fit were averaged."""
        return float(self.provenance.steps[-1].filters.get("steering_average") or 0)

    def limits(self, steering_ratio: float) -> Limits:
        """Return the supervisor's limits for a car of this steering ratio."""
        unit = tire_radians_per_wheel_degree(steering_ratio)
        blind = distribution.blind_variance(self.margin) * unit * unit
        return Limits(blind, float(self.variance_limit.lateral), float(self.car.wheelbase or 0))

    def unfit(self) -> list[str]:
        """Return the reasons why this model must not replace another, each with its remedy.

        The provenance's reasons concern the network, and so outlast a refit or a calibration.
        """
        adopted = self.provenance.network
        reasons = [
            *self.provenance.unfit,
            *(adopted.warnings if adopted else []),
            self.diagnostics["posterior"].get("warning"),
            *self.diagnostics.get("unfit", []),
        ]
        return list(filter(None, reasons))

    def warnings(self) -> list[str]:
        """Return the warnings from training, and the reasons that make the model unfit."""
        warnings = list(dict.fromkeys([*self.diagnostics["warnings"], *self.unfit()]))
        if self.uncalibrated:
            warnings.append(UNCALIBRATED)
        elif self.forecast and not self.forecast.calibrated:
            warnings.append(UNCALIBRATED_FORECAST)
        if self.drifts:
            warnings.append(WEAK_WAY_BACK)
        if self.provenance.data.rendered:
            warnings.append("the model was trained on rendered frames; use it only on such frames")
        if self.provenance.data.steering_ratio_assumed:
            warnings.append(
                f"the steering ratio of {self.steering_ratio:g} is only assumed; give the car's as "
                "--steering-ratio, or as perception's steering_ratio"
            )
        return warnings
