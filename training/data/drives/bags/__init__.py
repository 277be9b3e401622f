"""Reading ROS bags as drives, even damaged ones, and writing bags."""
