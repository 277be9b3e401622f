"""The networks of networks.py, trained on one rendered drive and adopted on another."""

import functools
import tempfile
from pathlib import Path

import numpy as np

from icnlm_ros import cli
from icnlm_ros.settings import SourceSettings
from icnlm_ros.training.data.drives.discovery import find_drives
from support import networks
from support.sample_drive import render_drive

CROP = ("--crop", "0.5", "1", "0", "1")


@functools.cache
def _folder():
    return tempfile.TemporaryDirectory()


@functools.cache
def drive(seed):
    folder = Path(_folder().name, f"drive{seed}")
    render_drive(folder, segments=4, frames=70, seed=seed)
    return folder


@functools.cache
def frames_and_angles(seed):
    pairs = [
        (picture.rgb(), log.steering.at(stamp))
        for each in find_drives([drive(seed)], SourceSettings())
        for log in [each.log()]
        for stamp, picture in each.frames()
    ]
    return [rgb for rgb, _ in pairs], np.array([angle for _, angle in pairs])


@functools.cache
def network(kind):
    model = networks.fitted(kind, *frames_and_angles(61))
    return networks.save(model, Path(_folder().name, f"{kind}.onnx"))


@functools.cache
def model(kind, seeds=(62,)):
    out, drives = Path(_folder().name, f"{kind}{len(seeds)}"), map(str, map(drive, seeds))
    options = (*CROP, *networks.KINDS[kind][2].split(), "--prior", "ridge", "--out", str(out))
    assert cli.main(["adopt", str(network(kind)), *drives, *options]) == 0
    return out
