import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from icnlm_ros.control.switch import Switch
from icnlm_ros.errors import IcnlmError


@pytest.mark.parametrize(
    ("text", "values", "states"),
    [
        ("joy:buttons.5", [0, 1, math.nan, 1], [False, True, None, True]),
        ("joy:axes.5", [1, 0.3, -0.6, -1, 1], [False, None, True, True, False]),
        ("joy:axes[5]", [0, -1, 0, 1], [False, True, False, None]),
        ("trigger", [-1, 0.3, 1, 0], [None, None, None, False]),
        ("pedal:data > 0.5", [0, 0.5, 0.7, math.nan], [False, False, True, None]),
        ("joy:axes.1<-0.1", [0, -0.2], [False, True]),
    ],
)
def test_each_form_is_on_off_or_neither(text, values, states):
    switch = Switch("deadman_topic", text)
    assert list(map(switch.read, values)) == states
    assert not set("<> ") & set(switch.place)


@given(st.floats(allow_nan=False).filter(lambda value: value not in (0, 1)))
def test_after_a_value_other_than_0_or_1_it_is_never_on_and_says_why(value):
    switch = Switch("deadman_topic", "lever")
    assert not any(map(switch.read, [value, 1, 0, 1]))
    assert "add a threshold to deadman_topic, as in lever>0.5" in switch.problem


def test_a_threshold_that_is_no_number_is_named():
    with pytest.raises(IcnlmError, match="parameter override_topic must end in a threshold"):
        Switch("override_topic", "pedal>=half")
