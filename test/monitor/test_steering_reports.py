import math

import pytest

from icnlm_ros.common.steering import is_kit_report, usual_steering


@pytest.mark.parametrize(
    ("package", "degrees"),
    [
        ("dbw_ford_msgs", math.degrees(1)),
        ("dataspeed_dbw_msgs", math.degrees(1)),
        ("ds_dbw_msgs", 1),
        ("raptor_dbw_msgs", 1),
    ],
)
def test_each_kits_report_is_read_in_its_own_unit(package, degrees):
    field, convention = usual_steering(f"{package}/msg/SteeringReport", "/steering_report")
    assert (field, convention.measures_tire) == ("steering_wheel_angle", False)
    assert convention.degrees_left == pytest.approx(degrees)
    assert is_kit_report(f"{package}/msg/SteeringReport")
    assert not is_kit_report(f"{package}/msg/SteeringCmd")
