"""The predictor's result for one frame, which is SteeringDistribution without ROS."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError

UNFAMILIAR_SCENE = "unfamiliar scene"  # the one check that does not blame the camera
NEVER_TRUSTED = 1e-15  # [rad^2] the variance limit of a model no better than steering straight

# The highest variance limits, as shares of a blind network's variance: straight, and in a bend.
BLIND_SHARES = (0.65, 0.95)
USUAL_LATERAL_LIMIT = 1.0  # [m/s^2] standard deviation; so large an error drifts 1 m in 1.4 s
USUAL_WHEELBASE = 2.7  # [m]


class FrameStatus(IntEnum):
    """The ``STATUS_*`` constants of SteeringDistribution."""

    UNKNOWN = 0
    OK = 1
    BLACK = 2
    SATURATED = 3
    FROZEN = 4
    UNDECODABLE = 5
    UNSUPPORTED_ENCODING = 6
    WRONG_ASPECT_RATIO = 7
    INFERENCE_FAILED = 8
    SEVERAL_CAMERAS = 9


def status_text(status: int) -> str:
    """Return a status in words, even if it is one that a later release added."""
    try:
        return FrameStatus(status).name.lower().replace("_", " ")
    except ValueError:
        return f"status {status}"


class BadFrameError(IcnlmError):
    """A frame that cannot be given to the network."""

    def __init__(self, status: FrameStatus, detail: str) -> None:
        super().__init__(detail)
        self.status = status


class Interval(NamedTuple):
    """An equal-tailed interval."""

    level: float
    lower: float
    upper: float


class Mode(NamedTuple):
    """A peak of the density and the probability around it."""

    angle: float
    mass: float


class Limits(NamedTuple):
    """The numbers of ModelLimits. 0 means unknown."""

    blind_variance: float = 0.0
    lateral_limit: float = 0.0
    wheelbase: float = 0.0

    @classmethod
    def of(cls, message: Any) -> "Limits":
        """Read the limits from a message. An impossible value counts as unknown."""
        values = (getattr(message, name) for name in cls._fields)
        return cls(*(value if 0 < value < math.inf else 0.0 for value in values))


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast:
    """The fields and units of SteeringForecast. Unless ``status`` is OK, the arrays are empty.

    Steering ``sideways_factor`` standard deviations beside the mean at every distance leads one
    standard deviation beside the mean's path.
    """

    status: FrameStatus
    model_id: str
    distances: Array
    mean: Array
    variance: Array
    level: float
    lower: Array
    upper: Array
    wheelbase: float
    sideways_factor: float

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as strict JSON values."""
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}


def is_tire_angle(angle: float) -> bool:
    """Tell whether a tire can have this angle in radians. NaN gives False."""
    return abs(angle) < math.pi / 2


def is_whole_forecast(forecast: Any) -> bool:
    """Tell whether a Forecast or a SteeringForecast is complete and has plausible numbers."""
    if forecast is None or forecast.status != FrameStatus.OK:
        return False
    distances, mean, variance = forecast.distances, forecast.mean, forecast.variance
    return (
        len(distances) == len(mean) == len(variance) > 0
        and all(map(math.isfinite, [*distances, *variance, forecast.wheelbase]))
        and all(map(is_tire_angle, mean))
        and all(near < far for near, far in itertools.pairwise([0, *distances]))
        and min(variance) >= 0
        and forecast.wheelbase > 0
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Prediction:
    """The fields and units of SteeringDistribution: tire radians, left positive.

    Unless ``status`` is OK, the arrays are empty, the statistics are NaN and ``detail`` says why.
    ``checks`` holds the scores of FrameChecks, by name. ``still_time`` is FrameStillness's, and
    ``limits`` are the numbers of ModelLimits. ``usual_speed`` is that of the model's drives in m/s,
    or 0 if it is unknown. ``repeated`` marks a single image that a supervisor takes for frozen.
    """

    status: FrameStatus
    angles: Array = field(default_factory=lambda: np.empty(0))
    density: Array = field(default_factory=lambda: np.empty(0))
    cdf: Array = field(default_factory=lambda: np.empty(0))
    mean: float = math.nan
    variance: float = math.nan
    median: float = math.nan
    intervals: tuple[Interval, ...] = ()
    modes: tuple[Mode, ...] = ()
    novelty: float = math.nan
    variance_limit: float
    steering_ratio: float
    model_id: str
    detail: str = ""
    checks: Mapping[str, float] = field(default_factory=dict)
    still_time: float = 0.0
    limits: Limits = Limits()  # noqa: RUF009
    usual_speed: float = 0.0
    repeated: bool = False
    _forecaster: Callable[[], Forecast] | None = field(default=None, repr=False)

    @cached_property
    def forecast(self) -> Forecast | None:
        """The road ahead, or None if the model has no forecast. It is worked out on first use."""
        return self._forecaster() if self._forecaster else None

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as strict JSON values, with None for NaN."""
        values = {name: value for name, value in vars(self).items() if name != "_forecaster"}
        values["forecast"] = self.forecast and self.forecast.to_dict()
        values["checks"] = dict(self.checks)
        values["limits"] = self.limits._asdict()
        values["status"] = int(self.status)
        for name in ("angles", "density", "cdf"):
            values[name] = values[name].tolist()
        for name in ("intervals", "modes"):
            values[name] = [item._asdict() for item in values[name]]
        for name in ("mean", "variance", "median", "novelty"):
            values[name] = values[name] if math.isfinite(values[name]) else None
        return values
