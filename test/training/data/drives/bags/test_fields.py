import numpy as np
import pytest

from icnlm_ros import IcnlmError
from support.bag_builder import header, make, picture, steady_drive, twist, write_mcap
from support.recordings import read

UNITS = {"angle_unit": "wheel-deg", "positive": "left"}


def joints(seconds, **positions):
    values = np.array(list(positions.values()), float)
    return make(
        "sensor_msgs/JointState", header(seconds), list(positions), values, 2 * values, values[:0]
    )


def two_publishers():
    for index in range(6):
        time = index / 20
        yield "/joints", time, joints(time, wheel=99)
        both = {"front/steer-1": index, "door": 50}
        yield "/joints", time, joints(time, **dict(sorted(both.items(), reverse=index % 2)))
        yield "/camera", time, picture(time)


@pytest.mark.parametrize(
    ("field", "factor"),
    [("front/steer-1", 1), ("position[front/steer-1]", 1), ("velocity.front/steer-1", 2)],
)
def test_a_joint_is_chosen_by_name(tmp_path, field, factor):
    path = write_mcap(tmp_path / "a.mcap", two_publishers())
    assert read(path, steering=f"/joints:{field}", **UNITS)[3].tolist() == [
        factor * index for index in range(6)
    ]


@pytest.mark.parametrize("field", ["", ":position.0", ":position.1", ":steer", ":effort.door"])
def test_a_place_that_holds_several_joints_or_none_is_a_question(tmp_path, field):
    path = write_mcap(tmp_path / "a.mcap", two_publishers())
    with pytest.raises(IcnlmError, match="TOPIC:JOINT, from door, front/steer-1, wheel"):
        read(path, steering=f"/joints{field}", **UNITS)


@pytest.mark.parametrize("package", ["autoware_vehicle_msgs", "autoware_auto_vehicle_msgs"])
def test_a_bare_speed_topic_in_a_bag_with_no_definitions(tmp_path, package):
    kind = f"{package}/VelocityReport"
    speeds = [("/speed", k / 20, make(kind, header(k / 20), 12.5, 0.0, 0.0)) for k in range(10)]
    path = write_mcap(tmp_path / "a.mcap", [*steady_drive(), *speeds], {"/speed": ("ros2msg", "")})
    assert set(read(path, speed="/speed")[0].log().speed.values) == {12.5}


def test_a_field_with_a_step_left_out_is_offered_in_full(tmp_path):
    speeds = [("/speed", 0, make("geometry_msgs/TwistStamped", header(0), twist(7.5, 0.0)))]
    with pytest.raises(IcnlmError, match=r"did you mean twist\.linear\.x\?"):
        read(write_mcap(tmp_path / "a.mcap", [*steady_drive(), *speeds]), speed="/speed:linear.x")
