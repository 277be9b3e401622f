"""The checks of the camera's mount on real drives, in sequences that begin every 3 s.

usage: mount.py MODEL DATA...

A sequence is flagged if a check of the camera is over its limit for half a second.
"""

import sys
from pathlib import Path

import cv2
import numpy as np
from verdict import check, finish

from icnlm_ros.pipeline import Pipeline
from icnlm_ros.prediction import UNFAMILIAR_SCENE
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.drives.discovery import find_drives
from icnlm_ros.training.replay.playback import shots

SECOND = 20  # frames
ROLL = 10  # [deg]


def rolled(rgb, degrees):
    size = rgb.shape[1::-1]
    turn = cv2.getRotationMatrix2D((size[0] / 2, size[1] / 2), degrees, 1)
    return cv2.warpAffine(rgb, turn, size, borderMode=cv2.BORDER_REFLECT)


def flagged(pipeline, level, tilted=(), degrees=0):
    """The names of the checks that flag these frames, of which the later ones are rolled."""
    pipeline.restart()
    checks = [pipeline.predict(shot.rgb, shot.stamp).checks for shot in level]
    if tilted:
        checks = [pipeline.predict(rolled(s.rgb, degrees), s.stamp).checks for s in tilted]
    names = [name for each in checks for name, score in each.items() if score > 1]
    return {name for name in names if names.count(name) >= SECOND // 2} - {UNFAMILIAR_SCENE}


def main(model, *data):
    pipeline, sound, from_start, on_the_way = Pipeline(model), [], [], []
    for each in find_drives(list(map(Path, data)), SourceSettings()):
        drive = list(shots([each]))
        for start in range(0, len(drive) - 3 * SECOND + 1, 3 * SECOND):
            sound.append(flagged(pipeline, drive[start : start + 10 * SECOND]))
            if sound[-1]:
                print(f"{each.name}, from {start // SECOND} s: {', '.join(sound[-1])}")
            if start and len(later := drive[start : start + 5 * SECOND]) == 5 * SECOND:
                degrees, before = ROLL * (-1) ** len(from_start), drive[start - 3 * SECOND : start]
                from_start.append(bool(flagged(pipeline, [], later, degrees)))
                on_the_way.append(bool(flagged(pipeline, before, later, degrees)))
    check(
        f"sound starts that are flagged, of {len(sound)}", sum(map(bool, sound)), at_most=1, floor=3
    )
    for when, results in (("from the start", from_start), ("on the way", on_the_way)):
        name = f"rolled {when}: flagged within 5 s, % of {len(results)}"
        check(name, 100 * np.mean(results), at_least=100, floor=75)


if __name__ == "__main__":
    cv2.setNumThreads(1)
    main(*sys.argv[1:])
    finish()
