"""Stored models keep their predictions. Users have such models, so never regenerate a fixture."""

import json
import shutil

import cv2
import numpy as np
import pytest

from icnlm_ros import Predictor
from icnlm_ros.common import resources
from icnlm_ros.model.folder import FORMAT_VERSION, load_model, read_attachments, read_manifest
from support.fixtures import (
    FIXTURES,
    FORMAT_3_MODEL,
    IMAGES,
    LATEST_MODEL,
    MODEL,
    TRACK_MODEL,
    foveated_model,
)


def kept(checks):
    """Leave out the two checks of formats 2 and 3 that fired on a healthy camera."""
    return {name: score for name, score in checks.items() if name not in ("rolled", "tilted")}


def test_a_model_of_format_1_gives_the_predictions_that_it_was_released_with():
    expected = json.loads((FIXTURES / "model_v1_predictions.json").read_text())
    with Predictor(MODEL, backend="onnxruntime") as predictor:
        for image in IMAGES:
            found, stored = predictor.predict(image).to_dict(), expected[image.name]
            assert found["model_id"] == stored["model_id"]
            assert found["variance_limit"] == pytest.approx(stored["variance_limit"])
            assert found["variance"] == pytest.approx(stored["variance"], rel=0.01)
            assert found["novelty"] == pytest.approx(stored["novelty"], rel=0.02)
            # OpenCV's versions round a resize differently; this is 0.02 wheel degrees.
            for name in ("mean", "median"):
                assert found[name] == pytest.approx(stored[name], abs=2e-5)
            for interval, old in zip(found["intervals"], stored["intervals"], strict=True):
                assert interval == pytest.approx(old, abs=4e-5)


def test_a_model_of_format_2_gives_its_stored_predictions_for_a_sequence():
    expected = json.loads((FIXTURES / "model_v2_predictions.json").read_text())
    with Predictor(TRACK_MODEL, backend="onnxruntime") as predictor:
        for index, stored in enumerate(expected):
            found = predictor.predict(IMAGES[index // 2], stamp=index / 5)
            assert found.model_id == stored["model_id"]
            assert found.mean == pytest.approx(stored["mean"], abs=1e-4)
            assert found.variance == pytest.approx(stored["variance"], rel=0.03)
            assert found.checks == pytest.approx(kept(stored["checks"]), abs=0.03)


def stored_model(version, kind, scratch):
    """Return a stored model's folder. "lens" is the format 3 model with another manifest."""
    if kind == "foveated":
        return foveated_model(scratch / "model")
    if kind != "lens":
        return FIXTURES / f"model_v{version}_{kind}".removesuffix("_trained")
    folder = shutil.copytree(FORMAT_3_MODEL, scratch / "model")
    shutil.copy(FIXTURES / "model_v3_lens_manifest.json", folder / "manifest.json")
    return folder


def approach(folder):
    """Return every fifth prediction for a picture that zooms in for 3 s, then blurs for 1 s."""
    picture, answers = cv2.imread(str(IMAGES[1]))[..., ::-1], []
    with Predictor(folder, backend="onnxruntime", frozen_repeats=0) as predictor:
        for index in range(80):
            zoom = cv2.getRotationMatrix2D((230, 108), 0, 1.015 ** (index % 20))
            frame = cv2.warpAffine(picture, zoom, picture.shape[1::-1])
            frame = frame if index < 60 else cv2.blur(frame, (31, 31))
            answers.append(predictor.predict(frame, stamp=1 + index / 20))
    return answers[::5]


@pytest.mark.parametrize(
    ("version", "kind"),
    [(3, "trained"), (3, "lens"), (3, "adopted"), (4, "trained"), (4, "foveated"), (5, "trained")],
)
def test_a_later_model_gives_its_stored_predictions_for_a_sequence(version, kind, tmp_path):
    expected = json.loads((FIXTURES / f"model_v{version}_predictions.json").read_text())[kind]
    answers = approach(stored_model(version, kind, tmp_path))
    for found, stored in zip(answers, expected, strict=True):
        assert found.model_id == stored["model_id"]
        assert found.mean == pytest.approx(stored["mean"], abs=0.05 * np.sqrt(stored["variance"]))
        assert found.variance == pytest.approx(stored["variance"], rel=0.03)
        assert found.variance_limit == pytest.approx(stored["variance_limit"], rel=0.01)
        assert found.checks == pytest.approx(kept(stored["checks"]), abs=0.03, rel=0.03)
        for name, values in stored.get("forecast", {}).items():
            assert getattr(found.forecast, name) == pytest.approx(values, rel=0.02, abs=1e-4)


def test_the_format_that_is_written_has_a_stored_model():
    assert read_manifest(LATEST_MODEL)["format_version"] == FORMAT_VERSION
    assert read_attachments(LATEST_MODEL).keys() == {"refit.npz", "weights.npz"}


def test_a_new_format_comes_with_a_new_version():
    stored = [read_manifest(path.parent) for path in FIXTURES.glob("*/manifest.json")]
    earlier = {each["written_by"] for each in stored if each["format_version"] < FORMAT_VERSION}
    assert earlier
    assert f"icnlm_ros {resources.version()}" not in earlier


def test_a_stored_lateral_limit_is_read(tmp_path):
    assert load_model(foveated_model(tmp_path / "model")).variance_limit.lateral == 2.5
