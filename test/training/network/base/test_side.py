from types import SimpleNamespace

import numpy as np
import pytest
import torch

from icnlm_ros import Predictor
from icnlm_ros.model.folder import load_model
from icnlm_ros.settings import SIDES, Settings
from icnlm_ros.training.data.synthetic import streets
from icnlm_ros.training.data.synthetic.render import render_roads
from icnlm_ros.training.network.base.side import find_side
from icnlm_ros.training.recipes import choose_recipe
from support import starter

CAR = {"wheelbase": 2.7, "camera_height": 1.4, "horizon": 0.4, "focal_length": 0.5}


class Drives(SimpleNamespace):
    def __len__(self):
        return len(self.angles)


@pytest.mark.parametrize(
    ("driven", "undivided", "found"),
    [("left", 1, "left"), ("middle", 1, "middle"), ("right", 1, "right"), ("middle", 0, "right")],
)
def test_the_drives_decide_the_side_unless_the_road_has_lanes(
    driven, undivided, found, tmp_path, monkeypatch
):
    """The driver keeps close to a line on a wide road with gentle bends."""
    road = streets._RACE_TRACK._replace(
        share=1, spreads=(0.002,), lanes_left=(1,), unmarked=0, undivided=undivided
    )
    monkeypatch.setattr(streets, "_RACE_TRACK", road)
    monkeypatch.setattr(streets, "_STRAYING_SHARES", (1, 0, 0))
    recipe = choose_recipe(Settings().updated(**CAR), [], 4 / 3)
    roads = render_roads(recipe.view, 200, 4, [SIDES[driven]])
    angles = np.degrees(np.arctan(roads.bends * 2.7 / 1.4))
    drives = Drives(images=roads.images, angles=angles, steering_ratio=1.0)
    assert find_side(recipe, drives, tmp_path, torch.device("cpu")) == found


def test_a_starter_steers_towards_its_side_and_keeps_it_when_it_is_renewed(icnlm, tmp_path):
    assert icnlm("train", *starter.OPTIONS, "--side", "left", "--out", tmp_path / "left")[0] == 0
    assert icnlm("fit", tmp_path / "left", "--out", tmp_path / "renewed")[0] == 0
    folders = starter.model(), tmp_path / "renewed"
    assert [load_model(each).provenance.settings["side"] for each in folders] == ["right", "left"]
    rows, columns = np.mgrid[:240, :320]
    verge = columns - 160 > 3.5 * (rows - 108)  # an edge 4.9 m to the right, and none to the left
    frame = np.where(verge, 160, 70)[..., None] + np.random.default_rng(0).integers(
        0, 6, (240, 320, 3)
    )
    frame = frame.astype(np.uint8)
    right, left = (Predictor(each).predict for each in folders)
    assert right(frame).mean < left(frame).mean
