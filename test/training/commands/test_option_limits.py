"""Tests of option values that would overflow the arithmetic or exhaust the memory."""

import numpy as np
import pytest
import torch

from icnlm_ros.settings import SETTINGS
from icnlm_ros.training.commands import handlers
from support.fixtures import IMAGES, MODEL


def test_every_number_in_the_settings_has_a_range():
    rules = {name: each.metadata for name, each in SETTINGS.items()}
    assert not [
        n for n, rule in rules.items() if rule["kind"] in (int, float) and "range" not in rule
    ]


@pytest.mark.parametrize(
    ("option", "value", "words"),
    [
        ("--steering-ratio", "1e-200", "from 1e-06 to 1e+06"),
        ("--steering-ratio", "1e308", "from 1e-06 to 1e+06"),
        ("--levels", "0.9999999999999999", "between 0 and 0.999999999999,"),
    ],
)
def test_predict_refuses_what_would_overflow(option, value, words, refused):
    assert words in refused("predict", MODEL, IMAGES[0], option, value)


@pytest.mark.parametrize("library", [np, torch], ids=["numpy", "torch"])
def test_a_lack_of_memory_is_one_line(library, refused, monkeypatch, tmp_path):
    monkeypatch.setattr(handlers, "train", lambda _: library.empty(2**55))
    assert "out of memory; close other" in refused("train", tmp_path, "--out", tmp_path / "model")
