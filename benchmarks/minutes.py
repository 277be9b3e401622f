"""Plot the error against the minutes of real training data, with and without the base network.

usage: minutes.py CAR.yaml OUT FOLDER...    Each FOLDER holds drives under train/ and test/.

Models that OUT already holds are reused. The plot is saved as OUT/minutes.png.
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from icnlm_ros import cli
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.data.drives.segment_writer import RATE

MINUTES = (0, 1, 3, None)  # None means all drives
RECIPES = {"default": "from the base (default)", "scratch": "from nothing (--recipe scratch)"}
FRAMES_A_MINUTE = 60 * RATE


def icnlm(*arguments):
    if code := cli.main(list(map(str, arguments))):
        sys.exit(code)


def spread_over(drives, minutes):
    """Return evenly spaced whole drives that total about this many minutes."""
    if minutes is None:
        return drives
    usual = np.mean([drive.frame_count() for drive in drives])
    count = round(minutes * FRAMES_A_MINUTE / usual)
    return [drives[int((n + 0.5) * len(drives) / count)] for n in range(count)]


def measure(recipe, chosen, size, given):
    """Train a model on the chosen drives, and yield its metrics for each test folder."""
    model = given.out / f"{recipe}-{len(chosen)}"
    if not model.exists():
        data = [drive.path for drive in chosen] or ["--frame-size", *size]
        options = ("--recipe", recipe, "--folds", 2, "--config", given.car)
        icnlm("train", *data, *options, "--out", model)
    for folder in given.folders:
        report = given.out / f"{model.name}-{folder.name}"
        if not report.exists():
            icnlm("evaluate", model, folder / "test", "--out", report)
        yield json.loads((report / "metrics.json").read_text())


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    for name, count in (("car", None), ("out", None), ("folders", "+")):
        parser.add_argument(name, type=Path, nargs=count)
    given = parser.parse_args()
    drives = find_drives([folder / "train" for folder in given.folders], SourceSettings())
    size = next(iter(drives[0].frames()))[1].rgb().shape[1::-1]
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    panels = figure.subplots(1, len(given.folders), squeeze=False)[0]
    straight = {}
    for shift, (recipe, label) in zip((-0.04, 0.04), RECIPES.items(), strict=True):
        sets = [spread_over(drives, each) for each in MINUTES if each != 0 or recipe == "default"]
        minutes = np.array([sum(d.frame_count() for d in each) for each in sets]) / FRAMES_A_MINUTE
        results = zip(*(measure(recipe, each, size, given) for each in sets), strict=True)
        for panel, folder, rows in zip(panels, given.folders, results, strict=True):
            errors = np.array([row["mae"] for row in rows])
            bars = np.abs(np.array([row["error_bars"]["mae"] for row in rows]).T - errors)
            print(f"{folder.name}, {label}: minutes {minutes.round(1)}, MAE {errors.round(2)}")
            panel.errorbar(minutes + shift, errors, bars, marker="o", capsize=3, label=label)
            straight[folder] = rows[0]["always_straight_mae"]
    for panel, folder in zip(panels, given.folders, strict=True):
        panel.axhline(straight[folder], color="grey", linestyle=":", label="always straight")
        panel.set(title=f"{folder.name}/test", xlabel="minutes of real driving")
        panel.set_ylim(bottom=0)
    panels[0].set_ylabel("MAE, wheel degrees")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(given.out / "minutes.png", dpi=100)


if __name__ == "__main__":
    main()
