"""A starter model for the camera of the drivable rendered road, which no base network has seen."""

import functools
import tempfile
from pathlib import Path

from icnlm_ros import cli

CAR = ("--wheelbase", 2.7, "--camera-height", 1.4, "--horizon", 0.45, "--focal-length", 1.1)
OPTIONS = ("--frame-size", 320, 240, *CAR, "--steering-ratio", 15, "--prior", "ridge")


@functools.cache
def _folder():
    return tempfile.TemporaryDirectory()


@functools.cache
def model():
    out = Path(_folder().name, "starter")
    assert cli.main(list(map(str, ("train", *OPTIONS, "--out", out)))) == 0
    return out
