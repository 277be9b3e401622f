from dataclasses import replace

import numpy as np
import pytest

from icnlm_ros.settings import FilterSettings, Settings
from icnlm_ros.training.common import notes
from icnlm_ros.training.data.frames import training_set
from icnlm_ros.training.data.frames.loading import choose_drives, load_labelled
from icnlm_ros.training.network.batches import Batches, RecordedFrames
from icnlm_ros.training.recipes import RECIPES
from icnlm_ros.training.simulator.rendered_road.track import GEOMETRY

RECIPE = replace(RECIPES["scratch"], geometry=GEOMETRY)


@pytest.fixture(scope="module")
def data(rendered, tmp_path_factory):
    drives, cache = (
        choose_drives([rendered], Settings()),
        tmp_path_factory.mktemp("cache"),
    )
    return load_labelled(drives, RECIPE.preprocessing(4 / 3), FilterSettings(), cache)


def test_batches_are_the_same_for_any_number_of_workers(data):
    batches = Batches([RecordedFrames(data, np.arange(len(data)), RECIPE, 16, 3)], RECIPE, 3)
    alone, *shared = (
        [(images.copy(), angles) for images, angles in batches.make(range(5, 30), workers)]
        for workers in (0, 1, 3)
    )
    for other in shared:
        np.testing.assert_equal(other, alone)
    assert not np.array_equal(alone[0][0], alone[len(data) // 16][0])


def test_thinning_keeps_whole_stretches_of_every_drive_and_counts_the_rest(data, monkeypatch):
    monkeypatch.setattr(training_set, "_STRETCH", 10)
    with notes.collect() as noted:
        assert data.thinned(180) is data
        thin = data.thinned(60)
    assert np.bincount(thin.drive_numbers).tolist() == [20, 20, 20]
    assert np.array_equal(thin.stamps[:10], data.stamps[20:30])
    assert np.array_equal(thin.image_stats(np.arange(10)), data.image_stats(np.arange(20, 30)))
    assert sum(noted.dropped_frames.values()) == 120
