"""Selection of the Fast DDS profile, and advice on failures of the middleware."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

# Fast DDS 2 reads the first name and Fast DDS 3 the second.
_PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
_OWN_CONFIGURATION = (*_PROFILE_VARIABLES, "FASTDDS_BUILTIN_TRANSPORTS")
_OWN_FILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")  # in the cwd
_REMEDIES = {  # by part of the rmw's name
    "fastrtps": "start the camera driver with icnlm_ros's config/fastdds.xml, or make it reliable",
    "cyclonedds": "raise net.core.rmem_max in /etc/sysctl.d, and SocketReceiveBufferSize's max",
    "zenoh": "see that a Zenoh router (rmw_zenohd) runs, and make the camera driver reliable",
}
_START_REMEDIES = {  # by part of the reason
    "receive buffer size": "give SocketReceiveBufferSize a max in place of min, "
    "or raise net.core.rmem_max in /etc/sysctl.d",
    "free participant index": "raise Discovery/MaxAutoParticipantIndex in CYCLONEDDS_URI",
    "security": "check ROS_SECURITY_KEYSTORE and the node's enclave",
    "log directory": "set ROS_LOG_DIR to a folder that can be written",
    "domain_id": "set it to a whole number",
}
_CONFIGURATIONS = {  # by part of the rmw's name
    "fastrtps": "the Fast DDS profile",
    "cyclonedds": "CYCLONEDDS_URI",
    "zenoh": "ZENOH_SESSION_CONFIG_URI",
}
_CYCLONE_LOG_LINE = re.compile(r"^\d+\.\d+ \[\d*\] +\S+: (.+?)\.?$", re.MULTILINE)
_RMW_LOG_LINE = re.compile(r"\[rmw_\w+\]: (.+)")


def explain_failed_start(rmw: str, error: str, log: str) -> str:
    """Return the cause and the remedy in one line. ``log`` is the middleware's own output."""
    reason = "; ".join(_CYCLONE_LOG_LINE.findall(log) or _RMW_LOG_LINE.findall(log)) or error
    configuration = _look_up(_CONFIGURATIONS, rmw, "the middleware's configuration")
    remedy = _look_up(_START_REMEDIES, reason.lower(), f"check ROS_DOMAIN_ID and {configuration}")
    return f"ROS cannot start on {rmw}: {reason}; {remedy} (docs/middleware.md)"


def remedy_for_lost_frames(rmw: str) -> str:
    remedy = _look_up(_REMEDIES, rmw, "make the camera driver reliable")
    return f"{remedy}, or use image/compressed (docs/middleware.md)"


def profile_environment(config: Path, environment: Mapping[str, str]) -> dict[str, str]:
    """Return the variables that select our Fast DDS profile, or none if the user has set one.

    Under ROS_LOCALHOST_ONLY, ROS adds a UDP transport for loopback alone, so the profile omits
    ours, which would listen on every interface. After Jazzy that variable is ignored, and ours is
    needed.
    """
    if any(map(environment.get, _OWN_CONFIGURATION)) or any(map(os.path.exists, _OWN_FILES)):
        return {}
    if _is_after_jazzy(environment):  # those releases warn if the older variable is set
        return {_PROFILE_VARIABLES[1]: str(config / "fastdds.xml")}
    confined = environment.get("ROS_LOCALHOST_ONLY") == "1"
    profile = config / ("fastdds_localhost.xml" if confined else "fastdds.xml")
    return dict.fromkeys(_PROFILE_VARIABLES, str(profile))


def no_frames_environment(config: Path, environment: Mapping[str, str]) -> dict[str, str]:
    """Return the profile variables for a node with no frames, which needs less shared memory."""
    return {
        variable: str(config / Path(profile).name.replace("fastdds", "fastdds_no_frames"))
        for variable, profile in profile_environment(config, environment).items()
    }


def _look_up(table: Mapping[str, str], text: str, default: str) -> str:
    return next((value for part, value in table.items() if part in text), default)


def _is_after_jazzy(environment: Mapping[str, str]) -> bool:
    """Return whether ROS is newer than Jazzy, by its name or else by Fast DDS 3's library."""
    if distribution := environment.get("ROS_DISTRO"):
        return distribution > "jazzy"
    prefixes = filter(None, environment.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    return any(any(Path(prefix, "lib").glob("libfastdds.so*")) for prefix in prefixes)
