from pathlib import Path
from xml.etree import ElementTree

import pytest

from icnlm_ros.transport import (
    explain_failed_start,
    no_frames_environment,
    profile_environment,
    remedy_for_lost_frames,
)
from support.fixtures import ROOT

CONFIG = ROOT / "config"
CONFINED = {"ROS_LOCALHOST_ONLY": "1"}


def profile(environment, choose=profile_environment):
    (path,) = set(choose(CONFIG, environment).values())
    return ElementTree.parse(Path(path))


def has_udp(environment):
    (answer,) = {
        "UDPv4" in {kind.text for kind in profile(environment, choose).iterfind(".//{*}type")}
        for choose in (profile_environment, no_frames_environment)
    }
    return answer


@pytest.mark.parametrize("distribution", ["humble", "jazzy", "kilted", "rolling"])
def test_udp_is_left_out_only_where_ros_adds_its_own(distribution):
    assert has_udp({"ROS_DISTRO": distribution})
    assert has_udp({"ROS_DISTRO": distribution} | CONFINED) == (distribution > "jazzy")


def test_fast_dds_3_is_known_by_its_library(tmp_path):
    environment = {"AMENT_PREFIX_PATH": str(tmp_path)} | CONFINED
    assert not has_udp(environment)
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/libfastdds.so.3.2").touch()
    assert has_udp(environment)


@pytest.mark.parametrize("environment", [{}, CONFINED])
def test_three_profiles_fit_dockers_shared_memory(environment):
    assert 3 * int(profile(environment).findtext(".//{*}segment_size")) < 56 * 2**20


@pytest.mark.parametrize("environment", [{}, CONFINED])
@pytest.mark.parametrize("choose", [profile_environment, no_frames_environment])
def test_a_newcomer_hears_of_us_before_its_port_is_first_checked(choose, environment):
    """Fast DDS checks a port after 1 s, and a first send after that can sleep."""
    (path,) = set(choose(CONFIG, environment).values())
    period = ElementTree.parse(path).find(".//{*}leaseAnnouncement")
    assert 0 < int(period.findtext("{*}sec")) + int(period.findtext("{*}nanosec")) / 1e9 <= 0.25


@pytest.mark.parametrize("environment", [{}, CONFINED])
@pytest.mark.parametrize("choose", [profile_environment, no_frames_environment])
def test_our_own_nodes_can_pause_a_sender_for_only_a_tenth_of_a_second(choose, environment):
    """The sender sleeps for a third of the newcomer's timeout."""
    tree = profile(environment, choose)
    assert int(tree.findtext(".//{*}healthy_check_timeout_ms")) / 3 <= 100
    assert tree.findtext(".//{*}useBuiltinTransports") == "false"


@pytest.mark.parametrize("name", ["FASTRTPS", "FASTDDS"])
def test_the_users_own_profile_is_kept(name, tmp_path, monkeypatch):
    assert profile_environment(CONFIG, {f"{name}_DEFAULT_PROFILES_FILE": "mine.xml"}) == {}
    monkeypatch.chdir(tmp_path)
    Path(f"DEFAULT_{name}_PROFILES.xml").touch()
    assert profile_environment(CONFIG, {}) == no_frames_environment(CONFIG, {}) == {}


@pytest.mark.parametrize(
    ("rmw", "words"),
    [
        ("rmw_fastrtps_cpp", "fastdds.xml"),
        ("rmw_cyclonedds_cpp", "net.core.rmem_max"),
        ("rmw_zenoh_cpp", "rmw_zenohd"),
        ("rmw_connextdds", "reliable"),
    ],
)
def test_each_middleware_has_its_remedy(rmw, words):
    assert words in remedy_for_lost_frames(rmw)


@pytest.mark.parametrize(
    ("reason", "remedy"),
    [
        (
            "failed to increase socket receive buffer size to at least 9 bytes",
            "max in place of min",
        ),
        ("Failed to find a free participant index for domain 0", "MaxAutoParticipantIndex"),
        ("eth7: does not match an available interface", "CYCLONEDDS_URI"),
    ],
)
def test_cyclones_reason_for_not_starting_is_taken_from_its_log(reason, remedy):
    log = f"1700000000.369962 [0]    python3: {reason}\n[ERROR] [1.2] [rmw_c]: failed to create\n"
    (line,) = explain_failed_start("rmw_cyclonedds_cpp", "error not set", log).splitlines()
    assert f"rmw_cyclonedds_cpp: {reason}; " in line
    assert remedy in line


def test_the_rmws_own_log_gives_the_reason_where_cyclone_says_nothing():
    log = "[INFO] [1.2] [rmw_cyclonedds_cpp]: could not find all security files\n"
    line = explain_failed_start("rmw_cyclonedds_cpp", "error not set", log)
    assert "could not find all security files; check ROS_SECURITY_KEYSTORE" in line
