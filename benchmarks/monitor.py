"""Measure the monitor's detection time on faulty drives, and its false alarms on clean ones.

usage: monitor.py MODEL DATA...    The drives are joined into one, in their order.
"""

import math
import sys
from pathlib import Path

import numpy as np
from verdict import check, finish

from icnlm_ros import FrameStatus, Predictor, SteeringDensity
from icnlm_ros.common.units import NANOSECONDS
from icnlm_ros.monitor.verdict import LEVEL, Comparison, Finding, Monitor, MonitorSettings
from icnlm_ros.settings import Settings
from icnlm_ros.training.data.frames.loading import choose_drives
from icnlm_ros.training.data.replay.playback import shots

CASES = {  # (mirrored, the sensor's offset in wheel degrees, the expected finding)
    "clean": (False, 0, None),
    "5 degrees left": (False, 5, Finding.BIASED),
    "5 degrees right": (False, -5, Finding.BIASED),
    "mirrored camera": (True, 0, Finding.REVERSED),
}


def predict(model, paths, mirrored):
    with Predictor(model, backend="onnxruntime") as predictor:
        for shot in shots(choose_drives(paths, Settings())):
            time, rgb = shot.stamp / NANOSECONDS, shot.rgb[:, :: -1 if mirrored else 1]
            prediction = predictor.predict(np.ascontiguousarray(rgb), time)
            if prediction.status == FrameStatus.OK and math.isfinite(shot.wheel_angle):
                yield time, shot.wheel_angle, prediction


def watch(rows, offset):
    """Return the seconds of driving until each finding first appears."""
    monitor, first = Monitor(MonitorSettings()), {}
    for index, (time, wheel_angle, prediction) in enumerate(rows):
        angle = math.radians((wheel_angle + offset) / prediction.steering_ratio)
        covered = abs(SteeringDensity(prediction).cdf(angle) - 0.5) <= LEVEL / 2
        monitor.add(time, Comparison(angle, prediction.mean, prediction.variance**0.5, covered))
        if index % 10 == 0 and (finding := monitor.judge().finding):
            first.setdefault(finding, monitor.seconds)
    return first


def main():
    model, *paths = map(Path, sys.argv[1:])
    rows = {mirrored: list(predict(model, paths, mirrored)) for mirrored in (False, True)}
    for name, (mirrored, offset, expected) in CASES.items():
        first = watch(rows[mirrored], offset)
        print(name, {finding.value: round(seconds) for finding, seconds in first.items()})
        if expected is None:
            check("findings on the clean drives", len(first), at_most=0)
        else:
            check(f"{name}: seconds until it is named", first.get(expected, math.inf), at_most=60)
    finish()


if __name__ == "__main__":
    main()
