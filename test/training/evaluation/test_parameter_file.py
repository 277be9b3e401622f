import pytest

from icnlm_ros.errors import IcnlmError
from icnlm_ros.handover.doubts import PolicySettings
from icnlm_ros.training.evaluation.parameter_file import read_parameters
from support.fixtures import ROOT
from support.saved_forms import SAVED

OWN = "ros__parameters: {trigger_time: 1, latch: off, speed_topic: odom}"


def test_the_shipped_file_has_the_defaults():
    assert read_parameters(ROOT / "config/vehicle.yaml") == (PolicySettings(), "")


@pytest.mark.parametrize("form", sorted(set(SAVED) - {"upper case"}))
@pytest.mark.parametrize("node", ["supervisor:", "/**:", "/car/supervisor:", "car:\n supervisor:"])
def test_the_supervisor_is_found_under_any_pattern(tmp_path, node, form):
    text = f"{node}\n  {OWN}\nperception:\n  ros__parameters: {{trigger_time: 5}}\n"
    (path := tmp_path / "vehicle.yaml").write_bytes(SAVED[form](text))
    assert read_parameters(path) == (PolicySettings(trigger_time=1, latch=False), "odom")


@pytest.mark.parametrize(("own", "topic"), [('""', "odom:twist.twist.linear.x"), ("own", "own")])
def test_the_controllers_speed_topic_serves_a_supervisor_that_has_none(tmp_path, own, topic):
    (path := tmp_path / "vehicle.yaml").write_text(
        f"supervisor:\n  ros__parameters:\n    speed_topic: {own}\n"
        "controller:\n  ros__parameters:\n    speed_topic: odom:twist.twist.linear.x\n"
    )
    assert read_parameters(path).speed_topic == topic


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("wheelbase: 2.7", "a settings file as --config"),
        ("supervisor: {ros__parameters: {triger_time: 1}}", "did you mean trigger_time"),
        ("supervisor: {ros__parameters: {trigger_time: -1}}", "must be a number from"),
        ("supervisor: {ros__parameters: {latch: 2}}", "true or false"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, cause):
    (path := tmp_path / "vehicle.yaml").write_text(text)
    with pytest.raises(IcnlmError, match=cause):
        read_parameters(path)
