"""Turning the filter's state into the published forecast."""

from typing import cast

import numpy as np

from icnlm_ros.model.forecast_head import LEVEL, ForecastHead, summarize
from icnlm_ros.model.head import Covariates
from icnlm_ros.model.model import Model
from icnlm_ros.model.regression_head import RegressionHead
from icnlm_ros.prediction import USUAL_WHEELBASE, Forecast, FrameStatus


class Forecaster:
    """Computes a model's forecasts. ``unit`` is the tire radians of one steering-wheel degree.

    It keeps no network, so that a Prediction which refers to it stays small when it is pickled.
    """

    def __init__(self, model: Model, unit: float) -> None:
        self._forecast = cast(ForecastHead, model.forecast)
        self._head = self._forecast.on(cast(RegressionHead, model.head))
        self._margin, self._model_id, self._unit = model.margin, model.model_id, unit
        self._wheelbase = float(model.car.wheelbase or USUAL_WHEELBASE)

    def __call__(self, status: FrameStatus, present: Covariates | None) -> Forecast:
        """Return the forecast for one frame's covariates, or an empty one for a bad frame."""
        distances, found = np.empty(0), np.empty((4, 0))
        if present is not None:
            covariates = self._forecast.covariates(self._head, self._margin, present)
            found = summarize(self._margin, *self._head.predict(self._margin, covariates))
            distances = np.array(self._forecast.distances)
        mean, variance, lower, upper = self._unit * found
        return Forecast(
            status=status,
            model_id=self._model_id,
            distances=distances,
            mean=mean,
            variance=self._unit * variance,
            level=LEVEL,
            lower=lower,
            upper=upper,
            wheelbase=self._wheelbase,
            sideways_factor=self._forecast.sideways_factor,
        )
