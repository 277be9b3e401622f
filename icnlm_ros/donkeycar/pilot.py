"""A Donkeycar part that steers by a model, and stops when the supervisor asks for a handover."""

import math
import os
import time
from pathlib import Path
from typing import Any

from icnlm_ros.control.controller import SPEED_SHARE
from icnlm_ros.control.limits import within
from icnlm_ros.errors import IcnlmError
from icnlm_ros.handover.doubts import PolicySettings
from icnlm_ros.handover.supervisor import Supervisor
from icnlm_ros.model.folder import load_model
from icnlm_ros.model.steering_back import WEAK_WAY_BACK
from icnlm_ros.predictor import Predictor

_FROZEN_REPEATS = 5  # Donkeycar's loop may run faster than its camera
_USER = "user"  # the mode in which a person steers


class DonkeyPilot:
    """The part's inputs are ``cam/image_array`` and ``user/mode``.

    Args:
        model: The model folder.
        full_lock: The tire angle in degrees at a steering value of 1.
        throttle: The highest throttle, from 0 to 1. The speed limit lowers it in proportion.
        speed: The speed in m/s at that throttle. The default is that of the model's drives.
        allow_unfit: Drive also if training found the model not fit to steer.
    """

    def __init__(
        self,
        model: str | os.PathLike[str],
        full_lock: float,
        throttle: float,
        speed: float | None = None,
        allow_unfit: bool = False,
    ) -> None:
        if not (1 < full_lock < 90 and 0 < throttle <= 1):
            raise IcnlmError(
                f"full_lock must be in degrees and throttle from 0 to 1, not {full_lock} and "
                f"{throttle}"
            )
        if not allow_unfit and load_model(Path(model).expanduser()).drifts:
            raise IcnlmError(f"{model}: {WEAK_WAY_BACK}, or give allow_unfit=True")
        self._predictor = Predictor(model, frozen_repeats=_FROZEN_REPEATS)
        self._top_speed = self._predictor.predict(None).usual_speed if speed is None else speed
        if not 0 < self._top_speed < math.inf:
            raise IcnlmError("give the speed in m/s that the car has at this throttle, as speed=")
        self._full_lock, self._throttle = math.radians(full_lock), throttle
        self._time = -math.inf
        self._start()

    def _start(self) -> None:
        self._supervisor = Supervisor()
        self._steering = self._share = 0.0
        self._told: object = None

    def run(self, image: Any, mode: str | None = None) -> tuple[float, float]:
        """Return the steering, positive to the right, and the throttle.

        After a stop, the throttle stays 0 until the pilot is chosen anew. Without ``mode``, a pause
        in the calls counts as that, since a run condition skips the part in user mode.
        """
        before, self._time = self._time, time.monotonic()
        now = self._time
        if mode == _USER or (mode is None and now - before > PolicySettings.input_timeout):
            self._start()
        if mode == _USER:
            return 0.0, 0.0
        prediction, supervisor = self._predictor.predict(image, now), self._supervisor
        supervisor.speeds.hear_commanded(now, self._share * self._top_speed)
        decision = supervisor.observe(prediction, now)
        if math.isfinite(prediction.mean):
            self._steering = within(-prediction.mean / self._full_lock, -1.0, 1.0)
        allowed = SPEED_SHARE * supervisor.speed_limit / self._top_speed
        self._share = min(allowed, 1.0) if decision.nominal else 0.0
        if (state := (decision.state, decision.causes)) != self._told:
            self._told = state
            remedy = "; the car stands until you switch to user mode and back" * decision.requested
            print(f"icnlm: {decision.description}{remedy}", flush=True)
        return self._steering, self._share * self._throttle

    def shutdown(self) -> None:
        """Free the backend. Donkeycar calls this when its loop ends."""
        self._predictor.close()
