"""ROS 2 on the workstation: the sim, experiment and replay nodes."""
