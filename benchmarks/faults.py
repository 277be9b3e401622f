"""Run the drill of `icnlm evaluate --faults` with more trials, and with the speed unknown.

usage: faults.py MODEL DATA... [--indoors TUB]

A silent miss is a frame that nothing flags and whose 90% interval misses the true angle.
"""

import argparse
import itertools
from pathlib import Path

import cv2
import numpy as np
from verdict import check, finish

from icnlm_ros.pipeline import Pipeline
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.data.replay.playback import shots
from icnlm_ros.training.evaluation.fault_kinds import covered, usual_faults
from icnlm_ros.training.evaluation.faults import Drill

HALVES = {"right": 0, "left": 40, "top": 80, "bottom": 120}  # the cover's grey level


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("data", type=Path, nargs="+")
    parser.add_argument("--indoors", type=Path)
    given = parser.parse_args()
    pipeline = Pipeline(given.model)
    drill = Drill(pipeline, find_drives(given.data, SourceSettings()), knows_speed=False)
    faults = usual_faults(pipeline.model.car.focal_length)
    del faults["mirrored"]  # no check of a frame can tell it; benchmarks/monitor.py has it
    for name, row in drill.silent_misses(faults).items():
        title = f"{name}: {row['flagged']:.1%} flagged; silent misses, %"
        check(title, 100 * row["silent_misses"], at_most=12)

    sudden = {f"{half} half covered": covered(half, level) for half, level in HALVES.items()}
    sudden["upside down"] = faults["upside down"]
    if given.indoors:
        tub = find_drives([given.indoors], SourceSettings(full_lock=25))
        pictures = itertools.cycle([shot.rgb for shot in shots(tub)])
        sudden["indoors"] = lambda _: next(pictures)
    for name, seconds in drill.reactions(sudden, period=2.0).items():
        title = f"{name}: handed over within 1 s, % of {len(seconds)} trials"
        check(title, 100 * np.mean(np.array(seconds) <= 1), at_least=95)


if __name__ == "__main__":
    cv2.setNumThreads(1)
    main()
    finish()
