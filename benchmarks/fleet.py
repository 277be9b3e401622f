"""Score each vehicle's starter, calibrated and trained model on its test drives.

usage: fleet.py FOLDER... [--out DIR] [--only NAME...] [--models KIND...] [--keep-models]

Each FOLDER holds one folder per vehicle, with a car.yaml for --config and drives under
test/, which may lack steering. With drives under train/ too, the starter is calibrated on their
first minute, and a model is trained on them all.

A result is kept in DIR until the vehicle's files, the seed or the package's code change.
"""

import argparse
import contextlib
import hashlib
import json
import logging
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import icnlm_ros
from icnlm_ros import IcnlmError, training
from icnlm_ros.camera.geometry import is_model_car
from icnlm_ros.common.files import remove
from icnlm_ros.common.units import NANOSECONDS
from icnlm_ros.model.folder import load_model
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.settings import Settings
from icnlm_ros.training.commands.calibrate import calibrate_model
from icnlm_ros.training.common.settings_file import read_config
from icnlm_ros.training.common.workers import count_cores
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.data.drives.video.file import is_video_name
from icnlm_ros.training.data.frames.cache import default_cache
from icnlm_ros.training.data.frames.filters import USUAL_MAX_ANGLE
from icnlm_ros.training.data.frames.loading import choose_drives, load_labelled
from icnlm_ros.training.evaluation.evaluate import evaluate
from icnlm_ros.training.evaluation.report import write_report
from icnlm_ros.training.fitting.network_outputs import SeenFrames

KINDS = ("starter", "calibrated", "trained")
MINUTE = 60.0  # [s]
COLUMNS = {  # column title: (key in metrics.json, number format)
    "CRPS": ("crps", ".2f"),
    "margin alone": ("margin_crps", ".2f"),
    "correlation": ("correlation", ".2f"),
    "in the 90% intervals": ("coverage_90", ".0%"),
}


def digest(parts):
    return hashlib.sha256("\n".join(map(str, parts)).encode()).hexdigest()[:16]


def files_in(folder):
    """List the files recursively, following symlinks, since a fleet is often made of them."""
    walk = os.walk(folder, followlinks=True)
    return sorted(Path(place, name) for place, _, names in walk for name in names)


def code_state():
    roots = (Path(package.__file__).resolve().parent for package in (icnlm_ros, training))
    files = [file for root in roots for file in files_in(root) if file.suffix in (".py", ".npz")]
    return digest(hashlib.sha256(file.read_bytes()).hexdigest() for file in files)


class Vehicle:
    """A vehicle whose models and scores are cached in `out` until their inputs change."""

    def __init__(self, folder, given, code):
        self._folder, self._out, self._code = folder, given.out / folder.name, code
        self._settings = Settings().updated(
            **read_config(folder / "car.yaml") | {"seed": given.seed}
        )
        # A video with no table beside it counts as a drive only if it is named.
        self._tests = sorted(filter(is_video_name, (folder / "test").iterdir())) or [
            folder / "test"
        ]
        states = ((file, file.stat().st_size, file.stat().st_mtime_ns) for file in files_in(folder))
        self._inputs, self._keep_models = digest([given.seed, *states]), given.keep_models

    def score(self, kind):
        """Evaluate one kind of model, and return its metrics.json with an `unfit` flag."""
        model, report = self.model(kind), self._out / f"{kind}-report"
        with self._unless_kept(report, [self._code, load_model(model).model_id]) as needed:
            if needed:
                pipeline, settings = Pipeline(model), self._without_parking()
                evaluation = evaluate(pipeline, self._tests, settings, default_cache(), "images")
                write_report(report, evaluation)
        results = json.loads((report / "metrics.json").read_text())
        return results | {"unfit": bool(load_model(model).unfit())}

    def model(self, kind):
        path = self._out / kind
        starter = load_model(self.model("starter")).model_id if kind == "calibrated" else ""
        with self._unless_kept(path, [self._code, starter], self._keep_models) as needed:
            if needed:
                getattr(self, f"_make_{kind}")(path)
        return path

    def seen_by_starter(self):
        """Return the starter and its network's outputs for the labelled frames under train/."""
        model, settings = (
            load_model(self.model("starter")),
            self._without_parking(),
        )
        drives = choose_drives([self._folder / "train"], settings)
        data = load_labelled(
            drives,
            model.preprocessing,
            settings.filters,
            default_cache(),
            model.steering_ratio,
        )
        return model, SeenFrames.of(model.network, data, np.arange(len(data)))

    def _make_starter(self, path):
        from icnlm_ros.training.commands.starter import make_starter  # torch is slow to import

        drive = find_drives(self._tests, self._settings.source)[0]
        frame = next(each for _, each in drive.frames() if not isinstance(each, IcnlmError))
        make_starter((frame.width, frame.height), path, self._settings, default_cache())

    def _make_calibrated(self, path):
        """Calibrate the starter on the first drives that total a minute, each cut to a minute."""
        paths, seconds = [], 0.0
        for drive in find_drives([self._folder / "train"], self._settings.source):
            if seconds < 0.98 * MINUTE:
                paths.append(drive.path)
                seconds += np.ptp(drive.log().steering.stamps) / NANOSECONDS
        settings = self._settings.updated(end=MINUTE)
        calibrate_model(self._out / "starter", paths, path, settings, default_cache())

    def _make_trained(self, path):
        from icnlm_ros.training.commands.train import train_model

        train_model([self._folder / "train"], path, self._settings, default_cache())

    def _without_parking(self):
        """Return settings with the usual --max-angle: no camera can predict a junction turn."""
        if self._settings.filters.max_angle or is_model_car(self._settings.car.wheelbase):
            return self._settings
        return self._settings.updated(max_angle=USUAL_MAX_ANGLE)

    @contextlib.contextmanager
    def _unless_kept(self, path, makers, any_maker=False):
        """Yield whether the result must be rebuilt, and afterwards record its inputs."""
        note = path.with_suffix(".inputs")
        noted, wanted = note.read_text().split() if note.exists() else [], digest(makers)
        kept = (
            path.exists() and noted[:1] == [self._inputs] and (any_maker or noted[1:] == [wanted])
        )
        if not kept:
            note.unlink(missing_ok=True)
            remove(path)
        yield not kept
        if not kept:
            note.write_text(f"{self._inputs} {wanted}")


def measure(folder, given, code):
    """Return each model kind's metrics or error message. The commands' output goes to log.txt."""
    (out := given.out / folder.name).mkdir(parents=True, exist_ok=True)
    kinds = [kind for kind in given.models if kind == "starter" or (folder / "train").exists()]
    results = {}
    with (out / "log.txt").open("a") as log, contextlib.redirect_stderr(log):
        logging.basicConfig(format="%(message)s", stream=log, force=True)
        logging.getLogger("icnlm_ros").setLevel(logging.INFO)
        for kind in kinds:
            try:
                results[kind] = Vehicle(folder, given, code).score(kind)
            except (IcnlmError, StopIteration) as error:
                results[kind] = str(error) or f"{folder / 'test'}: no frame can be decoded"
    return results


def row(name, kind, results):
    kind += ", unfit" * results["unfit"]
    figures = (
        format(results[key], form) if key in results else "" for key, form in COLUMNS.values()
    )
    supervisor = results["supervisor"]
    causes = ", ".join(
        f"{cause} {share:.1%}" for cause, share in supervisor["time_by_cause"].items()
    )
    return [name, kind, *figures, f"{supervisor['time_handed_over']:.1%}", causes]


def print_row(cells):
    print("|", " | ".join(cells), "|", flush=True)


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--out", type=Path, default=Path("build/fleet"), metavar="DIR")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="these vehicles alone")
    parser.add_argument("--models", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=count_cores(), help="vehicles at a time")
    parser.add_argument(
        "--keep-models", action="store_true", help="score the models of earlier code again"
    )
    given = parser.parse_args(arguments)
    folders = [file.parent for each in given.folders for file in sorted(each.glob("*/car.yaml"))]
    folders = [each for each in folders if each.name in (given.only or [each.name])]
    for folder in [each for each in folders if not (each / "test").exists()]:
        print(f"{folder}: has no test/, and is left out", file=sys.stderr)
        folders.remove(folder)
    names = [folder.name for folder in folders]
    if unknown := set(given.only or []) - set(names):
        parser.error(f"no vehicle is called {', '.join(sorted(unknown))}")
    if not folders or len(set(names)) < len(names):
        parser.error("each vehicle needs a folder with a name of its own, a car.yaml and test/")

    os.environ["OMP_NUM_THREADS"] = "1"  # so that the number of cores changes no result
    print_row(titles := ["vehicle", "model", *COLUMNS, "time handed over", "by cause"])
    print_row(["---"] * len(titles))
    code, failed = code_state(), False
    with ProcessPoolExecutor(given.jobs, multiprocessing.get_context("spawn")) as pool:
        jobs = [pool.submit(measure, folder, given, code) for folder in folders]
        for name, job in zip(names, jobs, strict=True):
            for kind, results in job.result().items():
                if isinstance(results, str):
                    print(f"error: {name}, {kind}: {results}", file=sys.stderr)
                    failed = True
                else:
                    print_row(row(name, kind, results))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
