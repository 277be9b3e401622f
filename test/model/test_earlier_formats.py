"""Formats 1 to 3 predict as they did in the release of format 3, which generated the fixture."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from icnlm_ros import IcnlmError
from icnlm_ros.common import sequence
from icnlm_ros.model.earlier_formats import format_3, format_3_memory, formats_1_and_2, head
from icnlm_ros.model.folder import load_model, save_model
from support.fixtures import FIXTURES, MODEL
from support.hard_drive import read_hard_drive

RELEASED = dict(np.load(FIXTURES / "released_readings.npz"))
CONSTANTS = [
    pytest.param(module, name, index, id=f"{module.__name__.split('.')[-1]}.{name}[{index}]")
    for module in (format_3, format_3_memory, formats_1_and_2, head, sequence)
    for name, value in vars(module).items()
    if name.isupper() and isinstance(value, float | tuple | np.ndarray)
    if (module, name) != (sequence, "JITTER")  # patched in formats_1_and_2, which imports it
    for index in (range(len(value)) if isinstance(value, tuple) else [None])
]


@functools.cache
def stored(name):
    if name != "every_weight":
        return load_model(FIXTURES / name)
    model = stored("model_v3")
    return replace(model, head=replace(model.head, weights=(0.3,) * 7, gain=1.1, change_time=1.0))


def is_as_released(name):
    return np.allclose(read_hard_drive(stored(name)), RELEASED[name], rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("name", RELEASED)
def test_a_stored_model_predicts_a_difficult_sequence_as_it_did_on_release(name):
    assert is_as_released(name)


@pytest.mark.parametrize(("module", "name", "index"), CONSTANTS)
def test_the_fixture_detects_a_change_of_any_constant(module, name, index, monkeypatch):
    value = getattr(module, name)
    if index is not None:
        value = (*value[:index], 0.95 * value[index], *value[index + 1 :])
    else:
        value = value * (np.linspace(1, 0.85, len(value)) if np.ndim(value) == 1 else 0.85)
    monkeypatch.setattr(module, name, value**1.1 if np.ndim(value) == 2 else value)
    assert not all(map(is_as_released, reversed(RELEASED)))


def test_an_earlier_head_is_never_saved_in_the_current_format(tmp_path):
    with pytest.raises(IcnlmError, match="icnlm fit"):
        save_model(load_model(MODEL), tmp_path / "model", {})
