"""A node that cannot start says why in one line, after whatever the middleware logs itself."""

import os

import pytest
from rclpy.utilities import get_rmw_implementation_identifier

from support.ros_graph import Process


def last_words(**options):
    node = Process("supervisor", "/wrong", **options)
    assert node.popen.wait(30) == 1
    assert "Traceback" not in node.output
    assert "RuntimeWarning" not in node.output
    (line,) = (text for text in node.output.splitlines() if text.startswith("error: "))
    return line


def test_wrong_arguments_are_told_from_a_wrong_environment(monkeypatch):
    assert "wrong ROS arguments" in last_words(files=["missing.yaml"])
    monkeypatch.setenv("ROS_DOMAIN_ID", "one")
    line = last_words()
    assert ("ROS_DOMAIN_ID is not an integral" in line, "arguments" in line) == (True, False)


def test_a_middleware_that_refuses_the_node(monkeypatch, tmp_path):
    (tmp_path / "enclaves").mkdir()  # with no keys in it
    monkeypatch.setenv("ROS_SECURITY_KEYSTORE", str(tmp_path))
    monkeypatch.setenv("ROS_SECURITY_ENABLE", "true")
    monkeypatch.setenv("ROS_SECURITY_STRATEGY", "Enforce")
    line = last_words()
    assert f"cannot start on {get_rmw_implementation_identifier()}" in line
    assert "security" in line.lower()


@pytest.mark.skipif(
    "cyclonedds" not in get_rmw_implementation_identifier(), reason="needs Cyclone DDS"
)
def test_a_receive_buffer_that_the_kernel_does_not_grant(monkeypatch):
    demand = '<Internal><SocketReceiveBufferSize min="2047MB"/></Internal>'
    with open("/proc/sys/net/core/rmem_max") as limit:
        if 2 * int(limit.read()) >= 2047 * 2**20:
            pytest.skip("this kernel grants any buffer")
    monkeypatch.setenv("CYCLONEDDS_URI", f"{os.environ.get('CYCLONEDDS_URI', '')},{demand}")
    line = last_words()
    assert "failed to increase socket receive buffer size" in line
    assert "max in place of min" in line
