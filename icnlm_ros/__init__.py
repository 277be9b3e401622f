"""Calibrated steering distributions and handover requests for a camera-to-steering network.

docs/planners.md lists the public Python API. Everything else is private.
"""

import pkgutil
from importlib import import_module
from typing import TYPE_CHECKING

from icnlm_ros.common.telemetry import switch_off_telemetry

# Every way into the package passes here before it imports ONNX Runtime.
switch_off_telemetry()

# The messages and `training` live in the install space, also when this file is read from source.
__path__ = pkgutil.extend_path(__path__, __name__)

if TYPE_CHECKING:
    from icnlm_ros.donkeycar.pilot import DonkeyPilot
    from icnlm_ros.errors import IcnlmError
    from icnlm_ros.handover.supervisor import Supervisor
    from icnlm_ros.planning import SteeringDensity
    from icnlm_ros.prediction import FrameStatus, Prediction
    from icnlm_ros.predictor import Predictor

__all__ = [
    "DonkeyPilot",
    "FrameStatus",
    "IcnlmError",
    "Prediction",
    "Predictor",
    "SteeringDensity",
    "Supervisor",
]

_MODULES = {
    "DonkeyPilot": "donkeycar.pilot",
    "FrameStatus": "prediction",
    "IcnlmError": "errors",
    "Prediction": "prediction",
    "Predictor": "predictor",
    "SteeringDensity": "planning",
    "Supervisor": "handover.supervisor",
}


def __getattr__(name: str) -> object:
    """Import on first use, so that a planner that reads messages does not load OpenCV."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
