"""A helper that includes an installed launch file in a launch test."""

import os
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_testing.actions import ReadyToTest

from support import ros_environment


def launch_file(name, *parents_actions, **arguments):
    os.environ.update(ros_environment.isolated())
    path = Path(get_package_share_directory("icnlm_ros"), "launch", f"{name}.launch.py")
    include = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(path)),
        launch_arguments=[(key, str(value)) for key, value in arguments.items()],
    )
    return LaunchDescription([*parents_actions, include, ReadyToTest()])
