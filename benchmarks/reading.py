"""Compare a model with its bare network on real drives, and test it with an obscured view.

usage: reading.py MODEL DATA...

The bare network's angle is the mean for a frame and its mirror image, averaged over 0.1 s.
"""

import copy
import math
import sys
from pathlib import Path

import cv2
import numpy as np
from verdict import check, finish

from icnlm_ros.camera.frame import Frame
from icnlm_ros.camera.intake import FrameIntake
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.data.replay.playback import shots

BEND = 15  # [deg]
BRIEF, LONG, EVERY = 4, 60, 5  # [frames at 20 Hz] 0.2 s, 3 s, and the spacing of brief trials


def glare(rgb, _):
    return cv2.convertScaleAbs(rgb, alpha=0.04, beta=200)


def blur(rgb, _):
    small = cv2.resize(rgb, (160, 120), interpolation=cv2.INTER_AREA)
    return cv2.resize(cv2.GaussianBlur(small, (0, 0), 3), rgb.shape[1::-1])


def wiper(rgb, step):
    """Draw a wiper blade, 1/8 of the frame's width thick, that sweeps across in four frames."""
    height, width, _ = rgb.shape
    pivot, angle = np.array([0.5 * width, 1.15 * height]), math.radians(35 + 30 * step)
    tip = pivot + 2 * width * np.array([math.cos(angle), -math.sin(angle)])
    return cv2.line(rgb.copy(), *np.int32([pivot, tip]).tolist(), (15, 15, 15), width // 8)


def hidden(pipeline, drive, fault):
    """Predict these frames with the fault applied, leaving the pipeline's state unchanged."""
    branch = copy.copy(pipeline)
    branch._intake = copy.deepcopy(pipeline._intake)
    branch._interpret = copy.deepcopy(pipeline._interpret, {id(pipeline.model): pipeline.model})
    return [branch.predict(fault(shot.rgb, n), shot.stamp) for n, shot in enumerate(drive)]


def bare_angles(pipeline, answer, drive):
    intake, margin = FrameIntake(pipeline.model.preprocessing, 0), pipeline.model.margin
    smoothed = []
    for shot in drive:
        features = pipeline.backend.run(intake.accept(Frame(shot.rgb)).image)["features"]
        angle = margin.straight + margin.from_z(features.reshape(2, -1) @ answer)[0] @ [0.5, -0.5]
        smoothed.append(angle + math.exp(-0.5) * (smoothed[-1] - angle) if smoothed else angle)
    return smoothed


def main(model, *data):
    pipeline = Pipeline(model, levels=[0.9])
    answer = pipeline.model.head.directions[:, 0]
    degrees = math.degrees(pipeline.model.steering_ratio)
    rows, kept, over = [], {fault: [] for fault in (glare, blur, wiper)}, {glare: [], blur: []}
    for each in find_drives(list(map(Path, data)), SourceSettings()):
        drive, clear, trials = list(shots([each])), [], []
        pipeline.restart()
        for index, shot in enumerate(drive):
            if index and index % EVERY == 0 and abs(shot.wheel_angle) > BEND:
                brief = drive[index : index + BRIEF]
                trials += [(fault, index, hidden(pipeline, brief, fault)) for fault in kept]
            if index and index % LONG == 0 and len(long := drive[index : index + LONG]) == LONG:
                for fault, results in over.items():
                    last = hidden(pipeline, long, fault)[-1]
                    results.append(last.variance > last.variance_limit)
            clear.append(pipeline.predict(shot.rgb, shot.stamp))
        for fault, index, answers in trials:
            # The bend may end meanwhile, so compare with the smallest mean of the clear view.
            means = (clear[index - 1].mean, *(own.mean for own in clear[index : index + BRIEF]))
            least = min(means, key=abs)
            kept[fault].append(min(own.mean / least for own in answers))
        for shot, own, bare in zip(drive, clear, bare_angles(pipeline, answer, drive), strict=True):
            angle, (_, lower, upper) = shot.wheel_angle, own.intervals[0]
            covered, too_wide = lower <= angle / degrees <= upper, own.variance > own.variance_limit
            rows.append((angle, degrees * own.mean, bare, covered, too_wide))
    angles, means, bare, covered, too_wide = np.array([r for r in rows if np.isfinite(r[0])]).T
    bare_error, bends = np.abs(bare - angles).mean(), np.abs(angles) > BEND
    error = np.abs(means - angles).mean()
    check(
        f"MAE {error:.3f} / the bare network's {bare_error:.3f}",
        error / bare_error,
        at_most=1,
        floor=1.03,
    )
    check("90% intervals cover in bends, %", 100 * covered[bends].mean(), at_least=80)
    print(f"frames in bends that are over the variance limit: {too_wide[bends].mean():.1%}")
    for fault, shares in kept.items():
        name = f"0.2 s of {fault.__name__}: least share of the mean in {len(shares)} trials"
        check(name, min(shares), at_least=0.7)
    for fault, results in over.items():
        name = f"3 s of {fault.__name__}: over the variance limit, % of {len(results)} trials"
        check(name, 100 * np.mean(results), at_least=100)


if __name__ == "__main__":
    cv2.setNumThreads(1)
    main(*sys.argv[1:])
    finish()
