"""ROS bags: reading them as drives, whole or damaged, and writing them."""
