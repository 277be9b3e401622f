import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.training.data.synthetic.render import render_roads
from icnlm_ros.training.data.synthetic.views import FORECASTS, SHIPPED, View
from icnlm_ros.training.network.base import store
from icnlm_ros.training.network.base.agreement import find_agreement
from icnlm_ros.training.network.base.pretraining import Effort, base_labels
from icnlm_ros.training.network.export import run_network
from support.timelines import seeds

CPU = torch.device("cpu")


def test_the_shipped_bases_are_small():
    assert sum(path.stat().st_size for path in store.SHIPPED_FOLDER.iterdir()) < 4e6


@pytest.mark.parametrize("view", SHIPPED.values(), ids=SHIPPED)
@pytest.mark.parametrize("side", [-1, 0, 1])
def test_a_shipped_base_steers_on_new_roads_and_its_features_are_alive(view, side, tmp_path):
    """The test also fails if the renderer or the network changes without new bases."""
    network, roads = store.load_base(view, tmp_path, CPU), render_roads(view, 200, 99, [side])
    network.side = side
    features = run_network(network, roads.images(np.arange(200)))["features"][:, :10]
    answers = network.output(torch.from_numpy(features)).detach().numpy()
    labels = base_labels(roads, view)
    left = np.abs(answers - labels).mean(axis=0) / np.abs(labels).mean(axis=0)
    assert left[:-FORECASTS].max() < 0.65
    assert left[-FORECASTS:].min() < 0.65
    assert features.std(axis=0).min() > 0.01 * features.std(axis=0).max()
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["broad", "wide"])
def test_a_base_steers_towards_the_side_that_it_is_told(name, tmp_path):
    view = SHIPPED[name]
    network, roads, means = (
        store.load_base(view, tmp_path, CPU),
        render_roads(view, 200, 9, [0]),
        [],
    )
    for network.side in (-1, 0, 1):
        features = run_network(network, roads.images(np.arange(200)))["features"][:, :11]
        means.append((features @ network.answer_weights()).mean())
    assert np.all(np.diff(means) > 0.05)


def test_another_views_base_is_trained_once_and_again_if_it_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_OWN_EFFORT", Effort(40, 3, 32, 1e-3))

    def load(view):
        return store.load_base(view, tmp_path, CPU).output.weight.detach().numpy()

    first = load(View(0.1, 0.1))
    assert 0 < np.abs(first - load(SHIPPED["narrow"])).max() < 0.01
    (stored,) = tmp_path.rglob("*.npz")
    written = stored.stat().st_mtime_ns
    assert np.array_equal(load(View(0.1, 0.1)), first)
    assert stored.stat().st_mtime_ns == written
    stored.write_bytes(stored.read_bytes()[:1000])
    assert np.array_equal(load(View(0.1, 0.1)), first)


@given(seeds, st.floats(-6, 6), st.floats(0.6, 1.6))
def test_a_long_drive_gives_the_sensors_offset_and_gain_and_a_short_one_less(seed, offset, gain):
    random = np.random.default_rng(seed)
    steered = random.normal(0, 8, 2000)
    angles = offset + gain * steered + random.normal(0, 2, 2000)
    long, short = (find_agreement(steered, angles, seconds, 3.0) for seconds in (3600, 5))
    assert long == (pytest.approx(offset, abs=0.25), pytest.approx(gain, abs=0.04))
    assert abs(short.straight) < abs(offset) + 0.5


@given(seeds, st.sampled_from([0.0, 0.1]))
def test_a_base_that_does_not_follow_the_drive_is_not_scaled_unless_the_road_is_straight(
    seed, gain
):
    steered, noise = np.random.default_rng(seed).normal(0, 8, (2, 2000))
    assert find_agreement(steered, gain * steered + noise, 600, 3.0) == (0, 1)
    assert find_agreement(steered / 20, noise / 20 + 2, 600, 3.0).straight > 1
