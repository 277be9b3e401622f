import importlib.util

# With a whole ROS, `colcon test` runs these through launch_testing; pytest alone cannot.
# Without one they are collected, so that they skip with their reason.
collect_ignore_glob = ["test_*.py"] if importlib.util.find_spec("launch_ros") else []
