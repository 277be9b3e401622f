"""Only a broken floor fails a benchmark. A missed goal is still printed."""

import math
import runpy

import pytest

from support.fixtures import ROOT


@pytest.mark.parametrize(
    ("value", "limits", "said", "fails"),
    [
        (1.0, {"at_most": 1.2, "floor": 2.7}, "held; goal: at most 1.2, met", False),
        (2.0, {"at_most": 1.2, "floor": 2.7}, "held; goal: at most 1.2, missed by 0.8", False),
        (3.0, {"at_most": 1.2, "floor": 2.7}, "floor: at most 2.7, BROKEN", True),
        (40, {"at_least": 60, "floor": 30}, "held; goal: at least 60, missed by 20", False),
        (20, {"at_least": 60, "floor": 30}, "floor: at least 30, BROKEN", True),
        (1, {"at_most": 0}, "floor: at most 0, BROKEN", True),
        (math.nan, {"at_least": 60, "floor": 30}, "BROKEN; goal: at least 60, missed", True),
    ],
)
def test_the_exit_code_follows_the_floor(value, limits, said, fails, capsys):
    verdict = runpy.run_path(str(ROOT / "benchmarks/verdict.py"))
    verdict["check"]("time", value, **limits)
    with pytest.raises(SystemExit) as stop:
        verdict["finish"]()
    assert bool(stop.value.code) == fails
    assert said in capsys.readouterr().out
