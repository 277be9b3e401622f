"""An environment in which ROS traffic stays on this host, in a domain of its own."""

import os
from pathlib import Path

from icnlm_ros.transport import profile_environment

CONFIG = Path(__file__).parents[2] / "config"


def isolated():
    variables = {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_DOMAIN_ID": str(1 + os.getpid() % 100),
        "ROS_PYTHON_CHECK_FIELDS": "1",  # as Humble always does
    }
    if os.environ.get("ROS_DISTRO") == "humble":
        variables["ROS_LOCALHOST_ONLY"] = "1"
    return variables | profile_environment(CONFIG, os.environ | variables)
