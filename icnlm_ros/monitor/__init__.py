"""Predictions held against a person's steering. It knows no ROS, clock or file."""
