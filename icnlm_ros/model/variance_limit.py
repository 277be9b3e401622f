"""The variance above which a model asks for a handover."""

import math
from dataclasses import dataclass

import numpy as np

from icnlm_ros.common.units import Array
from icnlm_ros.prediction import USUAL_LATERAL_LIMIT


@dataclass(frozen=True)
class VarianceLimit:
    """The limit in steering-wheel degrees. It grows with the mean, since a bend is harder."""

    straight: float  # [deg^2] at a mean of zero; 0 for a model that is never to be trusted
    growth: float = 0.0  # for each squared degree of the mean
    highest: float | None = None  # [deg^2]
    lateral: float = USUAL_LATERAL_LIMIT  # [m/s^2] takes its place where the speed is known

    def __post_init__(self) -> None:
        if not (0 <= self.straight < math.inf and 0 <= self.growth < math.inf):
            raise ValueError(f"the variance limit is {self.straight}")
        if not 0 < self.lateral < math.inf:
            raise ValueError(f"the lateral limit is {self.lateral}")

    def at(self, mean: Array | float) -> Array:
        return np.minimum(self.straight + self.growth * np.square(mean), self.highest or math.inf)

    def describe(self, unit: str) -> str:
        if not self.straight:
            return "zero, so it always asks for a handover"
        text = f"a standard deviation of {math.sqrt(self.straight):.1f} {unit}"
        if self.highest is None:
            return text
        return f"{text} straight ahead, and up to {math.sqrt(self.highest):.1f} in a bend"
