"""Comparison of the predictions with a person's steering. It uses no ROS, clock or file."""
