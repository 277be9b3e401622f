from dataclasses import replace

import numpy as np
import pytest

from icnlm_ros.camera import view_statistics
from icnlm_ros.model.folder import load_model
from support.fixtures import TRACK_MODEL


@pytest.fixture(scope="module")
def stored():
    return load_model(TRACK_MODEL).checks


@pytest.mark.parametrize(
    ("offset", "focus", "expected"),
    [(-0.3, (0, 1), 0.6), (-0.3, (0.52, 0.52), 1.0), (0.3, (0.52, 0.52), 0.2)],
    ids=["no evidence of a turn", "a turn that explains it", "a turn that does not"],
)
def test_a_turn_counts_toward_the_offset_that_it_causes(stored, offset, focus, expected):
    checks = replace(stored, focus=0.5, reach=10, ranges={**stored.ranges, "off centre": (0, 0.5)})
    view, ones = np.zeros((1, view_statistics.LENGTH)), np.ones(1)
    view[:, view_statistics.FOCUS] = focus
    assert checks(view, ones, ones, offset * ones)[0, -1] == pytest.approx(expected)


def test_an_unknown_check_and_a_missing_one_are_refused(stored):
    for ranges in ({**stored.ranges, "haunted": (0, 1)}, {"blurred": (0, 1)}):
        with pytest.raises(ValueError, match="the checks are not"):
            replace(stored, ranges=ranges)
