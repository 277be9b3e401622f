"""Driving a Donkeycar, without ROS."""
