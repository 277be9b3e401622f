"""What a model and its supervisor make of real drives when a fault is added to every frame.

usage: faults.py MODEL DATA... [--indoors TUB]

A silent miss is a frame that nothing flags and whose 90% interval misses the true angle.
"""

import argparse
import itertools
import math
from pathlib import Path

import cv2
import numpy as np
from verdict import check, finish

from icnlm_ros import FrameStatus
from icnlm_ros.camera.frame import Frame
from icnlm_ros.handover.doubts import Observation, find_doubts
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.drives.discovery import find_drives
from icnlm_ros.training.evaluation.supervision import OfflineSupervisor
from icnlm_ros.training.replay.playback import shots

PERIOD, SECOND = 0.05, 20  # [s] a frame, and frames
SETTLING = 5 * SECOND  # of each drive are not counted
random = np.random.default_rng(0)


def covered(half, level):
    def cover(rgb):
        height, width, _ = rgb.shape
        rows = {"top": np.s_[: height // 2], "bottom": np.s_[height // 2 :]}.get(half, np.s_[:])
        columns = {"left": np.s_[: width // 2], "right": np.s_[width // 2 :]}.get(half, np.s_[:])
        changed = rgb.copy()
        changed[rows, columns] = level
        return changed

    return cover


def turned(rgb):
    """As if the Udacity camera were turned by 1.7 degrees."""
    height, width, _ = rgb.shape
    return cv2.resize(rgb[height // 12 : -height // 12, width // 6 + 1 :], (width, height))


def stripes(rgb):
    """Every other band of rows is lost."""
    return rgb * (np.arange(len(rgb)) // 20 % 2).astype(np.uint8)[:, None, None]


def rolled(degrees, zoom):
    def roll(rgb):
        size = rgb.shape[1::-1]
        turn = cv2.getRotationMatrix2D((size[0] / 2, size[1] / 2), degrees, zoom)
        return cv2.warpAffine(rgb, turn, size, borderMode=cv2.BORDER_REFLECT)

    return roll


HALVES = [covered(*each) for each in (("right", 0), ("left", 40), ("top", 80), ("bottom", 120))]
FAULTS = {
    "none": lambda rgb: rgb,
    "noise": lambda rgb: cv2.randu(np.empty_like(rgb), (0,) * 3, (256,) * 3),
    "black": lambda rgb: 0 * rgb,
    "blurred": lambda rgb: cv2.GaussianBlur(rgb, (0, 0), rgb.shape[1] / 80),
    "overexposed 6 times": lambda rgb: cv2.convertScaleAbs(rgb, alpha=6),
    "upside down": lambda rgb: cv2.flip(rgb, -1),
    "right half covered": HALVES[0],
    "turned 1.7 degrees": turned,
    "lost rows": stripes,
    "rolled 10 degrees one way": rolled(10, 1),
    "rolled 10 degrees the other way": rolled(-10, 1),
    "rolled 45 degrees": rolled(45, 1.5),
    "smeared sideways": lambda rgb: cv2.blur(rgb, (rgb.shape[1] // 12, 1)),
    "washed out": lambda rgb: cv2.convertScaleAbs(rgb, alpha=0.15, beta=170),
    "red and blue swapped": lambda rgb: cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR),
    "half the resolution": lambda rgb: cv2.resize(rgb, None, fx=0.5, fy=0.5),
}


def follow(pipeline, frames):
    """For each frame: the prediction, whether anything flags it, and the decision."""
    pipeline.restart()
    supervisor = OfflineSupervisor(PERIOD)
    for index, rgb in enumerate(frames):
        stamp = round(1e9 * (1 + index * PERIOD))
        prediction = pipeline.predict(Frame(rgb), stamp)
        decision = supervisor.observe(stamp, prediction)
        doubts = find_doubts(Observation.of(prediction, 0.0), supervisor.settings)
        yield prediction, bool(doubts) or decision.requested, decision


def silent_misses(pipeline, drive, fault):
    """For each frame that counts: flagged, and missed in silence."""
    answers = zip(drive, follow(pipeline, (fault(shot.rgb) for shot in drive)), strict=True)
    for shot, (prediction, flagged, _) in itertools.islice(answers, SETTLING, None):
        angle = math.radians(shot.wheel_angle / prediction.steering_ratio)
        if math.isfinite(angle):
            _, lower, upper = (
                prediction.intervals[0] if prediction.status == FrameStatus.OK else (0, 0, 0)
            )
            yield flagged, not (flagged or lower <= angle <= upper)


def handed_over(pipeline, before, during):
    """Whether a second of faulty frames brings a handover. None if one stood already."""
    requests = [decision.requested for *_, decision in follow(pipeline, before + during)]
    return None if requests[len(before) - 1] else any(requests[len(before) :])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("data", type=Path, nargs="+")
    parser.add_argument("--indoors", type=Path)
    given = parser.parse_args()
    pipeline = Pipeline(given.model, levels=[0.9])
    indoors = []
    if given.indoors:
        tub = find_drives([given.indoors], SourceSettings(full_lock=25))
        indoors = [shot.rgb for shot in shots(tub)]
    counts = {name: [] for name in FAULTS}
    trials = {"upside down": [], "half covered": [], "indoors": []}
    for each in find_drives(given.data, SourceSettings()):
        drive = list(shots([each]))
        for name, fault in FAULTS.items():
            counts[name] += silent_misses(pipeline, drive, fault)
        for start in range(SECOND, len(drive) - SECOND, SECOND):
            before = [shot.rgb for shot in drive[start - SECOND : start]]
            after = [shot.rgb for shot in drive[start : start + SECOND]]
            cover = HALVES[len(trials["half covered"]) % len(HALVES)]
            faulty = {
                "upside down": map(FAULTS["upside down"], after),
                "half covered": map(cover, after),
            }
            if indoors:
                first = random.integers(len(indoors) - SECOND)
                faulty["indoors"] = indoors[first : first + SECOND]
            for name, during in faulty.items():
                trials[name].append(handed_over(pipeline, before, list(during)))
    for name, rows in counts.items():
        flagged, silent = 100 * np.mean(rows, axis=0)
        check(f"{name}: {flagged:.1f}% flagged; silent misses, %", silent, at_most=12)
    for name, results in trials.items():
        if counted := [result for result in results if result is not None]:
            share = 100 * np.mean(counted)
            check(f"{name}: handed over within 1 s, % of {len(counted)} trials", share, at_least=95)


if __name__ == "__main__":
    cv2.setNumThreads(1)
    main()
    finish()
