"""The controller that turns distributions into vehicle commands. It uses no ROS, clock or file."""
