import errno
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from icnlm_ros.model.folder import load_model
from icnlm_ros.model.variance_limit import VarianceLimit
from icnlm_ros.training.commands import handlers
from icnlm_ros.training.data.frames.timeline import Timeline
from icnlm_ros.training.evaluation.verdict import verdict
from icnlm_ros.training.fitting.limits import budget_warning
from support.fixtures import TRACK_MODEL

NO_SKILL = {"unfit": ["no"], "variance_limit": VarianceLimit(0.0)}
STARTER = replace(load_model(TRACK_MODEL).provenance, starter=True)


def said(coverage=0.9, unfit=(), crps=1.0, **changes):
    model = load_model(TRACK_MODEL)
    scores = {"mae": 1.5, "always_straight_mae": 6.0, "coverage_90": coverage}
    scores |= {"crps": crps, "margin_crps": 4.0}
    diagnostics = model.diagnostics | {"cross_validation": scores, "unfit": unfit}
    return verdict(replace(model, diagnostics=diagnostics, **changes), Path("my model"))


def test_a_good_model():
    assert said().splitlines() == [
        "verdict, on driving that was held out:",
        "  It is better than steering straight without looking: its CRPS, an error for the whole "
        "distribution, is 1.00 against 4.00.",
        "  Its mean error is 1.50 steering-wheel degrees, against 6.00.",
        "  Its 90% intervals hold 90.0% of the true angles, so they are about right.",
        "  Before it steers, let `icnlm simulate` show whether it steers back to its lane.",
        "  Next, on a drive that is new to it: icnlm evaluate 'my model' DRIVE --out report",
    ]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"coverage": 0.7}, ["too narrow"]),
        ({"coverage": 0.99}, ["wider than needed"]),
        (NO_SKILL | {"crps": 3.9}, ["NOT clearly better than steering straight", "Do not drive"]),
        (NO_SKILL, ["It is better than steering", "NOT clearly better than a wheel", "Do not"]),
        ({"provenance": STARTER}, ["rendered roads only", "icnlm calibrate 'my model'"]),
    ],
)
def test_other_models(options, words):
    assert [each for each in words if each not in said(**options)] == []


def test_thirty_minutes_less_a_few_frames_bring_no_warning_to_record_thirty():
    def warning(seconds):
        return budget_warning(Timeline(np.zeros(seconds, int), np.arange(seconds) * 10**9), 6.0)

    assert warning(1795) is None
    assert warning(360).startswith("6.0 minutes of driving cannot show")


def test_a_full_disk_is_named_with_its_remedy(refused, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(handlers, "to_bag", full)
    assert refused("to-bag", "a", "--out", "b").startswith("error: No space left on device; free")
