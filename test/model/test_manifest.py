"""A manifest is refused if a required part is missing or has another type."""

import json
import re
import shutil

import pytest

from icnlm_ros import IcnlmError
from icnlm_ros.model.folder import load_model
from support.fixtures import IMAGES, MODEL, TRACK_MODEL

REMOVED = object()
# The parts that a valid manifest may lack.
OPTIONAL = re.compile(
    r"checksums/(refit|weights)\.npz|.*/error_bars/\w+|.*/(warnings|drives|earlier_drives|marks)/0"
    r"|.*/(caught_at_5_percent|steps|elbo|digest|marks|init|earlier_drives|calibration)"
)


def stored(folder):
    return json.loads((folder / "manifest.json").read_text())


def with_every_section():
    """Return a manifest with the sections that `train --init` and `calibrate` add."""
    manifest = stored(TRACK_MODEL)
    training, scores = manifest["training"], manifest["diagnostics"]["cross_validation"]
    training["drives"] = [training["drives"][0] | {"digest": "ab", "marks": [[0.5] * 24]}]
    data = ("filters", "frames", "rendered", "steering_ratio_assumed", "drives", "warnings")
    training["calibration"] = {
        **{key: training[key] for key in (*data, "dropped_frames", "skipped_drives")},
        **{"from": "ab", "offset": 1.0, "gain": 1.0, "before": scores, "after": scores},
    }
    training |= {"init": "ab", "earlier_drives": training["drives"]}
    return json.loads(json.dumps(manifest))


def parts(value, place=""):
    """Yield each part's path, its container and its key. A list's first item stands for all."""
    keys = list(value) if isinstance(value, dict) else [0] if isinstance(value, list) else []
    for key in keys if value else []:
        yield f"{place}{key}", value, key
        yield from parts(value[key], f"{place}{key}/")


def edited(manifest, holder, key, value):
    before = holder.copy()
    if value is REMOVED:
        del holder[key]
    else:
        holder[key] = value
    text = json.dumps(manifest)
    holder.clear()
    (holder.update if isinstance(holder, dict) else holder.extend)(before)
    return text


@pytest.fixture(params=["format 1", "format 2"])
def model(request, tmp_path):
    """Return a model folder, and a manifest with which it loads."""
    old = request.param == "format 1"
    folder = shutil.copytree(MODEL if old else TRACK_MODEL, tmp_path / "model")
    manifest = stored(MODEL) if old else with_every_section()
    (folder / "manifest.json").write_text(json.dumps(manifest))
    assert load_model(folder).model_id == manifest["model_id"]
    return folder, manifest


def test_a_part_that_is_taken_out_is_missed_unless_it_is_optional(model, icnlm):
    folder, manifest = model
    for place, holder, key in list(parts(manifest)):
        (folder / "manifest.json").write_text(edited(manifest, holder, key, REMOVED))
        if not OPTIONAL.fullmatch(place):
            with pytest.raises(IcnlmError, match=r"^[^\n]*copy the model folder again[^\n]*$"):
                load_model(folder)
        elif "error_bars" not in place or key == "mae":
            assert manifest["model_id"] in icnlm("info", folder)[1], place


def test_a_part_of_another_type_is_refused(model):
    folder, manifest = model
    for _, holder, key in list(parts(manifest)):
        right = holder[key]
        others = [7 if isinstance(right, str) else "7", {} if isinstance(right, list) else []]
        for other in (*others, float("nan")):
            (folder / "manifest.json").write_text(edited(manifest, holder, key, other))
            with pytest.raises(IcnlmError, match=r"^[^\n]*copy the model folder again[^\n]*$"):
                load_model(folder)


def test_the_line_names_the_file_and_the_part(model, refused):
    folder, manifest = model
    del manifest["training"]["drives"][0]["name"]
    (folder / "manifest.json").write_text(json.dumps(manifest))
    for command in (("info", folder), ("predict", folder, IMAGES[0])):
        line = refused(*command)
        assert "manifest.json: damaged or edited (training.drives[0].name is missing)" in line


def test_a_refit_refuses_a_recipe_that_it_does_not_know(refused, tmp_path):
    folder, manifest = shutil.copytree(MODEL, tmp_path / "model"), stored(MODEL)
    manifest["training"]["recipe"] = "secret"
    (folder / "manifest.json").write_text(json.dumps(manifest))
    assert "recipe 'secret' is unknown" in refused("fit", folder, "--out", tmp_path / "never")
