"""Frames on which no person steered have no label."""

import numpy as np
import pytest

from support.bag_builder import make, steady_drive, time, write_mcap
from support.recordings import read


def drive_with(path, topic, flag, engaged=range(20, 40), schemas=None):
    """Write a bag whose flag is sent only when it changes."""
    changes = [k for k in range(60) if not k or (k in engaged) != (k - 1 in engaged)]
    flags = [(topic, k / 20, flag(k / 20, k in engaged)) for k in changes]
    messages = sorted([*flags, *steady_drive(60)], key=lambda m: m[1])
    return write_mcap(path / "day.mcap", messages, schemas)


def as_bool(_, engaged):
    return make("std_msgs/Bool", engaged)


def as_mode(seconds, engaged):
    return make("autoware_vehicle_msgs/ControlModeReport", time(seconds), 1 if engaged else 4)


def unlabelled(path, **options):
    return np.flatnonzero(np.isnan(read(path, **options)[3])).tolist()


@pytest.mark.parametrize(
    ("topic", "flag", "options"),
    [
        ("/car/controller/engaged", as_bool, {}),
        ("/vehicle/status/control_mode", as_mode, {}),
        ("/autopilot", as_bool, {"engaged": "/autopilot"}),
    ],
)
def test_the_engaged_time_has_no_labels(tmp_path, topic, flag, options):
    path = drive_with(tmp_path, topic, flag)
    assert unlabelled(path, **options) == list(range(20, 40))
    assert "no person steered for 1.0 s" in " ".join(read(path, **options)[0].notes)
    assert unlabelled(path, engaged="none") == []


def test_autowares_mode_is_read_from_a_bag_that_stores_no_definitions(tmp_path):
    path = drive_with(
        tmp_path, "/control_mode", as_mode, schemas={"/control_mode": ("ros2msg", "")}
    )
    assert unlabelled(path) == list(range(20, 40))


def test_another_flag_that_is_always_set_is_only_remarked_on(tmp_path):
    path = drive_with(tmp_path, "/control_mode", as_mode, range(60))
    assert unlabelled(path) == []
    assert "give --engaged /control_mode" in " ".join(read(path)[0].notes)


@pytest.mark.parametrize(
    ("sent", "expected"),
    [
        ({50: False}, range(50)),  # the message that engaged it was not recorded
        ({50: True, 55: False}, range(50, 55)),
        ({50: False, 55: False}, []),  # a repeated flag begins when its node does
        ({10: False}, []),  # a latched one comes soon
    ],
)
def test_the_time_before_a_flags_first_message(tmp_path, sent, expected):
    flags = [("/autopilot", k / 20, as_bool(0, engaged)) for k, engaged in sent.items()]
    path = write_mcap(tmp_path / "a.mcap", sorted([*flags, *steady_drive(60)], key=lambda m: m[1]))
    assert unlabelled(path, engaged="/autopilot") == list(expected)
