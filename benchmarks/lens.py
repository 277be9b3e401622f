"""Measure the effect of the camera's intrinsics, and the accuracy of its estimated orientation.

usage: lens.py crop OUT DRIVES          Train on an off-centre crop of the frames, with CameraInfo.
       lens.py barrel OUT TRAIN TEST    Train with and without a strong barrel distortion.
       lens.py askew OUT                Render a camera with 3 degrees of yaw and 2 of pitch.
       lens.py time MODEL IMAGE         Time a frame with and without undistortion.

The real drives are those of docs/results.md, whose car is stated below.
"""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from pictures import moving_pictures
from verdict import check, median_times, run_part

from icnlm_ros import cli
from icnlm_ros.camera.camera_info import CameraInfo
from icnlm_ros.camera.frame import place_grid
from icnlm_ros.camera.lens import Lens
from icnlm_ros.model.folder import load_model
from icnlm_ros.pipeline import Pipeline
from icnlm_ros.settings import Settings, SimulationSettings, SourceSettings
from icnlm_ros.training.data.drives.bags.writer import BagWriter
from icnlm_ros.training.data.drives.discovery import find_drives
from icnlm_ros.training.data.replay.playback import shots
from icnlm_ros.training.data.survey.car import survey_car
from icnlm_ros.training.simulator import loop
from icnlm_ros.training.simulator.rendered_road.track import GEOMETRY, Track, record_track

CAR = ("--wheelbase", 2.85, "--camera-height", 1.4, "--steering-ratio", 14.8)
PLAIN = Lens.plain(2.75, 4 / 3)
BARREL = replace(PLAIN, distortion=(-4.5, 15.0, 0.0, 0.0, 0.0))  # 13% at the sides


def icnlm(*arguments):
    assert cli.main(list(map(str, arguments))) == 0


def write_bags(drives, folder, lens, change):
    for number, drive in enumerate(
        [] if folder.exists() else find_drives([drives], SourceSettings())
    ):
        writer = BagWriter(folder / str(number), None, rendered=False)
        for shot in shots([drive]):
            rgb = change(shot.rgb)
            writer.write_labels(shot.stamp, shot.wheel_angle, shot.speed)
            writer.write_camera_info(shot.stamp, CameraInfo.from_lens(lens, *rgb.shape[1::-1]))
            writer.write_image(shot.stamp, rgb, "jpeg")
        writer.close()
    return folder


def through(lens, size):
    """Return a function that applies this lens's distortion to an undistorted frame."""
    sources = (lens.undistort(place_grid(*size)) * size - 0.5).astype(np.float32)
    return lambda rgb: cv2.remap(rgb, sources, None, cv2.INTER_LINEAR)


def degrees(car, lens):
    """Return the driving direction, in degrees to the right of and below the optical axis."""
    return np.degrees(np.arctan(lens.slopes((car.straight_ahead, car.horizon))))


def survey(path, focal_length):
    drives = find_drives([path], SourceSettings())
    return survey_car(Settings().updated(focal_length=focal_length), drives, None)


def crop(out, drives):
    lens = PLAIN.part((0.125, 1.0, 0.125, 1.0))
    bags = write_bags(drives, out / "cropped", lens, lambda rgb: rgb[60:, 80:])
    icnlm("train", bags, *CAR, "--out", out / "cropped_model")
    car = load_model(out / "cropped_model").car
    check("focal length off by, %", abs(100 * car.focal_length * 560 / 640 / 2.75 - 100), at_most=1)
    misses = np.abs(degrees(car, lens) - degrees(survey(drives, 2.75), PLAIN))
    for name, miss in zip(("straight ahead", "horizon"), misses, strict=True):
        check(f"{name} off the whole frames' by, degrees", miss, at_most=0.5)


def barrel(out, train, test):
    errors = {}
    for name, lens in (("plain", PLAIN), ("barrel", BARREL)):
        change = through(lens, (640, 480))
        train_bags, test_bags = (
            write_bags(each, out / f"{name}_{each.name}", lens, change) for each in (train, test)
        )
        for seed in range(3):
            model, report = out / f"{name}_{seed}", out / f"{name}_{seed}_report"
            icnlm("train", train_bags, *CAR, "--seed", seed, "--out", model)
            icnlm("evaluate", model, test_bags, "--out", report)
            errors[name, seed] = json.loads((report / "metrics.json").read_text())["mae"]
    print(errors)
    plain, bent = np.reshape(list(errors.values()), (2, -1)).mean(axis=1)
    check("MAE through the barrel / plain", bent / plain, at_most=1.1)


def askew(out):
    """Estimate the orientation on eight roads, then drive with a model trained on the last."""
    lens, misses = GEOMETRY.optics(4 / 3), []
    lower = degrees(GEOMETRY, lens)[1] - 2
    for seed in range(300, 308):
        slopes = np.tan(np.radians([3 * (-1) ** seed, lower]))
        column, row = (slopes * lens.focal_lengths + lens.centre).tolist()
        true = replace(GEOMETRY, straight_ahead=column, horizon=row)
        record_track(folder := out / f"askew_{seed}", Track(seed, 120, geometry=true), 4)
        misses.append(degrees(survey(folder, true.focal_length), lens) - degrees(true, lens))
    print("misses sideways and down, degrees:", np.round(misses, 2).tolist())
    check("the largest miss, degrees", np.abs(misses).max(), at_most=0.3)
    car = ("--wheelbase", true.wheelbase, "--camera-height", true.camera_height)
    icnlm("train", folder, *car, "--focal-length", true.focal_length, "--out", out / "askew")
    course = Track(1000, 300, geometry=true).moments()
    steps = loop.drive(course, Pipeline(out / "askew"), true.wheelbase, SimulationSettings())
    offsets, departed = np.transpose([(step.offsets[0], step.departed[0]) for step in steps])
    print(f"offset: mean {np.abs(offsets).mean():.2f} m, largest {np.abs(offsets).max():.2f} m")
    check("departures in 5 minutes", departed.sum(), at_most=0)


def time(model, image):
    frames, cases = moving_pictures((1164, 874), image), {}
    for name, lens in (("plain", None), ("barrel", BARREL)):
        pipeline, stamps = Pipeline(model, backend="onnxruntime"), itertools.count(0, 50_000_000)
        pipeline.model = replace(
            pipeline.model, preprocessing=replace(pipeline.model.preprocessing, lens=lens)
        )
        pipeline.restart()
        cases[name] = (lambda frame, p=pipeline, s=stamps: p.predict(frame, next(s)), frames)
    times = median_times(cases, 100)
    check(
        "time with a distortion / without", times["barrel"] / times["plain"], at_most=1.1, floor=1.3
    )


if __name__ == "__main__":
    cv2.setNumThreads(1)
    run_part(__doc__, crop, barrel, askew, time, convert=Path)
