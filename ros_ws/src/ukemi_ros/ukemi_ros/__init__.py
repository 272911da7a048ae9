"""ROS 2 on the robot: its node, the plumbing that all nodes share, and the launcher."""
