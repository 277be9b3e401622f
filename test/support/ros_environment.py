"""An environment in which ROS traffic stays on this host, in a domain of its own."""

import os
from pathlib import Path

from icnlm_ros.nodes.process.launching import environment_for
from icnlm_ros.transport import profile_environment

CONFIG = Path(__file__).parents[2] / "config"
# Cyclone DDS's default buffer is smaller than one full-size frame; see docs/middleware.md.
CYCLONE_BUFFER = (
    '<CycloneDDS><Domain><Internal><SocketReceiveBufferSize max="10MB"/>'
    "</Internal></Domain></CycloneDDS>"
)


def isolated():
    variables = {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_DOMAIN_ID": str(1 + os.getpid() % 100),
        "ROS_PYTHON_CHECK_FIELDS": "1",  # as Humble always does
        "CYCLONEDDS_URI": os.environ.get("CYCLONEDDS_URI", CYCLONE_BUFFER),
    }
    if os.environ.get("ROS_DISTRO") == "humble":
        variables["ROS_LOCALHOST_ONLY"] = "1"
    return variables | profile_environment(CONFIG, os.environ | variables)


def as_launched(executable):
    """Return this process's environment, with the DDS profile that launch files give that node."""
    stock = {name: value for name, value in os.environ.items() if "PROFILES" not in name}
    return stock | environment_for(executable, CONFIG, stock)
