"""From the distribution to a command for the vehicle, with no ROS, clock or file."""
