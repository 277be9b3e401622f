"""The policy that decides when the driver must take over. It uses no ROS, clock or file."""
