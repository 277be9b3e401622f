import pytest

from icnlm_ros.errors import IcnlmError
from icnlm_ros.handover.doubts import PolicySettings
from icnlm_ros.training.data.replay.parameter_file import VehicleParameters, read_parameters
from support.fixtures import ROOT
from support.saved_forms import SAVED

OWN = "ros__parameters: {trigger_time: 1, latch: off, speed_topic: odom}"


def test_the_shipped_file_has_the_defaults():
    assert read_parameters(ROOT / "config/vehicle.yaml") == VehicleParameters(PolicySettings(), "")


@pytest.mark.parametrize("form", sorted(set(SAVED) - {"upper case"}))
@pytest.mark.parametrize("node", ["supervisor:", "/**:", "/car/supervisor:", "car:\n supervisor:"])
def test_the_supervisor_is_found_under_any_pattern(tmp_path, node, form):
    text = f"{node}\n  {OWN}\nperception:\n  ros__parameters: {{trigger_time: 5}}\n"
    (path := tmp_path / "vehicle.yaml").write_bytes(SAVED[form](text))
    assert read_parameters(path) == VehicleParameters(
        PolicySettings(trigger_time=1, latch=False), "odom"
    )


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
        ("supervisor: {ros__parameters: {trigger_time: '1'}}", "take away its quotes"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, cause):
    (path := tmp_path / "vehicle.yaml").write_text(text)
    with pytest.raises(IcnlmError, match=cause):
        read_parameters(path)


def part(pattern, seconds):
    return f"{pattern}:\n  ros__parameters:\n    trigger_time: {seconds}\n"


@pytest.mark.parametrize(
    ("patterns", "namespace", "seconds"),
    [
        (["/supervisor", "/planning/*"], None, 1),
        (["/**/supervisor", "/car/supervisor"], None, 2),
        (["/**", "/supervisor", "/**"], None, 2),
        (["supervisor", "/**"], None, 2),
        (["/**/supervisor", "/lidar/**"], "/", 1),
        (["/front/supervisor", "/rear/supervisor"], "front", 1),
    ],
)
def test_other_nodes_values_are_not_taken(tmp_path, patterns, namespace, seconds):
    (path := tmp_path / "vehicle.yaml").write_text("".join(map(part, patterns, (1, 2, 3))))
    assert read_parameters(path, namespace).policy.trigger_time == seconds
    if namespace:
        with pytest.raises(IcnlmError, match="--namespace"):
            read_parameters(path)
