"""Tests of the rival heads, with a stub network and a sensor that reads 3 degrees when straight."""

import numpy as np
import pytest
import torch

from icnlm_ros.camera.intake import Sample
from icnlm_ros.model.margin import Margin
from icnlm_ros.training.evaluation.rivals import heads

MARGIN = Margin(np.array([-10.0, 10.0]), np.array([0.1, 0.1]), -1.0, straight=3.0)
SAMPLE = Sample(np.zeros((4, 4, 3), np.uint8), np.zeros(1), np.zeros(1))
ANSWERS = torch.tensor([[8.0], [-2.0]])  # 5 degrees to the left, and as far to the right


class Network:
    def __init__(self, *outputs):
        self._outputs = outputs

    def __call__(self, images, sides):
        return self._outputs

    def both_sides(self, count):
        return torch.zeros(2 * count)


def test_the_ensemble_mirrors_about_the_sensors_zero():
    predictor = heads._ensemble([Network(ANSWERS / 10, torch.full((2, 1), -2.0))], MARGIN)
    assert predictor(SAMPLE).mean == pytest.approx(8, abs=0.01)


def test_the_mixture_mirrors_about_the_sensors_zero():
    outputs = torch.cat([torch.zeros(2, 1), ANSWERS, torch.zeros(2, 1)], dim=1)
    predictor = heads._mixture(Network(outputs, None), MARGIN, unit=1.0)
    assert predictor(SAMPLE).mean == pytest.approx(8, abs=0.01)
